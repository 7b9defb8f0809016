package dist

import (
	"math"
	"math/rand/v2"
)

// BetaBinomial is a binomial whose probability is a beta. It has a number of trials and two shapes.
const BetaBinomial Family = 33

func init() {
	define(BetaBinomial, law{
		name: "betabinomial", params: []param{trials, positive("first shape"), positive("second shape")}, discrete: true, hi: inf,
		logProb: betaBinomialLogProb,
		grad: func(x, n, a, b float64) (_, _, da, db float64) {
			both := digamma(a+b) - digamma(n+a+b)
			return 0, 0, digamma(x+a) - digamma(a) + both, digamma(n-x+b) - digamma(b) + both
		},
		sample: func(r *rand.Rand, n, a, b float64) float64 {
			logit := logGammaVariate(r, a) - logGammaVariate(r, b)
			return binomialVariate(r, n, sigmoid(logit), sigmoid(-logit))
		},
		moments: func(n, a, b float64) (float64, float64) {
			at := splitOf(a, b)
			return n * at.x, math.Sqrt(n * at.x * at.y * (1 + (n-1)/(a+b+1)))
		},
		tails: func(x, n, a, b float64) (float64, float64) {
			return fromSmaller(betaBinomialBelow(x, n, a, b), betaBinomialBelow(n-x-1, n, b, a))
		},
		kernel:       betaBinomialKernel,
		counting:     logChoose,
		sampleKernel: sampleBetaBinomials,
	})
}

// betaBinomialLogProb is likelihood times prior over posterior, which is the same at every
// probability. At the posterior's mean none of the three has large terms that cancel.
func betaBinomialLogProb(x, n, a, b float64) float64 {
	if x > n || n+a+b > huge {
		return negInf
	}
	at := splitOf(x+a, n-x+b)
	return binomialTerm(x, n-x, at.logX, at.logY) + betaTerm(a, b, at.logX, at.logY) - betaTerm(x+a, n-x+b, at.logX, at.logY)
}

// betaBinomialBelow returns the log CDF.
func betaBinomialBelow(x, n, a, b float64) float64 {
	const mostSummed = 2000 // terms, beyond which an integral is quicker
	if x < mostSummed {
		sum := negInf
		for k := range int(x) + 1 {
			sum = logAddExp(sum, betaBinomialLogProb(float64(k), n, a, b))
		}
		return sum
	}
	// The count is at most x if the probability is below the next of n sorted uniforms.
	if 1/a+1/b > 1/(x+1)+1/(n-x) {
		return logBetaBelowBeta(a, b, x+1, n-x)
	}
	return logBetaBelowBeta(n-x, x+1, b, a)
}

// logBetaBelowBeta returns log P(U < V) for U ~ beta(a, b) and V ~ beta(c, d). It integrates over
// the log odds of V, in which the integrand is log-concave, and smooth if V is the narrower.
func logBetaBelowBeta(a, b, c, d float64) float64 {
	return logConcaveIntegral(math.Sqrt(1/c+1/d), func(t float64) float64 {
		at := logOddsSplit(t)
		below, _ := incompleteBeta(a, b, at)
		return below + betaTerm(c, d, at.logX, at.logY)
	})
}

func betaBinomialKernel(e *evaluation, s *Scratch) {
	x, n, a, b := e.operand(atX), e.operand(0), e.operand(1), e.operand(2)
	both := s.add(a, b)
	successes, failures, all := s.add(x, a), s.add(s.sub(n, x), b), s.add(n, both)
	prior := s.sub(s.lgamma(both), s.add(s.lgamma(a), s.lgamma(b)))
	posterior := s.sub(s.lgamma(all), s.add(s.lgamma(successes), s.lgamma(failures)))
	if !e.accept(s, s.add(e.counting(s), s.sub(prior, posterior))) {
		return
	}
	shared := s.sub(s.digamma(both), s.digamma(all))
	e.emit(1, s.add(s.sub(s.digamma(successes), s.digamma(a)), shared))
	e.emit(2, s.add(s.sub(s.digamma(failures), s.digamma(b)), shared))
}
