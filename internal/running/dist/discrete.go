package dist

import (
	"math"
	"math/rand/v2"
)

// The families of counts.

func indicator(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

var bernoulli = law{
	name: "bernoulli", params: []param{probability}, discrete: true, hi: 1,
	logProb: func(x, p, _, _ float64) float64 {
		if x == 1 {
			return math.Log(p)
		}
		return math.Log1p(-p)
	},
	grad:    func(x, p, _, _ float64) (_, dp, _, _ float64) { return 0, 1 / (p - (1 - x)), 0, 0 },
	sample:  func(r *rand.Rand, p, _, _ float64) float64 { return indicator(r.Float64() < p) },
	moments: func(p, _, _ float64) (float64, float64) { return p, math.Sqrt(p * (1 - p)) },
}

var bernoulliLogit = law{
	name: "bernoulli_logit", params: []param{finite("log odds")}, discrete: true, hi: 1,
	logProb: func(x, logit, _, _ float64) float64 { return -softplus((1 - 2*x) * logit) },
	grad: func(x, logit, _, _ float64) (_, dLogit, _, _ float64) {
		sign := 2*x - 1
		return 0, sign * sigmoid(-sign*logit), 0, 0
	},
	sample:  func(r *rand.Rand, logit, _, _ float64) float64 { return indicator(r.Float64() < sigmoid(logit)) },
	moments: func(logit, _, _ float64) (float64, float64) { return binomialLogit.moments(1, logit, 0) },
}

var binomial = law{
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
}

var binomialLogit = law{
	name: "binomial_logit", params: []param{trials, finite("log odds")}, discrete: true, hi: inf,
	logProb: func(x, n, logit, _ float64) float64 {
		if x > n {
			return negInf
		}
		shared := softplus(-math.Abs(logit))
		return binomialTerm(x, n-x, min(logit, 0)-shared, min(-logit, 0)-shared)
	},
	grad: func(x, n, logit, _ float64) (_, _, dLogit, _ float64) { return 0, 0, x - n*sigmoid(logit), 0 },
	sample: func(r *rand.Rand, n, logit, _ float64) float64 {
		return binomialVariate(r, n, sigmoid(logit), sigmoid(-logit))
	},
	moments: func(n, logit, _ float64) (float64, float64) {
		return n * sigmoid(logit), math.Sqrt(n * sigmoid(logit) * sigmoid(-logit))
	},
}

var poisson = law{
	name: "poisson", params: []param{nonNegative("rate")}, discrete: true, hi: inf,
	logProb: func(x, rate, _, _ float64) float64 { return poissonTerm(x, rate, math.Log(rate)) },
	grad:    func(x, rate, _, _ float64) (_, dRate, _, _ float64) { return 0, over(x, rate) - 1, 0, 0 },
	sample:  func(r *rand.Rand, rate, _, _ float64) float64 { return poissonVariate(r, rate) },
	moments: func(rate, _, _ float64) (float64, float64) { return rate, math.Sqrt(rate) },
}

var poissonLog = law{
	name: "poisson_log", params: []param{finite("log rate")}, discrete: true, hi: inf,
	logProb: func(x, logRate, _, _ float64) float64 { return poissonTerm(x, math.Exp(logRate), logRate) },
	grad:    func(x, logRate, _, _ float64) (_, dLogRate, _, _ float64) { return 0, x - math.Exp(logRate), 0, 0 },
	sample:  func(r *rand.Rand, logRate, _, _ float64) float64 { return poissonVariate(r, math.Exp(logRate)) },
	moments: func(logRate, _, _ float64) (float64, float64) { return math.Exp(logRate), math.Exp(logRate / 2) },
}

// negBinomial has variance mean + mean²/dispersion.
var negBinomial = law{
	name: "negbinomial", params: []param{nonNegative("mean"), positive("dispersion")}, discrete: true, hi: inf,
	logProb: func(x, mean, phi, _ float64) float64 {
		return binomialTerm(x, phi, -log1pRatio(phi, mean), -log1pRatio(mean, phi)) - log1pRatio(x, phi)
	},
	grad: func(x, mean, phi, _ float64) (_, dMean, dPhi, _ float64) {
		dPhi = digamma(x+phi) - digamma(phi) - log1pRatio(mean, phi) + (mean-x)/(mean+phi)
		return 0, over(x, mean) - (x+phi)/(mean+phi), dPhi, 0
	},
	sample: func(r *rand.Rand, mean, phi, _ float64) float64 {
		return poissonVariate(r, times(mean, gamma.sample(r, phi, phi, 0)))
	},
	moments: func(mean, phi, _ float64) (float64, float64) { return mean, math.Sqrt(mean * (1 + mean/phi)) },
}

// log1pRatio returns log(1 + a/b) without overflow.
func log1pRatio(a, b float64) float64 {
	if q := a / b; q <= huge {
		return math.Log1p(q)
	}
	return math.Log(a) - math.Log(b)
}

var geometric = law{
	name: "geometric", discrete: true, hi: inf,
	params:  []param{{"probability", math.SmallestNonzeroFloat64, 1, false, "above 0 and at most 1"}},
	logProb: func(x, p, _, _ float64) float64 { return math.Log(p) + times(x, math.Log1p(-p)) },
	grad:    func(x, p, _, _ float64) (_, dp, _, _ float64) { return 0, 1/p - over(x, 1-p), 0, 0 },
	sample:  func(r *rand.Rand, p, _, _ float64) float64 { return math.Floor(r.ExpFloat64() / -math.Log1p(-p)) },
	moments: func(p, _, _ float64) (float64, float64) { return (1 - p) / p, math.Sqrt(1-p) / p },
}
