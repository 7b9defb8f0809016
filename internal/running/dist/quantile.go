package dist

import "math"

// Quantile returns the least x with P(X <= x) >= u, or at 0 and 1 the ends of the
// support. It is NaN if p is invalid, u is outside [0, 1] or the family is improper.
func (f Family) Quantile(u float64, p []float64) float64 {
	lo, hi := f.Support(p)
	switch l := laws[f]; {
	case !(u >= 0 && u <= 1) || !f.normalised(p):
		return nan
	case u == 0:
		return lo
	case u == 1:
		return hi
	case l.quantile != nil:
		a, b, c, _ := l.unpack(p)
		return l.quantile(u, a, b, c)
	case l.discrete:
		return f.searchCounts(u, p, lo, hi)
	}
	return f.invertTails(u, p, lo, hi)
}

// midpoint returns the float64 that has as many between it and lo as between it and hi.
// Bisection by it takes at most 64 steps, whatever the scale.
func midpoint(lo, hi float64) float64 {
	rank := func(x float64) int64 {
		if x < 0 {
			return -int64(math.Float64bits(-x))
		}
		return int64(math.Float64bits(math.Abs(x)))
	}
	a, b := rank(lo), rank(hi)
	middle := a>>1 + b>>1 + a&b&1
	if middle < 0 {
		return -math.Float64frombits(uint64(-middle))
	}
	return math.Float64frombits(uint64(middle))
}

// searchCounts bisects the whole numbers from lo to hi.
func (f Family) searchCounts(u float64, p []float64, lo, hi float64) float64 {
	// A u that is a value of the CDF, but for rounding, belongs to that count and not the next.
	const slack = 1e-13
	enough := log(u) * (1 + slack)
	for lo < hi {
		x := math.Floor(midpoint(lo, hi))
		if lower := f.LogCDF(x, p); lower >= enough || math.Exp(lower) >= u {
			hi = x
		} else {
			lo = max(x+1, math.Nextafter(x, inf))
		}
	}
	return hi
}

// invertTails is Newton's method on the logarithm of the smaller tail. It bisects
// where a step would leave the bracket from lo to hi.
func (f Family) invertTails(u float64, p []float64, lo, hi float64) float64 {
	const (
		newtonSteps = 30    // after which it is not converging fast, and bisection is surer
		near        = 1e-10 // a miss from which one more step is exact to rounding
	)
	x, _ := f.Moments(p)
	for step := 0; ; step++ {
		if !(lo < x && x < hi) || step >= newtonSteps {
			x = midpoint(lo, hi)
		}
		if x == lo || x == hi {
			return hi
		}
		tail, upper := f.tails(x, p)
		excess := tail - log(u)
		if u > 0.5 {
			tail, excess = upper, math.Log1p(-u)-upper
		}
		if excess < 0 {
			lo = x
		} else {
			hi = x
		}
		x -= times(excess, math.Exp(tail-f.LogProb(x, p)))
		if math.Abs(excess) < near && lo <= x && x <= hi {
			return x
		}
	}
}
