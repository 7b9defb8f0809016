package dist

import "math"

// farTail is the log tail from which its difference from the log density has lost half its digits. There
// the density over the tail is, to as many, the slope of the log density.
const farTail = -1e8

// addLawCDFGrad is addCDFGrad for a family without parts.
func (f Family) addLawCDFGrad(weight, logScale, x float64, p, dp []float64) (dx float64) {
	l := laws[f]
	if l.discrete {
		x = math.Floor(x)
	}
	if lo, hi := f.Support(p); x >= hi || x < lo || x == lo && !l.discrete {
		return 0
	}
	if f == Categorical {
		lower, upper := categoricalTails(x, p)
		total, scale := totalWeight(p)
		for k := range dp {
			if float64(k) <= x {
				dp[k] += weight * math.Exp(upper-logScale) * scale / total
			} else {
				dp[k] -= weight * math.Exp(lower-logScale) * scale / total
			}
		}
		return 0
	}
	var v [maxArity]float64
	copy(v[:], p)
	density := weight * math.Exp(l.at(x, v[0], v[1], v[2])-logScale)
	if logScale < farTail && !l.discrete {
		slope, _, _, _ := l.grad(x, v[0], v[1], v[2])
		density = weight * times(math.Exp(l.smallerTail(x, v)-logScale), math.Abs(slope))
	}
	drifts := l.drifts(x, v)
	for k, wanted := range dp {
		switch {
		case wanted != wanted || l.params[k].whole:
		case drifts[k] == drifts[k] && math.Abs(density) <= huge:
			dp[k] -= times(density, drifts[k])
		default:
			dp[k] += weight * l.differenceCDF(k, logScale, x, v)
		}
	}
	if l.discrete {
		return 0
	}
	return density
}

func (l *law) smallerTail(x float64, v [maxArity]float64) float64 {
	lower, upper := l.tails(x, v[0], v[1], v[2])
	return min(lower, upper)
}

// drifts is the law's drift, with what the parameters' roles tell.
func (l *law) drifts(x float64, v [maxArity]float64) [maxArity]float64 {
	d := [maxArity]float64{nan, nan, nan}
	if l.drift != nil {
		d[0], d[1], d[2] = l.drift(x, v[0], v[1], v[2])
	}
	if l.location != none {
		d[l.location], x = 1, x-v[l.location]
	}
	if l.scale != none {
		d[l.scale] = x / v[l.scale]
	}
	return d
}

// differenceCDF returns the derivative of the CDF in parameter k, over exp(logScale). It is a central
// difference of the logarithm of the smaller tail, which is smooth however small that is, and keeps
// about nine digits. It serves the shapes of the incomplete gamma and beta functions, whose series cost more.
func (l *law) differenceCDF(k int, logScale, x float64, v [maxArity]float64) float64 {
	const relativeStep = 1e-5 // near the cube root of the tails' error
	lower, upper := l.tails(x, v[0], v[1], v[2])
	tail, sign := lower, 1.0
	if upper < lower {
		tail, sign = upper, -1
	}
	difference := func(step float64) (change, width float64) {
		up, down := v, v
		up[k], down[k] = min(v[k]+step, l.params[k].hi), max(v[k]-step, l.params[k].lo)
		lowerUp, upperUp := l.tails(x, up[0], up[1], up[2])
		lowerDown, upperDown := l.tails(x, down[0], down[1], down[2])
		if sign < 0 {
			return upperUp - upperDown, up[k] - down[k]
		}
		return lowerUp - lowerDown, up[k] - down[k]
	}
	// Near its centre a tail changes over the root of a large shape, and in proportion to a small one.
	size := max(math.Sqrt(math.Abs(v[k])), 1)
	if l.params[k].lo > 0 {
		size = min(size, v[k])
	}
	change, width := difference(relativeStep * size)
	// Elsewhere it may take the whole of a large shape to change, and needs a longer step.
	const longer = 30
	if step := min(math.Abs(width*tail/change), math.Abs(v[k])) * relativeStep; step > longer*width {
		change, width = difference(step)
	}
	if tail == negInf {
		return 0
	}
	return sign * math.Exp(tail-logScale) * change / width
}
