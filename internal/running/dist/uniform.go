package dist

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/running/vec"
)

// Uniform has a lower and an upper bound.
const Uniform Family = 4

func init() {
	define(Uniform, law{
		name: "uniform", params: []param{finite("lower bound").as(isLower), finite("upper bound").as(isUpper)}, lo: negInf, hi: inf,
		logProb: func(x, lo, hi, _ float64) float64 {
			switch {
			case x < lo || x > hi:
				return negInf
			case hi-lo > huge:
				return -math.Log(hi/2-lo/2) - math.Ln2
			}
			return -math.Log(hi - lo)
		},
		grad:    func(_, lo, hi, _ float64) (dx, dLo, dHi, _ float64) { return 0, 1 / (hi - lo), -1 / (hi - lo), 0 },
		sample:  func(r *rand.Rand, lo, hi, _ float64) float64 { return between(r.Float64(), lo, hi) },
		moments: func(lo, hi, _ float64) (float64, float64) { return lo/2 + hi/2, (hi/2 - lo/2) / math.Sqrt(3) },
		drift:   func(x, lo, hi, _ float64) (_, _, _ float64) { return (hi - x) / (hi - lo), (x - lo) / (hi - lo), 0 },
		tails: func(x, lo, hi, _ float64) (float64, float64) {
			if hi-lo > huge {
				x, lo, hi = x/2, lo/2, hi/2
			}
			return fromSmaller(logRatio(x-lo, hi-lo), logRatio(hi-x, hi-lo))
		},
		quantile: func(u, lo, hi, _ float64) float64 { return between(u, lo, hi) },
		outline:  func(_, _, _ float64) outline { return outline{} },
		kernel:   uniformKernel,
		sampleKernel: func(dst, lo, hi, _ column, r *vec.Rand, s *Scratch) {
			width := s.sub(hi, lo)
			vec.Min(dst, s.mulAdd(s.uniforms(r, len(dst)), width, lo), hi)
			copy(dst, s.whereFinite(width, s.whereAbove(width, 0, dst)))
		},
	})
}

// between returns the point a fraction u of the way from lo to hi.
func between(u, lo, hi float64) float64 { return clamp(lo*(1-u)+hi*u, lo, hi) }

func uniformKernel(e *evaluation, s *Scratch) {
	x, lo, hi := e.operand(atX), e.operand(0), e.operand(1)
	width := s.sub(hi, lo)
	if !e.accept(s, s.where(hi, x, s.where(x, lo, s.affine(-1, s.log(width), 0)))) || !e.wantsParams() {
		return
	}
	e.emit(0, s.reciprocal(width))
	e.emit(1, s.div(s.constant(-1), width))
}
