package dist

import (
	"math"

	"gonum.org/v1/gonum/integrate/quad"
)

// Integrals for the tails that have no closed form.

// panelNodes and panelWeights are a Gauss-Legendre rule on [0, 1].
var panelNodes, panelWeights = func() (nodes, weights [16]float64) {
	quad.Legendre{}.FixedLocations(nodes[:], weights[:], 0, 1)
	return nodes, weights
}()

// decayingIntegral integrates from 0 to end a smooth function that dies away, and has no feature
// near 0 that is narrower than width. Its panels double in size until one adds nothing.
func decayingIntegral(width, end float64, f func(float64) float64) (sum float64) {
	for from, to := 0.0, min(width, end); from < to; from, to = to, min(2*to, end) {
		var panel float64
		for i, node := range panelNodes {
			panel += (to - from) * panelWeights[i] * f(from+(to-from)*node)
		}
		sum += panel
		if !(math.Abs(panel) > converged*math.Abs(sum)) {
			break
		}
	}
	return sum
}

// logConcaveIntegral returns the log of the integral of exp(f) over log odds, for a concave f.
// width is a first guess at that of the peak.
func logConcaveIntegral(width float64, f func(float64) float64) float64 {
	const reach, rounds = 750, 100 // the log odds of float64's range, and enough to reach its precision
	lo, hi := -float64(reach), float64(reach)
	for range rounds {
		if third := (hi - lo) / 3; f(lo+third) < f(hi-third) {
			lo += third
		} else {
			hi -= third
		}
	}
	peak, area := f(lo), 0.0
	if !(peak > negInf) {
		return negInf
	}
	for _, way := range []float64{-1, 1} {
		first := width
		for f(lo+way*first) < peak-1 {
			first /= 2
		}
		area += decayingIntegral(first, 2*reach, func(v float64) float64 { return math.Exp(min(f(lo+way*v)-peak, 1)) })
	}
	return peak + math.Log(area)
}
