package dist

import "math"

// Quantile returns the least x with P(X <= x) >= u, or at 0 and 1 the ends of the
// support. It is NaN if p is invalid, u is outside [0, 1] or the family is improper.
func (f Family) Quantile(u float64, p []float64) float64 {
	lo, hi := f.Support(p)
	switch l := f.facts(); {
	case !(u >= 0 && u <= 1) || !f.normalised(p):
		return nan
	case u == 0:
		return lo
	case u == 1:
		return hi
	case l.quantile != nil:
		a, b, c, _ := l.unpack(p)
		return l.quantile(u, a, b, c)
	case f.Discrete():
		// A u that is a value of the CDF, but for rounding, belongs to that count and not the next.
		const slack = 1e-13
		return searchCounts(lo, hi, func(x float64) bool {
			lower := f.LogCDF(x, p)
			return lower >= log(u)*(1+slack) || math.Exp(lower) >= u
		})
	}
	return f.invert(log(u), math.Log1p(-u), p, lo, hi)
}

// invert is Quantile at valid parameters for the point that has those log tails, of which it reads
// the smaller, and that is known to lie from lo to hi.
func (f Family) invert(lower, upper float64, p []float64, lo, hi float64) float64 {
	// Beyond these a probability loses the digits of its tail.
	const leastLower, leastUpper = -700, -5
	switch w, l := f.Wrapper(), f.facts(); {
	case w == Truncated:
		return clamp(truncation{f.base()}.quantile(lower, upper, p), lo, hi)
	case w == Censored:
		from, to := f.base().Support(p[2:])
		return clamp(f.base().invert(lower, upper, p[2:], from, to), lo, hi)
	case w == Least:
		lower, upper = fromSmaller(lower, upper)
		lower, upper = fromHazard(-upper/p[0], lower-math.Log(p[0]))
		return f.base().invert(lower, upper, p[1:], lo, hi)
	case f.Discrete():
		return searchCounts(lo, hi, func(x float64) bool {
			below, above := f.tails(x, p)
			return lower <= upper && below >= lower || lower > upper && above <= upper
		})
	case l.quantile != nil && lower > leastLower && upper > leastUpper:
		a, b, c, _ := l.unpack(p)
		return clamp(l.quantile(math.Exp(lower), a, b, c), lo, hi)
	case f.Mixed() && lower < 0 && f.LogCDF(lo, p) >= lower:
		return lo
	}
	return f.invertTails(lower, upper, p, lo, hi)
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

// searchCounts bisects the whole numbers from lo to hi for the first that is enough.
func searchCounts(lo, hi float64, enough func(x float64) bool) float64 {
	for lo < hi {
		x := math.Floor(midpoint(lo, hi))
		if enough(x) {
			hi = x
		} else {
			lo = max(x+1, math.Nextafter(x, inf))
		}
	}
	return hi
}

// invertTails is Newton's method on the logarithm of the smaller tail. It bisects
// where a step would leave the bracket from lo to hi.
func (f Family) invertTails(lower, upper float64, p []float64, lo, hi float64) float64 {
	const (
		newtonSteps = 30    // after which it is not converging fast, and bisection is surer
		near        = 1e-10 // a miss from which one more step is exact to rounding
	)
	x := nan
	if !f.Compound() {
		x, _ = f.Moments(p)
		x = clamp(x, math.Nextafter(lo, hi), math.Nextafter(hi, lo))
	}
	for step := 0; ; step++ {
		if !(lo < x && x < hi) || step >= newtonSteps {
			x = midpoint(lo, hi)
		}
		if x == lo || x == hi {
			return hi
		}
		tail, above := f.tails(x, p)
		excess := tail - lower
		if upper < lower {
			tail, excess = above, upper-above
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
