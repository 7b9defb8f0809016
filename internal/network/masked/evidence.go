package masked

import "math"

// evidence is what the values below a line say about it: the sums of a
// regression r = s·δ + unit noise, where δ is the line's distance from its mean,
// with a row for each value.
type evidence struct {
	n, s, ss, r, rr, sr float64
	// shared/ss is the sd of an error in δ that all rows have in common, and that
	// therefore does not shrink as they grow in number.
	shared float64
}

// single returns the evidence of one value at a distance from the mean.
func single(distance, variance, sharedSD float64) evidence {
	s := 1 / math.Sqrt(variance)
	r := distance * s
	return evidence{1, s, s * s, r, r * r, s * r, sharedSD * s * s}
}

// absorb adds evidence about slope·δ + another term of the given variance.
func (e *evidence) absorb(from *evidence, slope, variance float64) {
	ss := from.ss * slope * slope
	shared := math.Abs(slope) * math.Sqrt(square(from.shared)+variance*square(from.ss))
	if !finite(ss + shared + from.rr) {
		return
	}
	e.n, e.r, e.rr = e.n+from.n, e.r+from.r, e.rr+from.rr
	e.s, e.ss, e.sr, e.shared = e.s+slope*from.s, e.ss+ss, e.sr+slope*from.sr, e.shared+shared
}

// estimate returns δ and its precision, which is 0 if there is no evidence.
func (e *evidence) estimate() (distance, precision float64) {
	if !(e.ss > 1e-200) {
		return 0, 0
	}
	return e.sr / e.ss, 1 / (1/e.ss + square(e.shared/e.ss))
}

// centred is estimate for a regression that also has an intercept.
func (e *evidence) centred() (distance, precision float64) {
	precision = e.ss - e.s*e.s/e.n
	if !(precision > 1e-9*e.ss) {
		return 0, 0
	}
	return (e.sr - e.s*e.r/e.n) / precision, precision
}
