package dist

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/running/vec"
)

// Laplace has a location and a scale.
const Laplace Family = 12

func init() {
	define(Laplace, law{
		name: "laplace", lo: negInf, hi: inf,
		params:  []param{finite("location").as(isLocation | isConcave), positive("scale").as(isScale)},
		logProb: func(x, loc, scale, _ float64) float64 { return -math.Abs(x-loc)/scale - math.Log(scale) - math.Ln2 },
		grad: func(x, loc, scale, _ float64) (dx, dLoc, dScale, _ float64) {
			if x != loc {
				dLoc = math.Copysign(1/scale, x-loc)
			}
			return -dLoc, dLoc, (math.Abs(x-loc)/scale - 1) / scale, 0
		},
		sample: func(r *rand.Rand, loc, scale, _ float64) float64 {
			return loc + scale*math.Copysign(r.ExpFloat64(), r.Float64()-0.5)
		},
		moments: func(loc, scale, _ float64) (float64, float64) { return loc, math.Sqrt2 * scale },
		tails: func(x, loc, scale, _ float64) (float64, float64) {
			return symmetric(x-loc, -math.Abs(x-loc)/scale-math.Ln2)
		},
		quantile: func(u, loc, scale, _ float64) float64 {
			return loc + scale*math.Copysign(log(2*min(u, 1-u)), u-0.5)
		},
		conjugates: []conjugate{
			{1, InvGamma, func(x, loc, _, _ float64) (float64, float64) { return 1, math.Abs(x - loc) }},
		},
		kernel: laplaceKernel,
		sampleKernel: func(dst, loc, scale, _ column, r *vec.Rand, s *Scratch) {
			vec.MulAdd(dst, s.log(s.div(s.uniforms(r, len(dst)), s.uniforms(r, len(dst)))), s.wherePositive(scale), loc)
		},
		tailKernels: laplaceTail.symmetric(),
	})
}

func laplaceKernel(e *evaluation, s *Scratch) {
	residual, sd := s.sub(e.operand(atX), e.operand(0)), e.operand(1)
	scale := s.reciprocal(sd)
	z := s.mul(residual, scale)
	if e.accept(s, s.sub(s.affine(-1, s.log(sd), -math.Ln2), s.abs(z))) {
		e.emitStandardised(s, z, s.sign(residual), scale)
	}
}
