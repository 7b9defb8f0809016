package sweep

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

// factor is a term of the likelihood, up to a constant. It is one of:
//
//   - a Gaussian, exp(-form²/2);
//   - a ridge, which is the sum of its bumps at form;
//   - a gate, Φ(form)·then + Φ(-form)·otherwise.
type factor struct {
	form  form
	bumps []bump
	gate  *branches
}

// branches holds the two products of factors between which a gate chooses.
type branches struct{ then, otherwise []factor }

// bump is exp(height + slope*d - curvature*d²/2), where d is the distance from
// its centre. The curvature is positive.
type bump struct{ centre, height, slope, curvature float64 }

// blurred returns the mean of b at its argument plus normal noise.
func (b bump) blurred(variance float64) bump {
	spread := 1 + b.curvature*variance
	height := b.height + 0.5*(b.slope*b.slope*variance/spread-math.Log(spread))
	return bump{b.centre, height, b.slope / spread, b.curvature / spread}
}

// eachForm visits the forms that f depends on.
func (f *factor) eachForm(visit func(form)) {
	visit(f.form)
	if f.gate != nil {
		eachForm(f.gate.then, visit)
		eachForm(f.gate.otherwise, visit)
	}
}

func eachForm(factors []factor, visit func(form)) {
	for i := range factors {
		factors[i].eachForm(visit)
	}
}

// substituted returns the factors with an atom replaced by the form value.
func (a *algebra) substituted(factors []factor, atom int32, value form) []factor {
	out := make([]factor, len(factors))
	for i, f := range factors {
		f.form = a.substitute(f.form, atom, value)
		if f.gate != nil {
			f.gate = &branches{a.substituted(f.gate.then, atom, value), a.substituted(f.gate.otherwise, atom, value)}
		}
		out[i] = f
	}
	return out
}

// logProduct returns a new column that holds the log of the factors' product.
//
// With between set, the source's columns are points along a line, and the result
// is an upper bound for each interval, provided that every form is monotone there.
func (e evaluator) logProduct(factors []factor, between bool) []float64 {
	sum := e.scalar(0)
	for i := range factors {
		mark, before := e.used, len(sum)
		sum = e.into(vec.Add, sum, e.logFactor(&factors[i], between))
		if len(sum) == before {
			e.used = mark
		}
	}
	return sum
}

func (e evaluator) logFactor(f *factor, between bool) []float64 {
	x := e.form(f.form)
	// nearest returns a new column of the values that are closest to best.
	nearest := func(best float64) []float64 {
		if !between || len(x) == 1 {
			return e.line(x, 1, 0)
		}
		left, right := x[:len(x)-1], x[1:]
		above := e.into(vec.Max, e.apply(vec.Min, left, right), e.scalar(best))
		return e.into(vec.Min, above, e.apply(vec.Max, left, right))
	}
	switch {
	case f.gate != nil:
		then := e.into(vec.Add, logPhi(nearest(maxCut), 1), e.logProduct(f.gate.then, between))
		otherwise := e.into(vec.Add, logPhi(nearest(-maxCut), -1), e.logProduct(f.gate.otherwise, between))
		return e.into(vec.LogAddExp, then, otherwise)
	case f.bumps != nil:
		var logs [components][]float64
		for k, b := range f.bumps {
			logs[k] = e.logBump(b, nearest(b.centre+b.slope/b.curvature))
		}
		top, sum := e.exponentiate(logs[:len(f.bumps)])
		vec.Log(sum, sum)
		return e.into(vec.Add, sum, top)
	}
	x = nearest(0)
	return e.into(vec.Mul, e.line(x, -0.5, 0), x)
}

// logBump returns a new column that holds the log of b at x.
func (s *scratch) logBump(b bump, x []float64) []float64 {
	dst, mark := s.line(x, 1, -b.centre), s.used
	vec.MulAdd(dst, s.line(dst, -0.5*b.curvature, b.slope), dst, s.scalar(b.height))
	s.used = mark
	return dst
}

// exponentiate replaces columns of equal length by exp(column - top), where top
// is their maximum, and returns top and their new sum.
func (s *scratch) exponentiate(logs [][]float64) (top, sum []float64) {
	top = s.apply(vec.Max, logs[0], s.scalar(-math.MaxFloat64))
	for _, column := range logs[1:] {
		vec.Max(top, top, column)
	}
	// The floor keeps the results clear of the slow subnormal numbers.
	floor := s.scalar(-300)
	sum = s.scalar(0)
	for _, column := range logs {
		vec.Sub(column, column, top)
		vec.Max(column, column, floor)
		vec.Exp(column, column)
		sum = s.into(vec.Add, sum, column)
	}
	return top, sum
}

// maxCut is the number of standard deviations beyond which Φ is taken as constant.
const maxCut = 30

// phi is the standard normal distribution function.
func phi(x float64) float64 { return 0.5 * math.Erfc(-x/math.Sqrt2) }

// logPhi replaces x by log Φ(sign*x).
func logPhi(x []float64, sign float64) []float64 {
	for i, v := range x {
		x[i] = phi(max(sign*v, -maxCut))
	}
	vec.Log(x, x)
	return x
}
