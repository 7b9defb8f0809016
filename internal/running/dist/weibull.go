package dist

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/running/vec"
)

// Weibull has a shape and a scale.
const Weibull Family = 14

func init() {
	define(Weibull, law{
		name: "weibull", params: []param{positive("shape"), positive("scale").as(isScale)}, hi: inf,
		logProb: func(x, shape, scale, _ float64) float64 {
			if x == 0 {
				return atZero(shape, -math.Log(scale))
			}
			logX := log(x)
			t := min(shape*(logX-math.Log(scale)), huge)
			return math.Log(shape) - logX + t - math.Exp(t)
		},
		grad: func(x, shape, scale, _ float64) (dx, dShape, dScale, _ float64) {
			if x == 0 {
				return -1 / scale, negInf, -1 / scale, 0
			}
			logZ := log(x) - math.Log(scale)
			power := math.Exp(shape * logZ)
			return (shape - 1 - shape*power) / x, 1/shape + logZ*(1-power), shape * (power - 1) / scale, 0
		},
		sample: func(r *rand.Rand, shape, scale, _ float64) float64 {
			return max(scale*math.Exp(math.Log(r.ExpFloat64())/shape), tiny)
		},
		moments: func(shape, scale, _ float64) (float64, float64) {
			first, second := lgamma(1+1/shape), lgamma(1+2/shape)
			return scale * math.Exp(first), scale * math.Exp(second/2) * math.Sqrt(max(0, -math.Expm1(2*first-second)))
		},
		tails: func(x, shape, scale, _ float64) (float64, float64) {
			logHazard := shape * logRatio(x, scale)
			return fromHazard(math.Exp(logHazard), logHazard)
		},
		quantile:    func(u, shape, scale, _ float64) float64 { return scale * math.Pow(-math.Log1p(-u), 1/shape) },
		drift:       func(x, shape, scale, _ float64) (_, _, _ float64) { return -x * logRatio(x, scale) / shape, 0, 0 },
		kernel:      weibullKernel,
		counting:    func(x, _ column, s *Scratch) column { return s.log(x) },
		tailKernels: [2]func(*evaluation, *Scratch){1: weibullSurvivalKernel},
		sampleKernel: func(dst, shape, scale, _ column, r *vec.Rand, s *Scratch) {
			power := s.exp(s.div(s.log(s.exponentials(r, len(dst))), s.wherePositive(shape)))
			copy(dst, s.insidePositive(s.mul(power, s.wherePositive(scale))))
		},
	})
}

func weibullSurvivalKernel(e *evaluation, s *Scratch) {
	x, shape, scale := e.operand(atX), s.wherePositive(e.operand(0)), e.operand(1)
	logZ := s.sub(e.counting(s), s.log(scale))
	logp := s.affine(-1, s.exp(s.mul(shape, logZ)), 0)
	if !e.accept(s, s.whereFinite(logZ, logp)) {
		return
	}
	if e.wants(atX) {
		e.emit(atX, s.div(s.mul(shape, logp), x))
	}
	if e.wants(0) {
		e.emit(0, s.mul(logZ, logp))
	}
	if e.wants(1) {
		e.emit(1, s.mul(logp, s.div(s.affine(-1, shape, 0), scale)))
	}
}

func weibullKernel(e *evaluation, s *Scratch) {
	x, shape, scale := e.operand(atX), e.operand(0), e.operand(1)
	logX := e.counting(s)
	logZ := s.sub(logX, s.log(scale))
	logPower := s.mul(shape, logZ)
	power := s.exp(logPower)
	if !e.accept(s, s.sub(s.add(s.sub(s.log(shape), logX), logPower), power)) {
		return
	}
	excess := s.affine(1, power, -1)
	if e.wants(atX) {
		e.emit(atX, s.div(s.affine(-1, s.mul(shape, excess), -1), x))
	}
	if e.wants(0) {
		e.emit(0, s.sub(s.reciprocal(shape), s.mul(logZ, excess)))
	}
	if e.wants(1) {
		e.emit(1, s.div(s.mul(shape, excess), scale))
	}
}
