package dist

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/running/vec"
)

// InvGamma is the reciprocal of a gamma. It has a shape and a scale.
const InvGamma Family = 7

func init() {
	define(InvGamma, law{
		name: "invgamma", params: []param{positive("shape"), positive("scale").as(isScale)}, hi: inf,
		logProb: func(x, shape, scale, _ float64) float64 {
			if x == 0 {
				return negInf
			}
			logX := log(x)
			return gammaTerm(shape, scale/x, math.Log(scale)-logX) - logX
		},
		grad: func(x, shape, scale, _ float64) (dx, dShape, dScale, _ float64) {
			return invGammaSlope(x, shape, scale, 0), math.Log(scale) - log(x) - digamma(shape), shape/scale - 1/x, 0
		},
		slope: invGammaSlope,
		sample: func(r *rand.Rand, shape, scale, _ float64) float64 {
			if shape >= 1 {
				return max(scale/gammaVariate(r, shape), tiny)
			}
			return max(math.Exp(math.Log(scale)-logGammaVariate(r, shape)), tiny)
		},
		moments: func(shape, scale, _ float64) (float64, float64) {
			mean := scale / max(shape-1, 0)
			return mean, mean / math.Sqrt(max(shape-2, 0))
		},
		tails: func(x, shape, scale, _ float64) (lower, upper float64) {
			upper, lower = incompleteGamma(shape, scale/x, logRatio(scale, x))
			return lower, upper
		},
		conjugates: []conjugate{
			{1, Gamma, func(x, shape, _, _ float64) (float64, float64) { return shape, 1 / x }},
		},
		outline: func(shape, scale, _ float64) outline { return outline{power: -shape - 1, inverse: scale} },
		kernel:  invGammaKernel,
		sampleKernel: func(dst, shape, scale, _ column, r *vec.Rand, s *Scratch) {
			copy(dst, s.insidePositive(s.div(s.wherePositive(scale), s.gammas(r, len(dst), shape))))
		},
	})
}

func invGammaSlope(x, shape, scale, _ float64) float64 { return (scale/x - shape - 1) / x }

func invGammaKernel(e *evaluation, s *Scratch) {
	x, shape, scale := e.operand(atX), e.operand(0), e.operand(1)
	logX, logScale, ratio, power := s.log(x), s.log(scale), s.div(scale, x), s.affine(-1, shape, -1)
	constant := s.sub(s.mul(shape, logScale), s.lgamma(shape))
	if !e.accept(s, s.sub(s.mulAdd(power, logX, constant), ratio)) {
		return
	}
	if e.wants(atX) {
		e.emit(atX, s.div(s.add(ratio, power), x))
	}
	if e.wants(0) {
		e.emit(0, s.sub(s.sub(logScale, s.digamma(shape)), logX))
	}
	if e.wants(1) {
		e.emit(1, s.sub(s.div(shape, scale), s.reciprocal(x)))
	}
}
