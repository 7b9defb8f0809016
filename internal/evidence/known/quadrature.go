package known

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// rule is a distribution on some nodes. Its masses sum to the integral that made it.
type rule struct{ xs, logMasses []float64 }

func (q rule) logTotal() float64 { return floats.LogSumExp(q.logMasses) }

// asinh returns the moments of the inverse hyperbolic sine.
func (q rule) asinh() Moments {
	ys := make([]float64, len(q.xs))
	origin := math.Asinh(q.xs[floats.MaxIdx(q.logMasses)])
	for i, x := range q.xs {
		ys[i] = math.Asinh(x) - origin
	}
	m := weighted(ys, q.logMasses)
	return Moments{origin + m.Mean, m.SD}
}

// The greatest share of the mass in one cell of a single integral, and of a nested one.
const fine, coarse = 0.01, 0.04

// integrate weighs a prior by a likelihood, by the trapezoid rule on a grid that is
// split wherever there is mass or a peak. The first grid crowds around the prior's
// centre and the hints, and thins out geometrically to the ends of the range.
func (p prior) integrate(share float64, logLikelihood func(x float64) float64, hints ...float64) rule {
	us, ratio, mostPasses := []float64{p.centre}, 1.25, 80
	if share == coarse {
		ratio, mostPasses = 2.5, 20
	}
	for _, hint := range hints {
		if u := p.coordinate(hint); u > p.lo && u < p.hi {
			us = append(us, u)
		}
	}
	for _, centre := range slices.Clone(us) {
		for offset := p.unit / 16; offset < p.hi-p.lo; offset *= ratio {
			if offset > 300*p.unit {
				offset *= 2 * ratio
			}
			us = append(us, max(centre-offset, p.lo), min(centre+offset, p.hi))
		}
	}
	slices.Sort(us)
	us = slices.Compact(us)
	at := func(u float64) float64 {
		if height := p.logDensity(u); height > -1e300 {
			height += logLikelihood(p.value(u))
			if height > -1e300 {
				return height
			}
		}
		return -1e300
	}
	heights := make([]float64, len(us))
	for i, u := range us {
		heights[i] = at(u)
	}
	for split, passes := true, 0; split && passes < mostPasses; passes++ {
		us, heights, split = refine(us, heights, share, at)
	}
	q := rule{make([]float64, len(us)), make([]float64, len(us))}
	for i, u := range us {
		q.xs[i], q.logMasses[i] = p.value(u), heights[i]+math.Log((us[min(i+1, len(us)-1)]-us[max(i-1, 0)])/2)
	}
	return q
}

// refine halves the cells that hold much mass, that are steep and hold some, or that
// may hide a peak.
func refine(us, heights []float64, share float64, at func(float64) float64) (_, _ []float64, split bool) {
	top, total, last := slices.Max(heights), 0.0, len(us)-1
	masses := make([]float64, last)
	for i := range masses {
		if height := max(heights[i], heights[i+1]) - top; height > -100 {
			masses[i] = math.Exp(height) * (us[i+1] - us[i])
			total += masses[i]
		}
	}
	// If the log density is concave, a peak between nodes is below the lines through their outer neighbours.
	peak := func(i int) bool {
		if i == 0 || i == last || heights[i] <= heights[i-1] || heights[i] < heights[i+1] {
			return false
		}
		ratio := (us[i+1] - us[i]) / (us[i] - us[i-1])
		rise := 2 * max((heights[i]-heights[i-1])*ratio, (heights[i]-heights[i+1])/ratio)
		return rise > 1 && heights[i]+rise > top-30
	}
	nextUs, nextHeights := make([]float64, 0, 2*last), make([]float64, 0, 2*last)
	for i, mass := range masses {
		nextUs, nextHeights = append(nextUs, us[i]), append(nextHeights, heights[i])
		step, middle := math.Abs(heights[i+1]-heights[i]), (us[i]+us[i+1])/2
		wanted := mass > share*total || step > 0.4+15*share && mass > 1e-8*total || peak(i) || peak(i+1)
		if wanted && middle > us[i] && middle < us[i+1] {
			nextUs, nextHeights, split = append(nextUs, middle), append(nextHeights, at(middle)), true
		}
	}
	return append(nextUs, us[last]), append(nextHeights, heights[last]), split
}

// conditional is what is known of the other variables given one: the log of their
// marginal likelihood, and a way to get the moments of their inverse hyperbolic sines.
type conditional struct {
	logLikelihood float64
	asinh         func() []Moments
}

// nest integrates over one variable outside the others. It returns the moments of
// the inverse hyperbolic sine of that one, and then of each of the others.
func (p prior) nest(inner func(x float64) conditional, hints ...float64) []Moments {
	given := map[float64]conditional{}
	outer := p.integrate(coarse/2, func(x float64) float64 {
		if _, ok := given[x]; !ok {
			given[x] = inner(x)
		}
		return given[x].logLikelihood
	}, hints...)
	var parts [][]Moments
	var logMasses []float64
	total := outer.logTotal()
	for i, x := range outer.xs {
		if outer.logMasses[i] > total-20 {
			parts, logMasses = append(parts, given[x].asinh()), append(logMasses, outer.logMasses[i])
		}
	}
	return append([]Moments{outer.asinh()}, mixedEach(parts, logMasses)...)
}

// mixedEach mixes several variables' moments, which parts holds side by side.
func mixedEach(parts [][]Moments, logWeights []float64) (each []Moments) {
	for k := range parts[0] {
		column := make([]Moments, len(parts))
		for i := range parts {
			column[i] = parts[i][k]
		}
		each = append(each, mixed(column, logWeights))
	}
	return each
}

// integrateBoth returns the moments of the inverse hyperbolic sines of two variables.
func integrateBoth(first, second prior, a, b float64, logLikelihood func(a, b float64) float64) map[string]Moments {
	both := first.nest(func(a float64) conditional {
		q := second.integrate(coarse, func(b float64) float64 { return logLikelihood(a, b) }, b)
		return conditional{q.logTotal(), func() []Moments { return []Moments{q.asinh()} }}
	}, a)
	return map[string]Moments{"a": both[0], "b": both[1]}
}

// asinhOfNormal returns the moments of the inverse hyperbolic sine of a normal variable.
func asinhOfNormal(mean, sd float64) Moments {
	if size := math.Hypot(1, mean); sd < 1e-3*size {
		return Moments{math.Asinh(mean), sd / size}
	}
	lo, hi := math.Asinh(mean-6*sd), math.Asinh(mean+6*sd)
	points := 24 + int(6*(hi-lo))
	ys, logs := make([]float64, points), make([]float64, points)
	for i := range ys {
		ys[i] = lo + (hi-lo)*(float64(i)+0.5)/float64(points)
		x := math.Sinh(ys[i])
		logs[i] = math.Log1p(x*x)/2 - square((x-mean)/sd)/2
	}
	return weighted(ys, logs)
}

// slopeGiven integrates out b ~ normal(0, scale) from y[i] ~ normal(b * x[i], noise).
func slopeGiven(x, y []float64, scale, noise float64) conditional {
	precision, pull := 1/square(scale), 0.0
	for i := range x {
		precision, pull = precision+square(x[i]/noise), pull+x[i]*y[i]/square(noise)
	}
	mean := pull / precision
	logLikelihood := -square(mean/scale)/2 - math.Log(precision)/2 - float64(len(x))*math.Log(noise)
	for i := range x {
		logLikelihood -= square((y[i]-mean*x[i])/noise) / 2
	}
	return conditional{logLikelihood, func() []Moments { return []Moments{asinhOfNormal(mean, 1/math.Sqrt(precision))} }}
}
