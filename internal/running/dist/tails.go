package dist

import "math"

// LogCDF returns log P(X <= x). It is NaN if p is invalid, x is NaN or the family
// is improper, and keeps its digits where the probability is near 1 or underflows.
func (f Family) LogCDF(x float64, p []float64) float64 {
	lower, _ := f.tails(x, p)
	return lower
}

// LogSurvival is LogCDF for P(X > x).
func (f Family) LogSurvival(x float64, p []float64) float64 {
	_, upper := f.tails(x, p)
	return upper
}

// normalised reports whether p are valid parameters of a proper family.
func (f Family) normalised(p []float64) bool {
	if f == Categorical {
		total, _ := totalWeight(p)
		return !math.IsNaN(total)
	}
	if f.Compound() {
		lower, _ := f.compoundTails(inf, p)
		return !math.IsNaN(lower)
	}
	_, _, _, ok := laws[f].unpack(p)
	return ok && f.Proper()
}

func (f Family) tails(x float64, p []float64) (lower, upper float64) {
	if f.Compound() {
		return f.compoundTails(x, p)
	}
	l := laws[f]
	if l.discrete {
		x = math.Floor(x)
	}
	switch lo, hi := f.Support(p); {
	case math.IsNaN(x) || !f.normalised(p):
		return nan, nan
	case x >= hi:
		return 0, negInf
	case x < lo || x == lo && !l.discrete:
		return negInf, 0
	case f == Categorical:
		return categoricalTails(x, p)
	}
	a, b, c, _ := l.unpack(p)
	return l.tails(x, a, b, c)
}

// The functions below complete a pair of log tails from the one that is known precisely.

// fromLower needs a lower tail that keeps its relative precision as it nears 0, or stays far from it.
func fromLower(lower float64) (float64, float64) {
	lower = min(lower, 0)
	if lower > -math.Ln2 {
		return lower, log(-math.Expm1(lower))
	}
	return lower, math.Log1p(-math.Exp(lower))
}

func fromUpper(known float64) (lower, upper float64) {
	upper, lower = fromLower(known)
	return lower, upper
}

func fromSmaller(lower, upper float64) (float64, float64) {
	if lower < upper {
		return fromLower(lower)
	}
	return fromUpper(upper)
}

// symmetric takes the tail beyond a point at that offset from the centre.
func symmetric(offset, beyond float64) (lower, upper float64) {
	if offset < 0 {
		return fromLower(beyond)
	}
	return fromUpper(beyond)
}

// fromHazard takes minus the upper tail, and its logarithm in case it has underflowed.
func fromHazard(hazard, logHazard float64) (lower, upper float64) {
	if hazard < tiny {
		return logHazard, -hazard
	}
	return fromUpper(-hazard)
}
