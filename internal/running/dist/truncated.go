package dist

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/running/vec"
)

// truncation is the mathematics of Truncated. Its parameters are the bounds and then the base's.
type truncation struct{ base Family }

// inOrder reports whether two bounds can hold any mass.
func (t truncation) inOrder(lo, hi float64) bool { return lo < hi || lo == hi && !t.base.continuous() }

// logMass returns the log of the base's mass within the bounds, or NaN if it has none.
func (t truncation) logMass(p []float64) float64 {
	switch {
	case !t.inOrder(p[0], p[1]) || p[0] == inf || p[1] == negInf:
		return nan
	case !t.base.Proper():
		return 0
	}
	if mass := t.base.logBetween(t.base.justBelow(p[0]), p[1], p[2:]); mass > negInf {
		return mass
	}
	return nan
}

// logBetween returns log P(a < X <= b), from whichever tail keeps its digits.
func (f Family) logBetween(a, b float64, p []float64) float64 {
	return f.logBetweenCuts(f.cutAt(a, p), f.cutAt(b, p), p)
}

// cut is a point with its log tails.
type cut struct{ at, below, above float64 }

func (f Family) cutAt(x float64, p []float64) cut {
	if x == inf {
		return cut{x, 0, negInf}
	}
	below, above := f.tails(x, p)
	return cut{x, below, above}
}

func (f Family) logBetweenCuts(from, to cut, p []float64) float64 {
	a, b := from.at, to.at
	if b == inf {
		return from.above
	}
	outer, inner := to.below, from.below
	if from.above < to.below {
		outer, inner = from.above, to.above
	}
	// Between tails that differ by less, the midpoint rule errs less than their difference.
	const narrow = 1e-5
	switch gap := inner - outer; {
	case inner == negInf:
		return outer
	case gap > -narrow && !f.Compound() && f.continuous() && a < b:
		return f.LogProb(a+(b-a)/2, p) + log(b-a)
	default:
		_, share := fromLower(gap)
		return outer + share
	}
}

func (t truncation) logProb(x float64, p []float64) float64 {
	logp := t.base.LogProb(x, p[2:]) - t.logMass(p)
	if logp == logp && (x < p[0] || x > p[1]) {
		return negInf
	}
	return logp
}

func (t truncation) addGrad(weight, x float64, p, dp []float64) float64 {
	if dp != nil {
		t.addMassGrad(-weight, t.logMass(p), p, dp)
	}
	return t.base.addGrad(weight, x, p[2:], rest(dp, 2))
}

// addMassGrad adds the gradient of logMass, whose value it is given, times a weight.
func (t truncation) addMassGrad(weight, logMass float64, p, dp []float64) {
	if t.base.Proper() {
		addAt(dp, 0, t.base.addCDFGrad(-weight, logMass, t.base.justBelow(p[0]), p[2:], rest(dp, 2)))
		addAt(dp, 1, t.base.addCDFGrad(weight, logMass, p[1], p[2:], rest(dp, 2)))
	}
}

func (t truncation) tails(x float64, p []float64) (lower, upper float64) {
	if !t.base.Proper() || !(x >= p[0] && x < p[1]) {
		return t.tailsOutside(x, p)
	}
	lo, middle, hi := t.base.cutAt(t.base.justBelow(p[0]), p[2:]), t.base.cutAt(x, p[2:]), t.base.cutAt(p[1], p[2:])
	mass := t.base.logBetweenCuts(lo, hi, p[2:])
	if !(mass > negInf) {
		return nan, nan
	}
	return fromSmaller(t.base.logBetweenCuts(lo, middle, p[2:])-mass, t.base.logBetweenCuts(middle, hi, p[2:])-mass)
}

// tailsOutside is tails for a point that is not within the bounds, or for a base that has none.
func (t truncation) tailsOutside(x float64, p []float64) (lower, upper float64) {
	switch mass := t.logMass(p); {
	case mass != mass:
	case x < p[0]:
		return negInf, 0
	case x >= p[1]:
		return 0, negInf
	}
	return nan, nan
}

// addCDFGrad uses G' = (F'(x) - (1 - G) F'(lo) - G F'(hi)) / mass, where F is the base's CDF.
func (t truncation) addCDFGrad(weight, logScale, x float64, p, dp []float64) float64 {
	lower, upper := t.tails(x, p)
	if lower == negInf || upper == negInf {
		return 0
	}
	logScale += t.logMass(p)
	addAt(dp, 0, t.base.addCDFGrad(-weight, logScale-upper, t.base.justBelow(p[0]), p[2:], rest(dp, 2)))
	addAt(dp, 1, t.base.addCDFGrad(-weight, logScale-lower, p[1], p[2:], rest(dp, 2)))
	return t.base.addCDFGrad(weight, logScale, x, p[2:], rest(dp, 2))
}

// rejections is how many draws of the base are tried before its CDF is inverted, which costs as much as several.
const rejections = 4

func (t truncation) sample(r *rand.Rand, p []float64) float64 {
	if !t.inOrder(p[0], p[1]) {
		return nan
	}
	continuous := t.base.continuous()
	for range rejections {
		if x := t.base.Sample(r, p[2:]); x != x || p[0] < x && x < p[1] || !continuous && (x == p[0] || x == p[1]) {
			return x
		}
	}
	u := max(r.Float64(), tiny)
	x := t.quantile(log(u), math.Log1p(-u), p)
	if lo, hi := t.support(p); continuous && x == x {
		return max(min(x, math.Nextafter(hi, lo)), math.Nextafter(lo, hi))
	}
	return x
}

// quantile returns the point that has those log tails.
func (t truncation) quantile(lower, upper float64, p []float64) float64 {
	mass := t.logMass(p)
	if mass != mass {
		return nan
	}
	below, above := t.base.LogCDF(t.base.justBelow(p[0]), p[2:]), t.base.LogSurvival(p[1], p[2:])
	lo, hi := t.support(p)
	return t.base.invert(logAddExp(below, lower+mass), logAddExp(above, upper+mass), p[2:], lo, hi)
}

func (t truncation) support(p []float64) (lo, hi float64) {
	lo, hi = t.base.Support(rest(p, 2))
	if len(p) < 2 {
		return lo, hi
	}
	from, to := p[0], p[1]
	if t.base.Discrete() {
		from, to = math.Ceil(from), math.Floor(to)
	}
	if from > lo { // which NaN is not
		lo = from
	}
	if to < hi {
		hi = to
	}
	return lo, hi
}

// truncatedKernel leaves the rows to the base. The mass is found once if the rows share it,
// and is one of the base's tails if there is only one bound.
func truncatedKernel(e *evaluation, s *Scratch) {
	t, n := truncation{e.family.base()}, e.to-e.from
	x, lo, hi := e.operand(atX), e.operand(0), e.operand(1)
	var logMass, shared, edge column
	tail, slot := e.family.Rewrapped(UpperTail), 0
	switch {
	case broadcast(e.p):
		shared = gather(s.take(len(e.p)), e.p, 0)
		logMass = s.constant(t.logMass(shared))
	case !t.base.Proper():
		logMass = s.where(hi, lo, s.constant(0))
	case len(hi) == 1 && hi[0] == inf:
		edge = s.justBelow(t.base, lo)
	case len(lo) == 1 && lo[0] == negInf:
		tail, slot, edge = e.family.Rewrapped(LowerTail), 1, hi
	default:
		e.rows(s)
		return
	}
	if edge != nil {
		logMass = e.logProbs(s, tail, edge, 2, len(e.p))
	}
	logMass = s.whereWithin(x, lo, hi, logMass)
	switch {
	case e.acc != nil:
		e.accept(s, s.sub(e.logProbs(s, t.base, x, 2, len(e.p)), logMass))
		return
	case !vec.AllFinite(logMass):
		e.rows(s)
		return
	}
	e.sum += e.delegate(s, t.base, x, e.window(e.dx), 2, len(e.p), e.weights()) - total(logMass, n)
	switch {
	case !e.wantsParams():
	case shared != nil:
		weight, d := float64(n), e.wanted(s.take(len(e.p)))
		if e.weight != nil {
			weight = vec.Sum(e.weights())
		}
		t.addMassGrad(-weight, logMass[0], shared, d)
		e.addRow(e.from, d)
	case edge != nil:
		weights := s.take(n)
		vec.Fill(weights, -1)
		if e.weight != nil {
			vec.Neg(weights, e.weights())
		}
		e.delegate(s, tail, edge, e.window(e.dp[slot]), 2, len(e.p), weights)
	}
}

// whereWithin returns v where lo <= x <= hi, and NaN elsewhere.
func (s *Scratch) whereWithin(x, lo, hi, v column) column {
	n := max(len(x), len(lo), len(hi))
	above, below := s.take(n), s.take(n)
	vec.GreaterEq(above, x, lo)
	vec.GreaterEq(below, hi, x)
	if vec.Dot(above, below) == float64(n) {
		return v
	}
	return s.whereAbove(s.mul(above, below), 0, v)
}

func (s *Scratch) justBelow(f Family, x column) column {
	if f.continuous() {
		return x
	}
	return s.each(func(x float64) float64 { return math.Nextafter(x, negInf) }, x)
}

// sampleTruncated keeps the base's draws that fall inside the bounds.
func (s *Scratch) sampleTruncated(base Family, dst column, p []column, from int, r *vec.Rand) {
	base.sampleBlock(dst, p[2:], from, r, s)
	lo, hi := window(p[0], from, from+len(dst)), window(p[1], from, from+len(dst))
	if base.continuous() {
		copy(dst, s.where(hi, dst, s.where(dst, lo, dst)))
	} else {
		copy(dst, s.whereWithin(dst, lo, hi, dst))
	}
}
