package dist

import (
	"math"
	"math/rand/v2"
)

// searchBelow is the mean up to which a count is drawn by walking up its
// distribution function.
const searchBelow = 20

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

func betaVariate(r *rand.Rand, a, b float64) float64 {
	if a >= 1 && b >= 1 {
		x := gammaVariate(r, a)
		return 1 / (1 + gammaVariate(r, b)/x)
	}
	return sigmoid(logGammaVariate(r, a) - logGammaVariate(r, b))
}

// poissonVariate uses, for a large rate, Hörmann, "The Transformed Rejection
// Method for Generating Poisson Random Variables".
func poissonVariate(r *rand.Rand, rate float64) float64 {
	if rate < searchBelow {
		k, mass := 0.0, math.Exp(-rate)
		for u := r.Float64(); u >= mass && mass > 0x1p-70; mass *= rate / k {
			u -= mass
			k++
		}
		return k
	}
	if rate > 0x1p106 { // the sd is below the spacing of floats
		return rate
	}
	b := 0.931 + 2.53*math.Sqrt(rate)
	a := -0.059 + 0.02483*b
	for {
		u, v := r.Float64()-0.5, r.Float64()
		edge := 0.5 - math.Abs(u)
		k := math.Floor((2*a/edge+b)*u + rate + 0.43)
		if edge >= 0.07 && v <= 0.9277-3.6224/(b-2) {
			return k
		}
		if k < 0 || edge < 0.013 && v > edge {
			continue
		}
		if math.Log(v*(1.1239+1.1328/(b-3.4))/(a/(edge*edge)+b)) <= poissonTerm(k, rate, math.Log(rate)) {
			return k
		}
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
