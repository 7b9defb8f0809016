package sweep

import (
	"math"

	"gonum.org/v1/gonum/mathext"

	"github.com/metappl/metappl/internal/proc"
	"github.com/metappl/metappl/internal/vec"
)

var at, normalQuantile = proc.At, mathext.NormalQuantile

// law is a mixture of normals for each particle. Each parameter is a column.
type law struct {
	weights, means, sds [][]float64
	// step, if it has a cut, reweights the first component.
	step step
}

func (l *law) add(weight, mean, sd []float64) {
	l.weights, l.means, l.sds = append(l.weights, weight), append(l.means, mean), append(l.sds, sd)
}

// set makes l a conditional at the evaluator's particles.
func (l *law) set(c *conditional, e evaluator) {
	*l = law{weights: l.weights[:0], means: l.means[:0], sds: l.sds[:0]}
	if c.shape == nil {
		l.add(e.scalar(1), e.form(c.mean), e.scalar(c.sd))
		return
	}
	c.shape.fill(l, c, e)
}

// blend gives a share of the mass to one more component.
func (l *law) blend(share float64, mean []float64, sd float64, s *scratch) {
	keep := s.scalar(1 - share)
	for _, weight := range l.weights {
		vec.Mul(weight, weight, keep)
	}
	l.add(s.scalar(share), mean, s.scalar(sd))
}

// repair gives the last component to the particles for which another overflowed,
// as it may far from where it was fitted.
func (l *law) repair(n int, s *scratch) {
	last := len(l.weights) - 1
	lists := [...][][]float64{l.weights[:last], l.means[:last], l.sds[:last], {l.step.cut, l.step.lower, l.step.upper}}
	var broken []bool
	for _, columns := range lists {
		for _, column := range columns {
			if vec.AllFinite(column) {
				continue
			}
			if broken == nil {
				broken = make([]bool, n)
			}
			for i := range broken {
				broken[i] = broken[i] || !finite(at(column, i))
			}
		}
	}
	if broken == nil {
		return
	}
	patch := func(column *[]float64, with []float64) {
		old := *column
		*column = s.take(n)
		for i := range n {
			if (*column)[i] = at(old, i); broken[i] {
				(*column)[i] = at(with, i)
			}
		}
	}
	zero, one := s.scalar(0), s.scalar(1)
	for k := range last {
		patch(&l.weights[k], zero)
		patch(&l.means[k], l.means[last])
		patch(&l.sds[k], l.sds[last])
	}
	if patch(&l.weights[last], one); l.step.cut != nil {
		patch(&l.step.lower, one)
		patch(&l.step.upper, one)
	}
}

// draw fills x, given uniform numbers that choose the components, and standard
// normal noise, which it may overwrite.
func (l *law) draw(x, choice, noise []float64, s *scratch) {
	mean, sd := l.means[0], l.sds[0]
	if l.step.cut != nil {
		for i, u := range choice {
			if weight := at(l.weights[0], i); u <= weight {
				noise[i] = l.step.quantile(i, u/weight)
			}
		}
	}
	passed, sds := s.scalar(0), s.take(len(x))
	for k := 1; k < len(l.weights); k++ {
		passed = s.into(vec.Add, passed, l.weights[k-1])
		vec.Select(x, choice, passed, l.means[k], mean)
		vec.Select(sds, choice, passed, l.sds[k], sd)
		mean, sd = x, sds
	}
	vec.MulAdd(x, noise, sd, mean)
}

// addLogDensity adds the log density at x to sum.
func (l *law) addLogDensity(sum, x []float64, s *scratch) {
	if len(l.weights) == 1 && l.step.cut == nil {
		vec.AddNormalLogProb(sum, x, l.means[0], l.sds[0])
		return
	}
	var squares, heights [2*components + 2][]float64
	least := s.scalar(math.MaxFloat64)
	for k, weight := range l.weights {
		precision := s.apply(vec.Div, s.scalar(math.Sqrt2/2), l.sds[k])
		z := s.apply(vec.Sub, x, l.means[k])
		vec.Mul(z, z, precision)
		if heights[k] = s.into(vec.Mul, precision, weight); k == 0 && l.step.cut != nil {
			side := s.take(len(x))
			vec.Select(side, z, s.line(l.step.cut, math.Sqrt2/2, 0), l.step.upper, l.step.lower)
			heights[k] = s.into(vec.Mul, side, heights[k])
		}
		squares[k] = s.into(vec.Mul, z, z)
		least = s.into(vec.Min, least, z)
	}
	total, floor := s.scalar(0), s.scalar(-600)
	for k, z := range squares[:len(l.weights)] {
		vec.Sub(z, least, z)
		vec.Max(z, z, floor)
		vec.Exp(z, z)
		vec.MulAdd(z, z, heights[k], total)
		total = z
	}
	vec.Mul(total, total, s.scalar(1/math.SqrtPi))
	vec.Log(total, total)
	vec.Sub(total, total, least)
	vec.Add(sum, sum, total)
}
