package dist

import (
	"math"
	"math/rand/v2"
)

// The scalar functions of the compounds, each of which passes its call to one kind.

func (f Family) compoundLogProb(x float64, p []float64) float64 {
	if len(p) != f.Arity() {
		return nan
	}
	switch f.Wrapper() {
	case Truncated:
		return truncation{f.base()}.logProb(x, p)
	case Censored:
		return censoring{f.base()}.logProb(x, p)
	case Least:
		return least{f.base()}.logProb(x, p)
	case LowerTail:
		return f.base().LogCDF(x, p)
	case UpperTail:
		return f.base().LogSurvival(x, p)
	}
	return mixture{f}.logProb(x, p)
}

// addGrad adds to dp the gradient of the log density, which must be finite, times a weight,
// and returns that in x. dp may be nil. An element that is NaN is not wanted, and costs no work.
func (f Family) addGrad(weight, x float64, p, dp []float64) (dx float64) {
	switch f.Wrapper() {
	case Truncated:
		return truncation{f.base()}.addGrad(weight, x, p, dp)
	case Censored:
		return censoring{f.base()}.addGrad(weight, x, p, dp)
	case Least:
		return least{f.base()}.addGrad(weight, x, p, dp)
	case LowerTail:
		return f.base().addCDFGrad(weight, f.base().LogCDF(x, p), x, p, dp)
	case UpperTail:
		return f.base().addCDFGrad(-weight, f.base().LogSurvival(x, p), x, p, dp)
	case Mixes:
		return mixture{f}.addGrad(weight, x, p, dp)
	}
	if f == Categorical {
		addCategoricalGrad(weight, int(x), p, dp)
		return 0
	}
	var v, d [maxArity]float64
	copy(v[:], p)
	if l := laws[f]; dp == nil && l.slope != nil {
		return weight * l.slope(x, v[0], v[1], v[2])
	}
	dx, d[0], d[1], d[2] = laws[f].grad(x, v[0], v[1], v[2])
	for k := range dp {
		dp[k] += weight * d[k]
	}
	return weight * dx
}

func (f Family) compoundTails(x float64, p []float64) (lower, upper float64) {
	if len(p) != f.Arity() || !f.Proper() {
		return nan, nan
	}
	switch f.Wrapper() {
	case Truncated:
		return truncation{f.base()}.tails(x, p)
	case Censored:
		return censoring{f.base()}.tails(x, p)
	case Least:
		return least{f.base()}.tails(x, p)
	}
	return mixture{f}.tails(x, p)
}

// addCDFGrad is addGrad for P(X <= x) over exp(logScale), at valid parameters. The divisor is
// a logarithm because both underflow far in a tail.
func (f Family) addCDFGrad(weight, logScale, x float64, p, dp []float64) (dx float64) {
	if weight == 0 || logScale == inf {
		return 0
	}
	switch f.Wrapper() {
	case Truncated:
		return truncation{f.base()}.addCDFGrad(weight, logScale, x, p, dp)
	case Censored:
		return censoring{f.base()}.addCDFGrad(weight, logScale, x, p, dp)
	case Least:
		return least{f.base()}.addCDFGrad(weight, logScale, x, p, dp)
	case Mixes:
		return mixture{f}.addCDFGrad(weight, logScale, x, p, dp)
	}
	return f.addLawCDFGrad(weight, logScale, x, p, dp)
}

func (f Family) compoundSample(r *rand.Rand, p []float64) float64 {
	if len(p) != f.Arity() || !f.Proper() {
		return nan
	}
	switch f.Wrapper() {
	case Truncated:
		return truncation{f.base()}.sample(r, p)
	case Censored:
		return censoring{f.base()}.moved(f.base().Sample(r, p[2:]), p)
	case Least:
		return least{f.base()}.sample(r, p)
	}
	return mixture{f}.sample(r, p)
}

func (f Family) compoundSupport(p []float64) (lo, hi float64) {
	switch f.Wrapper() {
	case Truncated:
		return truncation{f.base()}.support(p)
	case Censored:
		return censoring{f.base()}.support(p)
	case LowerTail, UpperTail:
		return negInf, inf
	}
	lo, hi = inf, negInf
	for c := f.Parts(); c.Exists(); c.Next() {
		from, to := c.Family.Support(c.of(p))
		lo, hi = min(lo, from), max(hi, to)
	}
	return lo, hi
}

// hasAtom reports whether x has a mass of its own, as opposed to a density.
func (f Family) hasAtom(x float64, p []float64) bool {
	switch {
	case f.Discrete():
		return f.LogProb(x, p) > negInf
	case !f.Mixed():
		return false
	case f.Wrapper() == Truncated && !(p[0] <= x && x <= p[1]):
		return false
	case f.Wrapper() == Censored:
		if place := (censoring{f.base()}).zones().of(x, p[0], p[1]); place != interior {
			return f.LogProb(x, p) > negInf
		}
	}
	for c := f.Parts(); c.Exists(); c.Next() {
		if c.Family.hasAtom(x, c.of(p)) {
			return true
		}
	}
	return false
}

// justBelow returns a point whose CDF is P(X < x).
func (f Family) justBelow(x float64) float64 {
	if f.continuous() {
		return x
	}
	return math.Nextafter(x, negInf)
}

// addAt adds to an element of a gradient that may be nil.
func addAt(dp []float64, k int, d float64) {
	if k < len(dp) {
		dp[k] += d
	}
}
