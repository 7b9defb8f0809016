package dist

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/running/vec"
)

// Logistic has a location and a scale.
const Logistic Family = 13

func init() {
	define(Logistic, law{
		name: "logistic", lo: negInf, hi: inf,
		params: []param{finite("location").as(isLocation | isConcave), positive("scale").as(isScale)},
		logProb: func(x, loc, scale, _ float64) float64 {
			z := math.Abs(x-loc) / scale
			return -z - 2*softplus(-z) - math.Log(scale)
		},
		grad: func(x, loc, scale, _ float64) (dx, dLoc, dScale, _ float64) {
			z := (x - loc) / scale
			t := math.Tanh(z / 2)
			return -t / scale, t / scale, (z*t - 1) / scale, 0
		},
		sample: func(r *rand.Rand, loc, scale, _ float64) float64 {
			u := max(r.Float64(), 0x1p-54)
			return loc + scale*math.Log(u/(1-u))
		},
		moments: func(loc, scale, _ float64) (float64, float64) { return loc, scale * math.Pi / math.Sqrt(3) },
		tails: func(x, loc, scale, _ float64) (float64, float64) {
			z := (x - loc) / scale
			return -softplus(-z), -softplus(z)
		},
		quantile: func(u, loc, scale, _ float64) float64 { return loc + scale*log(u/(1-u)) },
		kernel:   logisticKernel,
		sampleKernel: func(dst, loc, scale, _ column, r *vec.Rand, s *Scratch) {
			u := s.uniforms(r, len(dst))
			vec.MulAdd(dst, s.log(s.div(u, s.affine(-1, u, 1))), s.wherePositive(scale), loc)
		},
		tailKernels: logisticTail.symmetric(),
	})
}

func logisticKernel(e *evaluation, s *Scratch) {
	scale := s.reciprocal(e.operand(1))
	z := s.mul(s.sub(e.operand(atX), e.operand(0)), scale)
	inward := s.affine(-1, s.abs(z), 0)
	if e.accept(s, s.mulAdd(s.constant(-2), s.softplus(inward), s.sub(inward, s.log(e.operand(1))))) {
		e.emitStandardised(s, z, s.tanh(s.affine(0.5, z, 0)), scale)
	}
}
