package dist

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

// fusedSum is SumLogProb for the priors and likelihoods on which gradient
// samplers spend most of their time, in one pass and with no intermediate
// columns. If it reports false it has changed nothing.
func (f Family) fusedSum(n int, x column, p []column, dx column, dp []column) (sum float64, ok bool) {
	if n == 0 || len(p) != f.Arity() {
		return 0, false
	}
	var first, second column
	if len(dp) > 0 {
		first = dp[0]
	}
	if len(dp) > 1 {
		second = dp[1]
	}
	switch {
	case f == Flat:
		return 0, vec.AllFinite(x)
	case f == Normal && len(p[1]) == 1:
		return normalSum(n, x, p[0], p[1][0], dx, first, second, 1)
	case f == NormalVar && len(p[1]) == 1:
		sd := math.Sqrt(p[1][0])
		return normalSum(n, x, p[0], sd, dx, first, second, 0.5/sd)
	case n == 1 && dx != nil && first == nil && second == nil && (len(dp) < 3 || dp[2] == nil):
		var row [maxArity]float64
		sum, slope := f.slope(x[0], gather(row[:len(p)], p, 0))
		dx[0] += slope
		return sum, true
	}
	return 0, false
}

// normalSum adds to dScale the derivative in sd times chain.
func normalSum(n int, x, mean column, sd float64, dx, dMean, dScale column, chain float64) (float64, bool) {
	if !(sd > 1e-150 && sd < 1e150) {
		return 0, false
	}
	scale := 1 / sd
	var sum, squares float64
	if n == 1 {
		sum = (x[0] - mean[0]) * scale
		squares = sum * sum
	} else {
		sum, squares = vec.SquaredResiduals(n, x, mean, scale, nil)
	}
	if !(squares <= huge) {
		return 0, false
	}
	if len(dx) == 1 {
		dx[0] -= sum * scale
	} else if dx != nil {
		vec.SquaredResiduals(n, mean, x, scale, dx)
	}
	if len(dMean) == 1 {
		dMean[0] += sum * scale
	} else if dMean != nil {
		vec.SquaredResiduals(n, x, mean, scale, dMean)
	}
	if dScale != nil {
		dScale[0] += (squares - float64(n)) * scale * chain
	}
	logSD := 0.0
	if sd != 1 {
		logSD = vec.ScalarLog(sd)
	}
	return -0.5*squares - float64(n)*(logSD+halfLog2Pi), true
}
