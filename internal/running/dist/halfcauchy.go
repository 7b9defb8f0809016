package dist

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/running/vec"
)

// HalfCauchy is the size of a Cauchy around 0. It has a scale.
const HalfCauchy Family = 11

func init() {
	define(HalfCauchy, law{
		name: "halfcauchy", params: []param{positive("scale").as(isScale)}, hi: inf,
		logProb: func(x, scale, _, _ float64) float64 { return math.Ln2 + cauchyLogProb(x, scale) },
		grad: func(x, scale, _, _ float64) (dx, dScale, _, _ float64) {
			dLoc, pull := studentPull(x, scale, 1)
			return -dLoc, (pull - 1) / scale, 0, 0
		},
		sample:  func(r *rand.Rand, scale, _, _ float64) float64 { return scale * math.Tan(math.Pi/2*r.Float64()) },
		moments: func(_, _, _ float64) (float64, float64) { return inf, inf },
		tails: func(x, scale, _, _ float64) (float64, float64) {
			return fromSmaller(logAngle(x, scale)+math.Ln2-logPi, logAngle(scale, x)+math.Ln2-logPi)
		},
		quantile: func(u, scale, _, _ float64) float64 {
			if u < 0.5 {
				return scale * math.Tan(math.Pi/2*u)
			}
			return scale / math.Tan(math.Pi/2*(1-u))
		},
		outline: func(scale, _, _ float64) outline { return outline{perScale: 1 / scale, tail: 1} },
		kernel: func(e *evaluation, s *Scratch) {
			e.acceptStudent(s, s.constant(1), s.whereAbove(e.operand(atX), belowZero, s.constant(math.Ln2-logPi)))
		},
		sampleKernel: func(dst, scale, _, _ column, r *vec.Rand, s *Scratch) {
			vec.Abs(dst, s.mul(s.cauchys(r, len(dst)), s.wherePositive(scale)))
		},
		tailKernels: [2]func(*evaluation, *Scratch){1: cauchyTail(math.Pi / 2).kernel(1)},
	})
}
