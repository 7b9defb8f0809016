package dist

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/metappl/metappl/internal/running/vec"
)

// BinomialLogit has a number of trials and log odds.
const BinomialLogit Family = 18

func init() {
	define(BinomialLogit, law{
		name: "binomial_logit", params: []param{trials, logOdds}, discrete: true, hi: inf,
		logProb: func(x, n, logit, _ float64) float64 {
			if x > n {
				return negInf
			}
			shared := softplus(-math.Abs(logit))
			return binomialTerm(x, n-x, min(logit, 0)-shared, min(-logit, 0)-shared)
		},
		grad: func(x, n, logit, _ float64) (_, _, dLogit, _ float64) { return 0, 0, x - n*sigmoid(logit), 0 },
		sample: func(r *rand.Rand, n, logit, _ float64) float64 {
			return binomialVariate(r, n, sigmoid(logit), sigmoid(-logit))
		},
		moments:      binomialLogitMoments,
		drift:        func(x, n, logit, _ float64) (_, _, _ float64) { return 0, (n - x) * sigmoid(logit), 0 },
		tails:        func(x, n, logit, _ float64) (float64, float64) { return binomialTails(x, n, logOddsSplit(logit)) },
		kernel:       binomialLogitKernel,
		counting:     logChoose,
		sampleKernel: sampleBinomialLogits,
		prepare:      binomialLogitSum,
	})
}

func binomialLogitMoments(n, logit, _ float64) (float64, float64) {
	return n * sigmoid(logit), math.Sqrt(n * sigmoid(logit) * sigmoid(-logit))
}

func binomialLogitKernel(e *evaluation, s *Scratch) {
	x, n, logit := e.operand(atX), e.operand(0), e.operand(1)
	kernel := s.sub(s.mul(x, logit), s.mul(n, s.softplus(logit)))
	const mostLogit = 50 // beyond it the two terms of the kernel cancel too many digits
	kernel = s.where(s.constant(mostLogit), logit, kernel)
	if e.accept(s, s.add(kernel, e.counting(s))) {
		e.emit(1, s.sub(x, s.mul(n, s.sigmoid(logit))))
	}
}

// binomialLogitSum prepares outcomes whose trials are known, and of moderate number.
func binomialLogitSum(n int, x column, known []column, s *Scratch) preparedSum {
	if known[0] == nil {
		return nil
	}
	orderings, misses := total(logChoose(x, known[0], s), n), slices.Clone(s.sub(known[0], x))
	if !(math.Abs(orderings) <= huge) {
		return nil
	}
	return func(logit, dLogit column, _ *Scratch) (float64, bool) {
		if len(logit) != n || !(vec.Dot(logit, logit) <= huge) {
			return 0, false
		}
		return orderings + vec.BinomialLogitSum(n, x, misses, logit, dLogit), true
	}
}
