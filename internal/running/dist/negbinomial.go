package dist

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/running/vec"
)

// NegBinomial has a mean and a dispersion. Its variance is mean + mean²/dispersion.
const NegBinomial Family = 21

func init() {
	define(NegBinomial, law{
		name: "negbinomial", params: []param{nonNegative("mean"), positive("dispersion")}, discrete: true, hi: inf,
		logProb: func(x, mean, phi, _ float64) float64 {
			return binomialTerm(x, phi, -log1pRatio(phi, mean), -log1pRatio(mean, phi)) - log1pRatio(x, phi)
		},
		grad: func(x, mean, phi, _ float64) (_, dMean, dPhi, _ float64) {
			dPhi = digamma(x+phi) - digamma(phi) - log1pRatio(mean, phi) + (mean-x)/(mean+phi)
			return 0, over(x, mean) - (x+phi)/(mean+phi), dPhi, 0
		},
		sample: func(r *rand.Rand, mean, phi, _ float64) float64 {
			return poissonVariate(r, times(mean, sampleGamma(r, phi, phi, 0)))
		},
		moments:      func(mean, phi, _ float64) (float64, float64) { return mean, math.Sqrt(mean * (1 + mean/phi)) },
		drift:        func(x, mean, phi, _ float64) (_, _, _ float64) { return (x + phi) / (mean + phi), nan, 0 },
		tails:        func(x, mean, phi, _ float64) (float64, float64) { return incompleteBeta(phi, x+1, splitOf(phi, mean)) },
		kernel:       negBinomialKernel,
		counting:     logOrderings,
		sampleKernel: sampleNegBinomials,
	})
}

func negBinomialKernel(e *evaluation, s *Scratch) {
	x, mean, phi := e.operand(atX), e.operand(0), e.operand(1)
	ways, steps := e.negBinomialWays(s, x, phi)
	both := s.add(mean, phi)
	logQ := s.affine(-1, s.log1p(s.div(mean, phi)), 0)
	logp := s.mulAdd(x, s.log(s.div(mean, both)), s.mulAdd(phi, logQ, ways))
	if !e.accept(s, s.whereAbove(mean, 0, logp)) {
		return
	}
	if e.wants(0) {
		e.emit(0, s.sub(s.div(x, mean), s.div(s.add(x, phi), both)))
	}
	if !e.wants(1) {
		return
	}
	var slope column
	if steps != nil {
		slope = s.sumBelow(s.reciprocal(steps), x)
	} else {
		slope = s.sub(s.digamma(s.add(x, phi)), s.digamma(phi))
	}
	e.emit(1, s.add(s.add(slope, logQ), s.div(s.sub(mean, x), both)))
}

// negBinomialWays returns log(Γ(x + phi) / (Γ(phi) x!)). For small counts that share a
// dispersion it is a sum over the smaller counts k, and steps holds each phi + k.
func (e *evaluation) negBinomialWays(s *Scratch, x, phi column) (ways, steps column) {
	most := vec.MaxOf(x)
	if len(phi) != 1 || !(phi[0] > 0 && phi[0] < kernelGammaBelow && most >= 0 && most < 2*blockRows) {
		start := e.ofShape(s, phi, func() column { return s.lgamma(phi) })
		return s.sub(s.lgamma(s.add(x, phi)), s.add(start, e.counting(s))), nil
	}
	steps, counts := s.take(int(most)+1), s.take(int(most)+1)
	for k := range steps {
		steps[k], counts[k] = phi[0]+float64(k), float64(k+1)
	}
	return s.sumBelow(s.log(s.div(steps, counts)), x), steps
}

// sumBelow returns the sum of terms[:x], or NaN where x is not an index of terms,
// which it overwrites.
func (s *Scratch) sumBelow(terms []float64, x column) column {
	var sum float64
	for k, term := range terms {
		terms[k], sum = sum, sum+term
	}
	return s.lookUp(terms, x)
}

// lookUp returns table[x], or NaN where x is not an index.
func (s *Scratch) lookUp(table []float64, x column) column {
	c := s.take(len(x))
	for i, v := range x {
		c[i] = nan
		if isIndex(v, len(table)) {
			c[i] = table[int(v)]
		}
	}
	return c
}
