package dist

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/running/vec"
)

// ChiSquare has degrees of freedom. It is a gamma with half that shape, and rate 1/2.
const ChiSquare Family = 28

func init() {
	define(ChiSquare, law{
		name: "chisquare", hi: inf,
		params:  []param{{name: "degrees of freedom", lo: tiny, hi: huge, must: "positive and finite"}},
		logProb: func(x, nu, _, _ float64) float64 { return gammaLogProb(x, nu/2, 0.5, 0) },
		grad: func(x, nu, _, _ float64) (dx, dNu, _, _ float64) {
			return gammaSlope(x, nu/2, 0.5, 0), (log(x) - math.Ln2 - digamma(nu/2)) / 2, 0, 0
		},
		slope:   func(x, nu, _, _ float64) float64 { return gammaSlope(x, nu/2, 0.5, 0) },
		sample:  func(r *rand.Rand, nu, _, _ float64) float64 { return sampleGamma(r, nu/2, 0.5, 0) },
		moments: func(nu, _, _ float64) (float64, float64) { return nu, math.Sqrt2 * math.Sqrt(nu) },
		tails:   func(x, nu, _, _ float64) (float64, float64) { return incompleteGamma(nu/2, x/2, log(x)-math.Ln2) },
		kernel:  chiSquareKernel,
		sampleKernel: func(dst, nu, _, _ column, r *vec.Rand, s *Scratch) {
			copy(dst, s.insidePositive(s.affine(2, s.gammas(r, len(dst), s.affine(0.5, nu, 0)), 0)))
		},
	})
}

func chiSquareKernel(e *evaluation, s *Scratch) {
	half, shape := s.affine(0.5, e.operand(atX), 0), s.affine(0.5, e.operand(0), 0)
	logHalf, power := s.log(half), s.affine(1, shape, -1)
	if !e.accept(s, s.sub(s.mulAdd(power, logHalf, s.affine(-1, s.lgamma(shape), -math.Ln2)), half)) {
		return
	}
	if e.wants(atX) {
		e.emit(atX, s.affine(0.5, s.div(power, half), -0.5))
	}
	if e.wants(0) {
		e.emit(0, s.affine(0.5, s.sub(logHalf, s.digamma(shape)), 0))
	}
}
