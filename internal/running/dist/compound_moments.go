package dist

import "math"

// compoundMoments is Moments for valid parameters.
func (f Family) compoundMoments(p []float64) (mean, sd float64) {
	if f.Wrapper() == Mixes {
		return mixture{f}.moments(p)
	}
	lo, hi := f.Support(p)
	mean, sd = f.base().Moments(p[f.own():])
	// A tail that is left keeps the base's moments from converging. The least of several draws may
	// have more moments than its base, but is not credited with them.
	switch open := lo == negInf || hi == inf; {
	case !open || sd < inf:
		return f.integrateMoments(p)
	case math.Abs(mean) < inf:
		mean, _ = f.integrateMoments(p)
		return mean, inf
	case lo == negInf && hi == inf:
		return nan, nan
	case hi == inf:
		return inf, inf
	}
	return negInf, inf
}

// integrateMoments sums over the values of a count, if they are not too many. Otherwise it integrates the
// quantile function by the tanh-sinh rule, whose points reach far into both tails.
func (f Family) integrateMoments(p []float64) (mean, sd float64) {
	const (
		negligible = -45 // a log tail that holds nothing of a count's moments
		mostCounts = 1e5
		step, span = 1. / 16, 5
	)
	lo, hi := f.Support(p)
	centre := f.invert(-math.Ln2, -math.Ln2, p, lo, hi)
	var total, sum, squares float64
	add := func(x, weight float64) {
		total, sum, squares = total+weight, sum+weight*(x-centre), squares+weight*(x-centre)*(x-centre)
	}
	from, to := negInf, inf
	if f.Discrete() {
		from, to = f.invert(negligible, 0, p, lo, hi), f.invert(0, negligible, p, lo, hi)
	}
	switch {
	case to-from < mostCounts:
		for k := range int(to-from) + 1 {
			add(from+float64(k), math.Exp(f.LogProb(from+float64(k), p)))
		}
	case f.Wrapper() == Censored && f.base().continuous():
		// The quantile function has corners where the bounds take over.
		below, above := math.Exp(f.base().LogCDF(p[0], p[2:])), math.Exp(f.base().LogSurvival(p[1], p[2:]))
		add(min(max(p[0], -huge), centre), below)
		add(max(min(p[1], huge), centre), above)
		if inside := math.Exp(f.base().logBetween(p[0], p[1], p[2:])); inside > 0 {
			mean, sd = f.Rewrapped(Truncated).integrateMoments(p)
			add(mean, inside)
			squares += inside * sd * sd
		}
	default:
		for t := -float64(span); t <= span; t += step {
			odds := math.Pi * math.Sinh(t)
			lower, upper := -softplus(-odds), -softplus(odds)
			add(f.invert(lower, upper, p, lo, hi), math.Cosh(t)*math.Exp(lower+upper))
		}
	}
	shift := sum / total
	return centre + shift, math.Sqrt(max(squares/total-shift*shift, 0))
}
