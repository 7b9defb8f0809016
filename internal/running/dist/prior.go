package dist

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

// outline is a log density, less its constant, as a sum of the few terms that most priors are made of:
//
//	power log x + complement log(upper - x) - rate x - inverse / x - z²/2
//
// z is (x - centre) perScale, with log x in place of x if logged is set. With a tail, the last term is tail log(1 + z²).
type outline struct {
	power, complement, upper, rate, inverse float64
	centre, perScale, tail                  float64
	logged                                  bool
}

// mostPower bounds the coefficients of an outline's logarithms, whose terms cancel as they grow.
const mostPower = 1000

func (o *outline) at(x float64) (logp, slope float64) {
	logp, slope = -o.rate*x, -o.rate
	y, dy := x, 1.0
	if o.power != 0 {
		logX, perX := vec.ScalarLog(x), 1/x
		logp, slope = logp+o.power*logX-o.inverse*perX, slope+(o.power+o.inverse*perX)*perX
		if o.logged {
			y, dy = logX, perX
		}
	}
	if o.complement != 0 {
		logp, slope = logp+o.complement*vec.ScalarLog(o.upper-x), slope-o.complement/(o.upper-x)
	}
	z := (y - o.centre) * o.perScale
	if o.tail != 0 {
		return logp - o.tail*vec.ScalarLog(1+z*z), slope - 2*o.tail*z/(1+z*z)*o.perScale*dy
	}
	return logp - z*z/2, slope - z*o.perScale*dy
}

// Prior is a distribution that will be scored many times, at a few values, and whose parameters are known
// but for perhaps a location and a scale. Its checks and its constant are done once.
type Prior struct {
	outline
	lo, hi, constant float64
	// location and scale are the parameters that are read at each call, or none.
	location, scale int
}

// priorRows is the most rows for which a Prior beats a kernel.
const priorRows = 8

// Prior prepares n rows, or returns nil if it cannot help. known is as for Outcomes.
func (f Family) Prior(n int, known [][]float64) *Prior {
	base, own := f, 0
	if f.Wrapper() == Truncated {
		base, own = f.base(), 2
	}
	fused := n > 2 && f == Normal
	if n > priorRows || fused || base.Compound() || laws[base].outline == nil || len(known) != f.Arity() {
		return nil
	}
	made := Prior{location: none, scale: none}
	var buffer [2 + maxArity]float64
	p := buffer[:len(known)]
	for k, c := range known {
		switch {
		case len(c) == 1:
			p[k] = c[0]
		case c == nil && k == f.facts().location:
			made.location = k
		case c == nil && k == f.facts().scale:
			made.scale, p[k] = k, 1
		default:
			return nil
		}
	}
	if k := f.facts().location; made.scale != none && k != none {
		made.location, p[k] = k, 0
	}
	a, b, c, valid := laws[base].unpack(p[own:])
	made.outline = laws[base].outline(a, b, c)
	made.lo, made.hi = f.Support(p)
	// The constant is read off where the terms are small.
	x, _ := laws[base].moments(a, b, c)
	if made.logged {
		x = math.Exp(made.centre)
	} else if made.tail != 0 {
		x = made.centre + 1/made.perScale
	} else if made.inverse != 0 {
		x = made.inverse / -made.power
	}
	terms, _ := made.at(x)
	made.constant = base.LogProb(x, p[own:]) - terms
	if own > 0 {
		made.constant -= truncation{base}.logMass(p)
	}
	if !valid || !(max(math.Abs(made.power), math.Abs(made.complement), made.tail) <= mostPower && math.Abs(made.constant) <= huge) {
		return nil
	}
	return &made
}

// SumLogProb is that of the family, for an x that is not broadcast. If it reports false it has changed nothing.
func (pr *Prior) SumLogProb(x []float64, p [][]float64, dx []float64, dp [][]float64) (sum float64, ok bool) {
	if pr.location != none || pr.scale != none {
		return pr.standardised(x, p, dx, dp)
	}
	var slopes [priorRows]float64
	for i, v := range x {
		if !(v > pr.lo && v < pr.hi) {
			return 0, false
		}
		logp, slope := pr.at(v)
		sum, slopes[i] = sum+logp+pr.constant+0*slope, slope
	}
	if !(math.Abs(sum) <= huge) {
		return 0, false
	}
	for i := range dx {
		dx[i] += slopes[i]
	}
	return sum, true
}

// standardised is SumLogProb by way of (x - location) / scale.
func (pr *Prior) standardised(x []float64, p [][]float64, dx []float64, dp [][]float64) (sum float64, ok bool) {
	var slopes, stretches [priorRows]float64
	for i, v := range x {
		scale := 1.0
		if pr.location != none {
			v -= p[pr.location][index(p[pr.location], i)]
		}
		if pr.scale != none {
			scale = p[pr.scale][index(p[pr.scale], i)]
			v, sum = v/scale, sum-vec.ScalarLog(scale)
		}
		// Near the upper end, the quotient has lost the digits of the distance from it.
		const nearest = 1e-3
		if !(v > pr.lo && v < pr.hi-nearest) {
			return 0, false
		}
		logp, slope := pr.at(v)
		slopes[i], stretches[i] = slope/scale, -(1+slope*v)/scale
		sum += logp + pr.constant + 0*stretches[i]
	}
	if !(math.Abs(sum) <= huge) {
		return 0, false
	}
	for i := range dx {
		dx[i] += slopes[i]
		if pr.location != none && dp[pr.location] != nil {
			dp[pr.location][index(dp[pr.location], i)] -= slopes[i]
		}
		if pr.scale != none && dp[pr.scale] != nil {
			dp[pr.scale][index(dp[pr.scale], i)] += stretches[i]
		}
	}
	return sum, true
}
