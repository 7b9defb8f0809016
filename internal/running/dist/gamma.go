package dist

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/running/vec"
)

// Gamma has a shape and a rate.
const Gamma Family = 6

func init() {
	define(Gamma, law{
		name: "gamma", params: []param{positive("shape"), positive("rate")}, hi: inf,
		logProb: gammaLogProb,
		grad: func(x, shape, rate, _ float64) (dx, dShape, dRate, _ float64) {
			return gammaSlope(x, shape, rate, 0), math.Log(rate) + log(x) - digamma(shape), shape/rate - x, 0
		},
		slope:   gammaSlope,
		sample:  sampleGamma,
		moments: func(shape, rate, _ float64) (float64, float64) { return shape / rate, math.Sqrt(shape) / rate },
		drift:   func(x, _, rate, _ float64) (_, _, _ float64) { return nan, -x / rate, 0 },
		tails: func(x, shape, rate, _ float64) (float64, float64) {
			return incompleteGamma(shape, rate*x, log(rate)+log(x))
		},
		conjugates: []conjugate{
			{1, Gamma, func(x, shape, _, _ float64) (float64, float64) { return shape, x }},
		},
		outline: func(shape, rate, _ float64) outline { return outline{power: shape - 1, rate: rate} },
		kernel:  gammaKernel,
		sampleKernel: func(dst, shape, rate, _ column, r *vec.Rand, s *Scratch) {
			copy(dst, s.insidePositive(s.div(s.gammas(r, len(dst), shape), s.wherePositive(rate))))
		},
	})
}

func gammaLogProb(x, shape, rate, _ float64) float64 {
	if x == 0 {
		return atZero(shape, math.Log(rate))
	}
	logX := log(x)
	return gammaTerm(shape, rate*x, math.Log(rate)+logX) - logX
}

// gammaTerm returns log(y^shape exp(-y) / Γ(shape)).
func gammaTerm(shape, y, logY float64) float64 { return poissonTerm(shape, y, logY) + math.Log(shape) }

func gammaSlope(x, shape, rate, _ float64) float64 { return over(shape-1, x) - rate }

func gammaKernel(e *evaluation, s *Scratch) {
	x, shape, rate := e.operand(atX), e.operand(0), e.operand(1)
	logX, logRate, power := s.log(x), s.log(rate), s.affine(1, shape, -1)
	constant := s.sub(s.mul(shape, logRate), e.ofShape(s, shape, func() column { return s.lgamma(shape) }))
	if !e.accept(s, s.sub(s.mulAdd(power, logX, constant), s.mul(rate, x))) {
		return
	}
	if e.wants(atX) {
		e.emit(atX, s.sub(s.div(power, x), rate))
	}
	if e.wants(0) {
		e.emit(0, s.add(logX, s.sub(logRate, s.digamma(shape))))
	}
	if e.wants(1) {
		e.emit(1, s.sub(s.div(shape, rate), x))
	}
}

func sampleGamma(r *rand.Rand, shape, rate, _ float64) float64 {
	if shape >= 1 {
		return max(gammaVariate(r, shape)/rate, tiny)
	}
	return max(math.Exp(logGammaVariate(r, shape)-math.Log(rate)), tiny)
}

// gammaVariate draws from a gamma with rate 1 and shape at least 1, following
// Marsaglia and Tsang, "A Simple Method for Generating Gamma Variables".
func gammaVariate(r *rand.Rand, shape float64) float64 {
	d := shape - 1.0/3
	c := 1 / (3 * math.Sqrt(d))
	for {
		z := r.NormFloat64()
		v := 1 + c*z
		if v <= 0 {
			continue
		}
		v = v * v * v
		u, zz := r.Float64(), z*z
		if u < 1-0.0331*zz*zz || math.Log(u) < 0.5*zz+d*(1-v+math.Log(v)) {
			return d * v
		}
	}
}

// logGammaVariate draws the logarithm of a gamma with rate 1. For a small shape
// the gamma itself would often round to 0.
func logGammaVariate(r *rand.Rand, shape float64) float64 {
	return max(math.Log(gammaVariate(r, shape+1))-r.ExpFloat64()/shape, -huge)
}

// gammas is one round of gammaVariate: NaN where the proposal is rejected, or
// the shape is out of the method's range.
func (s *Scratch) gammas(r *vec.Rand, n int, shape column) column {
	const mostShape = 1e9 // beyond it rounding spoils the test of a proposal
	d := s.where(s.constant(mostShape), shape, s.whereAbove(shape, belowOne, s.affine(1, shape, -1.0/3)))
	z := s.normals(r, n)
	root := s.mulAdd(z, s.div(s.constant(1.0/3), s.sqrt(d)), s.constant(1))
	v := s.mul(root, s.mul(root, root))
	logRatio := s.mulAdd(d, s.add(s.affine(-1, v, 1), s.log(v)), s.mul(z, s.affine(0.5, z, 0)))
	return s.where(logRatio, s.log(s.uniforms(r, n)), s.mul(d, v))
}
