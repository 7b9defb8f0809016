package dist

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/running/vec"
)

// Cauchy has a location and a scale.
const Cauchy Family = 10

func init() {
	define(Cauchy, law{
		name: "cauchy", params: []param{finite("location").as(isLocation), positive("scale").as(isScale)}, lo: negInf, hi: inf,
		logProb: func(x, loc, scale, _ float64) float64 { return cauchyLogProb(x-loc, scale) },
		grad: func(x, loc, scale, _ float64) (dx, dLoc, dScale, _ float64) {
			dLoc, pull := studentPull(x-loc, scale, 1)
			return -dLoc, dLoc, (pull - 1) / scale, 0
		},
		sample: func(r *rand.Rand, loc, scale, _ float64) float64 {
			return loc + scale*math.Tan(math.Pi*(r.Float64()-0.5))
		},
		moments: func(_, _, _ float64) (float64, float64) { return nan, nan },
		tails: func(x, loc, scale, _ float64) (float64, float64) {
			return symmetric(x-loc, logAngle(scale, math.Abs(x-loc))-logPi)
		},
		quantile: func(u, loc, scale, _ float64) float64 {
			if math.Abs(u-0.5) < 0.25 {
				return loc + scale*math.Tan(math.Pi*(u-0.5))
			}
			return loc + math.Copysign(scale/math.Tan(math.Pi*min(u, 1-u)), u-0.5)
		},
		outline: func(loc, scale, _ float64) outline { return outline{centre: loc, perScale: 1 / scale, tail: 1} },
		kernel:  func(e *evaluation, s *Scratch) { e.acceptStudent(s, s.constant(1), s.constant(-logPi)) },
		sampleKernel: func(dst, loc, scale, _ column, r *vec.Rand, s *Scratch) {
			vec.MulAdd(dst, s.cauchys(r, len(dst)), s.wherePositive(scale), loc)
		},
		tailKernels: cauchyTail(math.Pi).symmetric(),
	})
}

func cauchyLogProb(d, scale float64) float64 {
	return -logPi - math.Log(scale) - log1pSquare(d, scale, 1)
}

// logAngle returns log atan(a/b) for a, b >= 0, without underflow.
func logAngle(a, b float64) float64 {
	if a/b < linearBelow {
		return logRatio(a, b)
	}
	return math.Log(math.Atan2(a, b))
}

func (s *Scratch) cauchys(r *vec.Rand, n int) column { return s.div(s.normals(r, n), s.normals(r, n)) }
