package dist

import (
	"math"
	"math/rand/v2"
)

// least is the mathematics of Least. Its parameters are the number of draws and then the base's.
// Truncated at the one before, it is an element of a sorted sample given the earlier ones.
type least struct{ base Family }

var numberOfDraws = param{name: "number of draws", lo: 1, hi: huge, whole: true, must: "a whole number, at least 1"}

func (l least) logProb(x float64, p []float64) float64 {
	switch logp := l.base.LogProb(x, p[1:]); {
	case !numberOfDraws.holds(p[0]):
		return nan
	case p[0] == 1 || !(logp > negInf):
		return logp
	default:
		return math.Log(p[0]) + logp + (p[0]-1)*l.base.LogSurvival(x, p[1:])
	}
}

func (l least) addGrad(weight, x float64, p, dp []float64) float64 {
	dx := l.base.addGrad(weight, x, p[1:], rest(dp, 1))
	return dx + l.base.addCDFGrad(-weight*(p[0]-1), l.base.LogSurvival(x, p[1:]), x, p[1:], rest(dp, 1))
}

func (l least) tails(x float64, p []float64) (lower, upper float64) {
	if !numberOfDraws.holds(p[0]) {
		return nan, nan
	}
	lower, upper = l.base.tails(x, p[1:])
	return fromHazard(-p[0]*upper, math.Log(p[0])+lower)
}

func (l least) addCDFGrad(weight, logScale, x float64, p, dp []float64) float64 {
	return l.base.addCDFGrad(weight*p[0], logScale-times(p[0]-1, l.base.LogSurvival(x, p[1:])), x, p[1:], rest(dp, 1))
}

func (l least) sample(r *rand.Rand, p []float64) float64 {
	// Up to so many draws cost less than inverting the CDF.
	const mostDraws = 16
	if !numberOfDraws.holds(p[0]) || !l.base.normalised(p[1:]) {
		return nan
	}
	if p[0] > mostDraws {
		lo, hi := l.base.Support(p[1:])
		lower, upper := fromUpper(-r.ExpFloat64() / p[0])
		return l.base.invert(lower, upper, p[1:], lo, hi)
	}
	x := inf
	for range int(p[0]) {
		x = min(x, l.base.Sample(r, p[1:]))
	}
	return x
}
