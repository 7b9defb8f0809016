package dist

import (
	"math"
	"math/rand/v2"
)

// DiscreteUniform is even over the whole numbers from a lower to an upper bound, both included.
const DiscreteUniform Family = 30

func init() {
	define(DiscreteUniform, law{
		name: "discrete_uniform", discrete: true, lo: negInf, hi: inf,
		params: []param{integer("lower bound").as(isLower), integer("upper bound").as(isUpper)},
		logProb: func(x, lo, hi, _ float64) float64 {
			if x < lo || x > hi {
				return negInf
			}
			return -math.Log1p(hi - lo)
		},
		grad: flatGrad,
		sample: func(r *rand.Rand, lo, hi, _ float64) float64 {
			return float64(int64(lo) + r.Int64N(int64(hi)-int64(lo)+1))
		},
		moments: func(lo, hi, _ float64) (float64, float64) {
			return (lo + hi) / 2, math.Sqrt((hi - lo) * (hi - lo + 2) / 12)
		},
		tails: func(x, lo, hi, _ float64) (float64, float64) {
			at := splitOf(x-lo+1, hi-x)
			return at.logX, at.logY
		},
	})
}

// integer is a parameter that is whole, and small enough that float64 has every whole number up to it.
func integer(name string) param {
	return param{name: name, lo: -1 << 53, hi: 1 << 53, whole: true, must: "a whole number, at most 2^53 in size"}
}
