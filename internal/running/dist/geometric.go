package dist

import (
	"math"
	"math/rand/v2"
)

// Geometric counts the failures before a success, which has a probability.
const Geometric Family = 22

func init() {
	define(Geometric, law{
		name: "geometric", discrete: true, hi: inf,
		params:  []param{{name: "probability", lo: math.SmallestNonzeroFloat64, hi: 1, must: "above 0 and at most 1"}},
		logProb: func(x, p, _, _ float64) float64 { return math.Log(p) + times(x, math.Log1p(-p)) },
		grad:    func(x, p, _, _ float64) (_, dp, _, _ float64) { return 0, 1/p - over(x, 1-p), 0, 0 },
		sample:  func(r *rand.Rand, p, _, _ float64) float64 { return math.Floor(r.ExpFloat64() / -math.Log1p(-p)) },
		moments: func(p, _, _ float64) (float64, float64) { return (1 - p) / p, math.Sqrt(1-p) / p },
		drift:   func(x, p, _, _ float64) (_, _, _ float64) { return -(x + 1) / p, 0, 0 },
		tails:   func(x, p, _, _ float64) (float64, float64) { return fromUpper((x + 1) * math.Log1p(-p)) },
		conjugates: []conjugate{
			{0, Beta, func(x, _, _, _ float64) (float64, float64) { return 1, x }},
		},
		kernel:       geometricKernel,
		sampleKernel: sampleGeometrics,
	})
}

func geometricKernel(e *evaluation, s *Scratch) {
	x, p := e.operand(atX), e.operand(0)
	logp := s.mulAdd(x, s.log1p(s.affine(-1, p, 0)), s.log(p))
	if e.accept(s, s.whereFinite(s.logFactorial(x), logp)) { // which is NaN unless x is a count
		e.emit(0, s.sub(s.reciprocal(p), s.div(x, s.affine(-1, p, 1))))
	}
}
