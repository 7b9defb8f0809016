package dist

import (
	"math"
	"math/rand/v2"
)

// Binomial has a number of trials and a probability.
const Binomial Family = 17

func init() {
	define(Binomial, law{
		name: "binomial", params: []param{trials, probability}, discrete: true, hi: inf,
		logProb: func(x, n, p, _ float64) float64 {
			if x > n {
				return negInf
			}
			return binomialTerm(x, n-x, math.Log(p), math.Log1p(-p))
		},
		grad:    func(x, n, p, _ float64) (_, _, dp, _ float64) { return 0, 0, over(x, p) - over(n-x, 1-p), 0 },
		sample:  func(r *rand.Rand, n, p, _ float64) float64 { return binomialVariate(r, n, p, 1-p) },
		moments: func(n, p, _ float64) (float64, float64) { return n * p, math.Sqrt(n * p * (1 - p)) },
		drift:   func(x, n, p, _ float64) (_, _, _ float64) { return 0, (n - x) / (1 - p), 0 },
		tails:   func(x, n, p, _ float64) (float64, float64) { return binomialTails(x, n, probabilitySplit(p)) },
		conjugates: []conjugate{
			{1, Beta, func(x, n, _, _ float64) (float64, float64) { return x, n - x }},
		},
		kernel:       binomialKernel,
		counting:     logChoose,
		sampleKernel: sampleBinomials,
	})
}

func binomialTails(x, n float64, chance split) (lower, upper float64) {
	upper, lower = incompleteBeta(x+1, n-x, chance)
	return lower, upper
}

// logChoose returns the logarithm of the binomial coefficient, or NaN as logFactorial does.
func logChoose(x, n column, s *Scratch) column {
	if n == nil {
		return nil
	}
	return s.sub(s.logFactorial(n), s.add(s.logFactorial(x), s.logFactorial(s.sub(n, x))))
}

func binomialKernel(e *evaluation, s *Scratch) {
	x, n, p := e.operand(atX), e.operand(0), e.operand(1)
	failures := s.sub(n, x)
	logp := s.mulAdd(x, s.log(p), s.mulAdd(failures, s.log1p(s.affine(-1, p, 0)), e.counting(s)))
	if e.accept(s, logp) {
		e.emit(1, s.sub(s.div(x, p), s.div(failures, s.affine(-1, p, 1))))
	}
}

// binomialVariate counts how many of n uniforms fall below p, where q = 1 - p.
// While the count is large it draws the order statistic nearest to p, which is
// a beta, and goes on with the uniforms on p's side of it.
func binomialVariate(r *rand.Rand, n, p, q float64) float64 {
	switch {
	case p > q:
		return n - binomialVariate(r, n, q, p)
	case n*p > 0x1p90: // a beta's spread would be lost to rounding
		return math.Round(n*p + math.Sqrt(n*p*q)*r.NormFloat64())
	case n*p >= searchBelow:
		rank := math.Floor(n * p)
		x := betaVariate(r, rank, n+1-rank)
		if x > p {
			return binomialVariate(r, rank-1, p/x, (x-p)/x)
		}
		return rank + binomialVariate(r, n-rank, (p-x)/(1-x), q/(1-x))
	}
	k, mass, odds := 0.0, math.Exp(n*math.Log1p(-p)), p/q
	for u := r.Float64(); u >= mass && mass > 0x1p-70 && k < n; k++ {
		u -= mass
		mass *= odds * (n - k) / (k + 1)
	}
	return k
}
