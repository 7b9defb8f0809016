package dist

import (
	"math"
	"math/rand/v2"
)

// The continuous families on the half line.

var halfFlat = law{name: "halfflat", hi: inf, logProb: flat.logProb, grad: flat.grad}

var halfNormal = law{
	name: "halfnormal", params: []param{positive("scale")}, hi: inf,
	logProb: func(x, scale, _, _ float64) float64 { return math.Ln2 + normalLogProb(x, scale) },
	grad: func(x, scale, _, _ float64) (dx, dScale, _, _ float64) {
		z := x / scale
		return -z / scale, (z*z - 1) / scale, 0, 0
	},
	sample: func(r *rand.Rand, scale, _, _ float64) float64 { return scale * math.Abs(r.NormFloat64()) },
	moments: func(scale, _, _ float64) (float64, float64) {
		return scale * math.Sqrt(2/math.Pi), scale * math.Sqrt(1-2/math.Pi)
	},
}

var halfCauchy = law{
	name: "halfcauchy", params: []param{positive("scale")}, hi: inf,
	logProb: func(x, scale, _, _ float64) float64 { return math.Ln2 + cauchyLogProb(x, scale) },
	grad: func(x, scale, _, _ float64) (dx, dScale, _, _ float64) {
		dLoc, pull := studentPull(x, scale, 1)
		return -dLoc, (pull - 1) / scale, 0, 0
	},
	sample:  func(r *rand.Rand, scale, _, _ float64) float64 { return scale * math.Tan(math.Pi/2*r.Float64()) },
	moments: func(_, _, _ float64) (float64, float64) { return inf, inf },
}

var logNormal = law{
	name: "lognormal", params: []param{finite("log-scale mean"), positive("log-scale sd")}, hi: inf,
	logProb: func(x, mean, sd, _ float64) float64 {
		if x == 0 {
			return negInf
		}
		logX := math.Log(x)
		return normalLogProb(logX-mean, sd) - logX
	},
	grad: func(x, mean, sd, _ float64) (dx, dMean, dSD, _ float64) {
		z := (math.Log(x) - mean) / sd
		return -(z/sd + 1) / x, z / sd, (z*z - 1) / sd, 0
	},
	sample: func(r *rand.Rand, mean, sd, _ float64) float64 {
		return max(math.Exp(mean+sd*r.NormFloat64()), tiny)
	},
	moments: func(mean, sd, _ float64) (float64, float64) {
		return math.Exp(mean + sd*sd/2), math.Exp(mean+sd*sd) * math.Sqrt(-math.Expm1(-sd*sd))
	},
}

var exponential = law{
	name: "exponential", params: []param{positive("rate")}, hi: inf,
	logProb: func(x, rate, _, _ float64) float64 { return math.Log(rate) - rate*x },
	grad:    func(x, rate, _, _ float64) (dx, dRate, _, _ float64) { return -rate, 1/rate - x, 0, 0 },
	sample:  func(r *rand.Rand, rate, _, _ float64) float64 { return r.ExpFloat64() / rate },
	moments: func(rate, _, _ float64) (float64, float64) { return 1 / rate, 1 / rate },
}

// atZero returns the log density at 0 of a family that behaves there like
// x^(shape-1), given its value when the shape is 1.
func atZero(shape, logDensity float64) float64 {
	if shape == 1 {
		return logDensity
	}
	return negInf
}

// gammaTerm returns log(y^shape exp(-y) / Γ(shape)).
func gammaTerm(shape, y, logY float64) float64 { return poissonTerm(shape, y, logY) + math.Log(shape) }

var gamma = law{
	name: "gamma", params: []param{positive("shape"), positive("rate")}, hi: inf,
	logProb: func(x, shape, rate, _ float64) float64 {
		if x == 0 {
			return atZero(shape, math.Log(rate))
		}
		logX := math.Log(x)
		return gammaTerm(shape, rate*x, math.Log(rate)+logX) - logX
	},
	grad: func(x, shape, rate, _ float64) (dx, dShape, dRate, _ float64) {
		return gammaSlope(x, shape, rate, 0), math.Log(rate) + math.Log(x) - digamma(shape), shape/rate - x, 0
	},
	slope: gammaSlope,
	sample: func(r *rand.Rand, shape, rate, _ float64) float64 {
		if shape >= 1 {
			return max(gammaVariate(r, shape)/rate, tiny)
		}
		return max(math.Exp(logGammaVariate(r, shape)-math.Log(rate)), tiny)
	},
	moments: func(shape, rate, _ float64) (float64, float64) { return shape / rate, math.Sqrt(shape) / rate },
}

func gammaSlope(x, shape, rate, _ float64) float64 { return over(shape-1, x) - rate }

func invGammaSlope(x, shape, scale, _ float64) float64 { return (scale/x - shape - 1) / x }

var invGamma = law{
	name: "invgamma", params: []param{positive("shape"), positive("scale")}, hi: inf,
	logProb: func(x, shape, scale, _ float64) float64 {
		if x == 0 {
			return negInf
		}
		logX := math.Log(x)
		return gammaTerm(shape, scale/x, math.Log(scale)-logX) - logX
	},
	grad: func(x, shape, scale, _ float64) (dx, dShape, dScale, _ float64) {
		return invGammaSlope(x, shape, scale, 0), math.Log(scale) - math.Log(x) - digamma(shape), shape/scale - 1/x, 0
	},
	slope: invGammaSlope,
	sample: func(r *rand.Rand, shape, scale, _ float64) float64 {
		if shape >= 1 {
			return max(scale/gammaVariate(r, shape), tiny)
		}
		return max(math.Exp(math.Log(scale)-logGammaVariate(r, shape)), tiny)
	},
	moments: func(shape, scale, _ float64) (float64, float64) {
		mean := scale / max(shape-1, 0)
		return mean, mean / math.Sqrt(max(shape-2, 0))
	},
}

var weibull = law{
	name: "weibull", params: []param{positive("shape"), positive("scale")}, hi: inf,
	logProb: func(x, shape, scale, _ float64) float64 {
		if x == 0 {
			return atZero(shape, -math.Log(scale))
		}
		logX := math.Log(x)
		t := min(shape*(logX-math.Log(scale)), huge)
		return math.Log(shape) - logX + t - math.Exp(t)
	},
	grad: func(x, shape, scale, _ float64) (dx, dShape, dScale, _ float64) {
		if x == 0 {
			return -1 / scale, negInf, -1 / scale, 0
		}
		logZ := math.Log(x) - math.Log(scale)
		power := math.Exp(shape * logZ)
		return (shape - 1 - shape*power) / x, 1/shape + logZ*(1-power), shape * (power - 1) / scale, 0
	},
	sample: func(r *rand.Rand, shape, scale, _ float64) float64 {
		return max(scale*math.Exp(math.Log(r.ExpFloat64())/shape), tiny)
	},
	moments: func(shape, scale, _ float64) (float64, float64) {
		first, second := lgamma(1+1/shape), lgamma(1+2/shape)
		return scale * math.Exp(first), scale * math.Exp(second/2) * math.Sqrt(max(0, -math.Expm1(2*first-second)))
	},
}
