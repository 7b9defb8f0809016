package dist

import (
	"math"
	"math/rand/v2"
)

// The continuous families on an interval.

var uniform = law{
	name: "uniform", params: []param{finite("lower bound"), finite("upper bound")}, lo: negInf, hi: inf,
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
}

// between returns the point a fraction u of the way from lo to hi.
func between(u, lo, hi float64) float64 { return clamp(lo*(1-u)+hi*u, lo, hi) }

var beta = law{
	name: "beta", params: []param{positive("first shape"), positive("second shape")}, hi: 1,
	logProb: func(x, a, b, _ float64) float64 {
		switch x {
		case 0:
			return atZero(a, math.Log(b))
		case 1:
			return atZero(b, math.Log(a))
		}
		logX, logY := math.Log(x), math.Log1p(-x)
		small, large := min(a, b), max(a, b)
		return binomialTerm(a, b, logX, logY) + math.Log(small/(1+small/large)) - logX - logY
	},
	grad: func(x, a, b, _ float64) (dx, da, db, _ float64) {
		both := digamma(a + b)
		return betaSlope(x, a, b, 0), math.Log(x) + both - digamma(a), math.Log1p(-x) + both - digamma(b), 0
	},
	slope:  betaSlope,
	sample: func(r *rand.Rand, a, b, _ float64) float64 { return clamp(betaVariate(r, a, b), tiny, belowOne) },
	moments: func(a, b, _ float64) (float64, float64) {
		p, q := 1/(1+b/a), 1/(1+a/b)
		return p, math.Sqrt(p * q / (a + b + 1))
	},
}

func betaSlope(x, a, b, _ float64) float64 { return over(a-1, x) - over(b-1, 1-x) }
