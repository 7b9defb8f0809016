package dist

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/running/vec"
)

// Bernoulli has the probability of a 1.
const Bernoulli Family = 15

func init() {
	define(Bernoulli, law{
		name: "bernoulli", params: []param{probability}, discrete: true, unordered: true, hi: 1,
		logProb: func(x, p, _, _ float64) float64 {
			if x == 1 {
				return math.Log(p)
			}
			return math.Log1p(-p)
		},
		grad:    func(x, p, _, _ float64) (_, dp, _, _ float64) { return 0, 1 / (p - (1 - x)), 0, 0 },
		sample:  func(r *rand.Rand, p, _, _ float64) float64 { return indicator(r.Float64() < p) },
		moments: func(p, _, _ float64) (float64, float64) { return p, math.Sqrt(p * (1 - p)) },
		drift:   func(_, p, _, _ float64) (_, _, _ float64) { return 1 / (1 - p), 0, 0 },
		tails:   func(_, p, _, _ float64) (float64, float64) { return math.Log1p(-p), log(p) },
		conjugates: []conjugate{
			{0, Beta, func(x, _, _, _ float64) (float64, float64) { return x, 1 - x }},
		},
		kernel: bernoulliKernel,
		sampleKernel: func(dst, p, _, _ column, r *vec.Rand, s *Scratch) {
			vec.Greater(dst, p, s.uniforms(r, len(dst)))
			copy(dst, s.whereProbability(p, dst))
		},
	})
}

func bernoulliKernel(e *evaluation, s *Scratch) {
	x, p := e.operand(atX), e.operand(0)
	signed := s.add(p, s.affine(1, x, -1)) // p for a success, and p - 1 for a failure
	logp := s.log(s.mul(signed, s.affine(2, x, -1)))
	if e.accept(s, s.whereBinary(x, s.whereProbability(p, logp))) {
		e.emit(0, s.reciprocal(signed))
	}
}

// whereProbability returns v where p is in [0, 1], and NaN elsewhere.
func (s *Scratch) whereProbability(p, v column) column {
	return s.where(s.constant(1+0x1p-52), p, s.whereAbove(p, belowZero, v))
}
