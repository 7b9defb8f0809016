package dist

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/running/vec"
)

// Beta has two shapes.
const Beta Family = 8

func init() {
	define(Beta, law{
		name: "beta", params: []param{positive("first shape"), positive("second shape")}, hi: 1,
		logProb: func(x, a, b, _ float64) float64 { return betaLogProb(a, b, log(x), math.Log1p(-x)) },
		grad: func(x, a, b, _ float64) (dx, da, db, _ float64) {
			both := digamma(a + b)
			return betaSlope(x, a, b, 0), log(x) + both - digamma(a), math.Log1p(-x) + both - digamma(b), 0
		},
		slope:        betaSlope,
		sample:       func(r *rand.Rand, a, b, _ float64) float64 { return clamp(betaVariate(r, a, b), tiny, belowOne) },
		moments:      betaMoments,
		tails:        func(x, a, b, _ float64) (float64, float64) { return incompleteBeta(a, b, probabilitySplit(x)) },
		outline:      func(a, b, _ float64) outline { return outline{power: a - 1, complement: b - 1, upper: 1} },
		kernel:       betaKernel,
		sampleKernel: func(dst, a, b, _ column, r *vec.Rand, s *Scratch) { s.betas(dst, r, a, b) },
	})
}

// betaLogProb returns the log density at x, given the logarithms of x and of y = 1 - x.
func betaLogProb(a, b, logX, logY float64) float64 {
	switch {
	case logX == negInf:
		return atZero(a, math.Log(b))
	case logY == negInf:
		return atZero(b, math.Log(a))
	}
	return betaTerm(a, b, logX, logY) - logX - logY
}

// betaTerm returns log(x^a y^b / B(a, b)).
func betaTerm(a, b, logX, logY float64) float64 {
	small, large := min(a, b), max(a, b)
	return binomialTerm(a, b, logX, logY) + math.Log(small/(1+small/large))
}

func betaMoments(a, b, _ float64) (mean, sd float64) {
	p, q := 1/(1+b/a), 1/(1+a/b)
	return p, math.Sqrt(p * q / (a + b + 1))
}

func betaSlope(x, a, b, _ float64) float64 { return over(a-1, x) - over(b-1, 1-x) }

func betaKernel(e *evaluation, s *Scratch) {
	x := e.operand(atX)
	if e.acceptBeta(s, s.log(x), s.log1p(s.affine(-1, x, 0)), s.constant(0)) && e.wants(atX) {
		powerX, powerY := s.affine(1, e.operand(0), -1), s.affine(1, e.operand(1), -1)
		e.emit(atX, s.sub(s.div(powerX, x), s.div(powerY, s.affine(-1, x, 1))))
	}
}

// acceptBeta scores a beta that is stretched to some width, and emits the gradients
// of its shapes, which are parameters 0 and 1. It reports what accept does.
func (e *evaluation) acceptBeta(s *Scratch, logX, logY, logWidth column) bool {
	a, b := e.operand(0), e.operand(1)
	both := s.add(a, b)
	constant := s.sub(s.sub(s.lgamma(both), s.add(s.lgamma(a), s.lgamma(b))), logWidth)
	if !e.accept(s, s.mulAdd(s.affine(1, a, -1), logX, s.mulAdd(s.affine(1, b, -1), logY, constant))) {
		return false
	}
	if e.wants(0) || e.wants(1) {
		shared := s.digamma(both)
		e.emit(0, s.add(logX, s.sub(shared, s.digamma(a))))
		e.emit(1, s.add(logY, s.sub(shared, s.digamma(b))))
	}
	return true
}

func betaVariate(r *rand.Rand, a, b float64) float64 {
	if a >= 1 && b >= 1 {
		x := gammaVariate(r, a)
		return 1 / (1 + gammaVariate(r, b)/x)
	}
	return sigmoid(logGammaVariate(r, a) - logGammaVariate(r, b))
}

// betas draws a column, with NaN where gammas has it.
func (s *Scratch) betas(dst column, r *vec.Rand, a, b column) {
	x := s.gammas(r, len(dst), a)
	vec.Min(dst, s.insidePositive(s.div(x, s.add(x, s.gammas(r, len(dst), b)))), s.constant(belowOne))
}
