package dist

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/running/vec"
)

// ScaledBeta is a beta stretched from 0 to an upper bound. An element of a Dirichlet
// has it, given the earlier ones.
const ScaledBeta Family = 26

func init() {
	define(ScaledBeta, law{
		name: "scaled_beta", hi: inf,
		params: []param{positive("first shape"), positive("second shape"), positive("upper bound").as(isUpper | isScale)},
		logProb: func(x, a, b, upper float64) float64 {
			if x > upper {
				return negInf
			}
			at := splitOf(x, upper-x)
			return betaLogProb(a, b, at.logX, at.logY) - math.Log(upper)
		},
		grad: func(x, a, b, upper float64) (dx, da, db, dUpper float64) {
			at, both := splitOf(x, upper-x), digamma(a+b)
			dUpper = over(b-1, upper-x) - (a+b-1)/upper
			return scaledBetaSlope(x, a, b, upper), at.logX + both - digamma(a), at.logY + both - digamma(b), dUpper
		},
		slope: scaledBetaSlope,
		sample: func(r *rand.Rand, a, b, upper float64) float64 {
			return min(max(upper*betaVariate(r, a, b), min(tiny, upper/2)), math.Nextafter(upper, 0))
		},
		moments: func(a, b, upper float64) (float64, float64) {
			mean, sd := betaMoments(a, b, 0)
			return upper * mean, upper * sd
		},
		tails:   func(x, a, b, upper float64) (float64, float64) { return incompleteBeta(a, b, splitOf(x, upper-x)) },
		outline: func(a, b, upper float64) outline { return outline{power: a - 1, complement: b - 1, upper: upper} },
		kernel:  scaledBetaKernel,
		sampleKernel: func(dst, a, b, upper column, r *vec.Rand, s *Scratch) {
			s.betas(dst, r, a, b)
			vec.Mul(dst, dst, upper)
			copy(dst, s.where(upper, dst, s.whereAbove(dst, tiny, dst)))
		},
	})
}

func scaledBetaSlope(x, a, b, upper float64) float64 { return over(a-1, x) - over(b-1, upper-x) }

func scaledBetaKernel(e *evaluation, s *Scratch) {
	x, a, b, upper := e.operand(atX), e.operand(0), e.operand(1), e.operand(2)
	rest, logUpper := s.sub(upper, x), s.log(upper)
	if !e.acceptBeta(s, s.sub(s.log(x), logUpper), s.sub(s.log(rest), logUpper), logUpper) {
		return
	}
	dRest := s.div(s.affine(1, b, -1), rest)
	if e.wants(atX) {
		e.emit(atX, s.sub(s.div(s.affine(1, a, -1), x), dRest))
	}
	if e.wants(2) {
		e.emit(2, s.sub(dRest, s.div(s.affine(1, s.add(a, b), -1), upper)))
	}
}
