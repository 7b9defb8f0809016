package dist

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/running/vec"
)

// Exponential has a rate.
const Exponential Family = 5

func init() {
	define(Exponential, law{
		name: "exponential", params: []param{positive("rate")}, hi: inf,
		logProb:  func(x, rate, _, _ float64) float64 { return math.Log(rate) - rate*x },
		grad:     func(x, rate, _, _ float64) (dx, dRate, _, _ float64) { return -rate, 1/rate - x, 0, 0 },
		sample:   func(r *rand.Rand, rate, _, _ float64) float64 { return r.ExpFloat64() / rate },
		moments:  func(rate, _, _ float64) (float64, float64) { return 1 / rate, 1 / rate },
		tails:    func(x, rate, _, _ float64) (float64, float64) { return fromHazard(rate*x, log(rate)+log(x)) },
		quantile: func(u, rate, _, _ float64) float64 { return -math.Log1p(-u) / rate },
		drift:    func(x, rate, _, _ float64) (_, _, _ float64) { return -x / rate, 0, 0 },
		conjugates: []conjugate{
			{0, Gamma, func(x, _, _, _ float64) (float64, float64) { return 1, x }},
		},
		outline:     func(rate, _, _ float64) outline { return outline{rate: rate} },
		kernel:      exponentialKernel,
		tailKernels: [2]func(*evaluation, *Scratch){1: exponentialSurvivalKernel},
		sampleKernel: func(dst, rate, _, _ column, r *vec.Rand, s *Scratch) {
			vec.Div(dst, s.log(s.uniforms(r, len(dst))), s.affine(-1, s.wherePositive(rate), 0))
		},
	})
}

func exponentialSurvivalKernel(e *evaluation, s *Scratch) {
	x, fall := e.operand(atX), s.affine(-1, s.wherePositive(e.operand(0)), 0)
	if e.accept(s, s.whereAbove(x, 0, s.mul(fall, x))) {
		e.emit(atX, fall)
		e.emit(0, s.affine(-1, x, 0))
	}
}

func exponentialKernel(e *evaluation, s *Scratch) {
	x, rate := e.operand(atX), e.operand(0)
	dx := s.affine(-1, rate, 0)
	if !e.accept(s, s.whereAbove(x, belowZero, s.mulAdd(dx, x, s.log(rate)))) {
		return
	}
	e.emit(atX, dx)
	if e.wants(0) {
		e.emit(0, s.sub(s.reciprocal(rate), x))
	}
}
