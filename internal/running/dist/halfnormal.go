package dist

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/running/vec"
)

// HalfNormal is the size of a normal around 0. It has a scale.
const HalfNormal Family = 2

func init() {
	define(HalfNormal, law{
		name: "halfnormal", params: []param{positive("scale").as(isScale)}, hi: inf,
		logProb: func(x, scale, _, _ float64) float64 { return math.Ln2 + normalLogProb(x, scale) },
		grad: func(x, scale, _, _ float64) (dx, dScale, _, _ float64) {
			z := x / scale
			return -z / scale, (z*z - 1) / scale, 0, 0
		},
		sample: func(r *rand.Rand, scale, _, _ float64) float64 { return scale * math.Abs(r.NormFloat64()) },
		moments: func(scale, _, _ float64) (float64, float64) {
			return scale * math.Sqrt(2/math.Pi), scale * math.Sqrt(1-2/math.Pi)
		},
		tails: func(x, scale, _, _ float64) (float64, float64) {
			z := x / scale
			switch {
			case z < linearBelow:
				return fromLower(logRatio(x, scale) + math.Ln2 - halfLog2Pi)
			case z < 1:
				return fromLower(log(math.Erf(z / math.Sqrt2)))
			}
			_, upper := normalTails(z)
			return fromUpper(upper + math.Ln2)
		},
		outline: func(scale, _, _ float64) outline { return outline{perScale: 1 / scale} },
		kernel:  halfNormalKernel,
		sampleKernel: func(dst, scale, _, _ column, r *vec.Rand, s *Scratch) {
			r.NormalAffine(dst, s.constant(0), scale)
			vec.Abs(dst, dst)
		},
		tailKernels: [2]func(*evaluation, *Scratch){1: halfNormalTail.kernel(1)},
	})
}

func halfNormalKernel(e *evaluation, s *Scratch) {
	x, sd := e.operand(atX), e.operand(0)
	scale := s.reciprocal(sd)
	z := s.mul(x, scale)
	square := s.mul(z, z)
	logp := s.mulAdd(s.constant(-0.5), square, s.affine(-1, s.log(sd), math.Ln2-halfLog2Pi))
	if !e.accept(s, s.whereAbove(x, belowZero, logp)) {
		return
	}
	e.emit(atX, s.mul(z, s.affine(-1, scale, 0)))
	if e.wants(0) {
		e.emit(0, s.mul(s.affine(1, square, -1), scale))
	}
}
