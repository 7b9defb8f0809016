package dist

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/running/vec"
)

// Pareto has a minimum and a shape.
const Pareto Family = 29

func init() {
	define(Pareto, law{
		name: "pareto", params: []param{positive("minimum").as(isLower | isScale), positive("shape")}, hi: inf,
		logProb: func(x, least, shape, _ float64) float64 {
			if x < least {
				return negInf
			}
			return math.Log(shape) - log(x) - shape*logRatio(x, least)
		},
		grad: func(x, least, shape, _ float64) (dx, dLeast, dShape, _ float64) {
			return -(shape + 1) / x, shape / least, 1/shape - logRatio(x, least), 0
		},
		sample: func(r *rand.Rand, least, shape, _ float64) float64 { return least * math.Exp(r.ExpFloat64()/shape) },
		moments: func(least, shape, _ float64) (float64, float64) {
			mean := least * (shape / max(shape-1, 0))
			return mean, mean / math.Sqrt(shape*max(shape-2, 0))
		},
		drift: func(x, least, shape, _ float64) (_, _, _ float64) { return 0, -x * logRatio(x, least) / shape, 0 },
		tails: func(x, least, shape, _ float64) (float64, float64) {
			growth := logRatio(x, least)
			return fromHazard(shape*growth, log(shape)+log(growth))
		},
		quantile: func(u, least, shape, _ float64) float64 { return least * math.Exp(-math.Log1p(-u)/shape) },
		conjugates: []conjugate{
			{1, Gamma, func(x, least, _, _ float64) (float64, float64) { return 1, logRatio(x, least) }},
		},
		kernel: paretoKernel,
		sampleKernel: func(dst, least, shape, _ column, r *vec.Rand, s *Scratch) {
			vec.Mul(dst, s.wherePositive(least), s.exp(s.div(s.exponentials(r, len(dst)), s.wherePositive(shape))))
		},
		tailKernels: [2]func(*evaluation, *Scratch){1: paretoSurvivalKernel},
	})
}

func paretoKernel(e *evaluation, s *Scratch) {
	x, least, shape := e.operand(atX), e.operand(0), e.operand(1)
	growth := s.log1p(s.div(s.sub(x, least), s.wherePositive(least)))
	logp := s.sub(s.sub(s.log(shape), s.log(least)), s.mul(s.affine(1, shape, 1), growth))
	if !e.accept(s, s.where(x, least, logp)) {
		return
	}
	if e.wants(atX) {
		e.emit(atX, s.div(s.affine(-1, shape, -1), x))
	}
	if e.wantsParams() {
		e.emit(0, s.div(shape, least))
		e.emit(1, s.sub(s.reciprocal(shape), growth))
	}
}
