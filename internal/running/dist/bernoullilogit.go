package dist

import (
	"math/rand/v2"
	"slices"

	"github.com/metappl/metappl/internal/running/vec"
)

// BernoulliLogit has the log odds of a 1.
const BernoulliLogit Family = 16

func init() {
	define(BernoulliLogit, law{
		name: "bernoulli_logit", params: []param{logOdds}, discrete: true, unordered: true, hi: 1,
		logProb: func(x, logit, _, _ float64) float64 { return -softplus((1 - 2*x) * logit) },
		grad: func(x, logit, _, _ float64) (_, dLogit, _, _ float64) {
			sign := 2*x - 1
			return 0, sign * sigmoid(-sign*logit), 0, 0
		},
		sample:  func(r *rand.Rand, logit, _, _ float64) float64 { return indicator(r.Float64() < sigmoid(logit)) },
		moments: func(logit, _, _ float64) (float64, float64) { return binomialLogitMoments(1, logit, 0) },
		drift:   func(_, logit, _, _ float64) (_, _, _ float64) { return sigmoid(logit), 0, 0 },
		tails:   func(_, logit, _, _ float64) (float64, float64) { return -softplus(logit), -softplus(-logit) },
		kernel:  bernoulliLogitKernel,
		sampleKernel: func(dst, logit, _, _ column, r *vec.Rand, s *Scratch) {
			vec.Greater(dst, s.sigmoid(logit), s.uniforms(r, len(dst)))
			copy(dst, s.whereFinite(logit, dst))
		},
		prepare: binarySum,
	})
}

func bernoulliLogitKernel(e *evaluation, s *Scratch) {
	x, logit := e.operand(atX), e.operand(0)
	against := s.mul(s.affine(-2, x, 1), logit)
	logp := s.affine(-1, s.softplus(against), 0)
	if e.accept(s, s.whereBinary(x, s.whereFinite(logit, logp))) {
		e.emit(0, s.mul(s.affine(2, x, -1), s.sigmoid(against)))
	}
}

// binarySum prepares outcomes that are all 0 or 1.
func binarySum(n int, x column, _ []column, _ *Scratch) preparedSum {
	if slices.ContainsFunc(x, func(y float64) bool { return y*(1-y) != 0 }) {
		return nil
	}
	return func(logit, dLogit column, _ *Scratch) (float64, bool) {
		if len(logit) != n || !vec.AllFinite(logit) {
			return 0, false
		}
		return vec.BernoulliLogitSum(x, logit, dLogit), true
	}
}
