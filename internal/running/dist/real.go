package dist

import (
	"math"
	"math/rand/v2"
)

// The families on the whole real line.

var normal = law{
	name: "normal", params: []param{finite("mean"), positive("sd")}, lo: negInf, hi: inf,
	logProb: func(x, mean, sd, _ float64) float64 { return normalLogProb(x-mean, sd) },
	grad: func(x, mean, sd, _ float64) (dx, dMean, dSD, _ float64) {
		z := (x - mean) / sd
		return -z / sd, z / sd, (z*z - 1) / sd, 0
	},
	sample:  func(r *rand.Rand, mean, sd, _ float64) float64 { return mean + sd*r.NormFloat64() },
	moments: func(mean, sd, _ float64) (float64, float64) { return mean, sd },
}

func normalLogProb(d, sd float64) float64 {
	z := d / sd
	return -0.5*z*z - math.Log(sd) - halfLog2Pi
}

var normalVar = law{
	name: "N", params: []param{finite("mean"), positive("variance")}, lo: negInf, hi: inf,
	logProb: func(x, mean, v, _ float64) float64 { return normalLogProb(x-mean, math.Sqrt(v)) },
	grad: func(x, mean, v, _ float64) (dx, dMean, dVariance, _ float64) {
		g := (x - mean) / v
		return -g, g, 0.5 * (g*g - 1/v), 0
	},
	sample:  func(r *rand.Rand, mean, v, _ float64) float64 { return mean + math.Sqrt(v)*r.NormFloat64() },
	moments: func(mean, v, _ float64) (float64, float64) { return mean, math.Sqrt(v) },
}

var studentT = law{
	name: "studentt", params: []param{positive("degrees of freedom"), finite("location"), positive("scale")},
	lo: negInf, hi: inf,
	logProb: func(x, nu, loc, scale float64) float64 {
		return studentConstant(nu) - math.Log(scale) - 0.5*(nu+1)*log1pSquare(x-loc, scale, nu)
	},
	grad: func(x, nu, loc, scale float64) (dx, dNu, dLoc, dScale float64) {
		dLoc, pull := studentPull(x-loc, scale, nu)
		dNu = studentConstantSlope(nu) + 0.5*(pull/nu-log1pSquare(x-loc, scale, nu))
		return -dLoc, dNu, dLoc, (pull - 1) / scale
	},
	slope: func(x, nu, loc, scale float64) float64 {
		dLoc, _ := studentPull(x-loc, scale, nu)
		return -dLoc
	},
	sample: func(r *rand.Rand, nu, loc, scale float64) float64 {
		// Bailey, "Polar Generation of Random Variates with the t-Distribution".
		radius := math.Sqrt(nu * math.Expm1(2*r.ExpFloat64()/nu))
		return loc + scale*radius*math.Cos(math.Pi*r.Float64())
	},
	moments: func(nu, loc, scale float64) (float64, float64) {
		switch {
		case nu <= 1:
			return nan, nan
		case nu <= 2:
			return loc, inf
		}
		return loc, scale * math.Sqrt(nu/(nu-2))
	},
}

// studentConstant returns the log density of a standard Student t at 0.
func studentConstant(nu float64) float64 {
	if nu >= stirlingFrom {
		return -halfLog2Pi - (1-1/(6*nu*nu))/(4*nu)
	}
	return lgamma(0.5*(nu+1)) - logFactorial(0.5*nu) + 0.5*(math.Log(nu)-logPi) - math.Ln2
}

func studentConstantSlope(nu float64) float64 {
	if nu >= stirlingFrom {
		return (1 - 1/(2*nu*nu)) / (4 * nu * nu)
	}
	return 0.5 * (digamma(0.5*(nu+1)) - digamma(0.5*nu) - 1/nu)
}

// studentPull returns the derivative of a Student t log density in its location
// at the residual d, and that derivative times d.
func studentPull(d, scale, nu float64) (dLoc, pull float64) {
	if d == 0 {
		return 0, 0
	}
	z := d / scale
	w := (nu + 1) / (nu/z + z)
	return w / scale, (nu + 1) / (nu/(z*z) + 1)
}

var cauchy = law{
	name: "cauchy", params: []param{finite("location"), positive("scale")}, lo: negInf, hi: inf,
	logProb: func(x, loc, scale, _ float64) float64 { return cauchyLogProb(x-loc, scale) },
	grad: func(x, loc, scale, _ float64) (dx, dLoc, dScale, _ float64) {
		dLoc, pull := studentPull(x-loc, scale, 1)
		return -dLoc, dLoc, (pull - 1) / scale, 0
	},
	sample: func(r *rand.Rand, loc, scale, _ float64) float64 {
		return loc + scale*math.Tan(math.Pi*(r.Float64()-0.5))
	},
	moments: func(_, _, _ float64) (float64, float64) { return nan, nan },
}

func cauchyLogProb(d, scale float64) float64 {
	return -logPi - math.Log(scale) - log1pSquare(d, scale, 1)
}

var laplace = law{
	name: "laplace", params: []param{finite("location"), positive("scale")}, lo: negInf, hi: inf,
	logProb: func(x, loc, scale, _ float64) float64 { return -math.Abs(x-loc)/scale - math.Log(scale) - math.Ln2 },
	grad: func(x, loc, scale, _ float64) (dx, dLoc, dScale, _ float64) {
		if x != loc {
			dLoc = math.Copysign(1/scale, x-loc)
		}
		return -dLoc, dLoc, (math.Abs(x-loc)/scale - 1) / scale, 0
	},
	sample: func(r *rand.Rand, loc, scale, _ float64) float64 {
		return loc + scale*math.Copysign(r.ExpFloat64(), r.Float64()-0.5)
	},
	moments: func(loc, scale, _ float64) (float64, float64) { return loc, math.Sqrt2 * scale },
}

var logistic = law{
	name: "logistic", params: []param{finite("location"), positive("scale")}, lo: negInf, hi: inf,
	logProb: func(x, loc, scale, _ float64) float64 {
		z := math.Abs(x-loc) / scale
		return -z - 2*softplus(-z) - math.Log(scale)
	},
	grad: func(x, loc, scale, _ float64) (dx, dLoc, dScale, _ float64) {
		z := (x - loc) / scale
		t := math.Tanh(z / 2)
		return -t / scale, t / scale, (z*t - 1) / scale, 0
	},
	sample: func(r *rand.Rand, loc, scale, _ float64) float64 {
		u := max(r.Float64(), 0x1p-54)
		return loc + scale*math.Log(u/(1-u))
	},
	moments: func(loc, scale, _ float64) (float64, float64) { return loc, scale * math.Pi / math.Sqrt(3) },
}

var flat = law{
	name: "flat", lo: negInf, hi: inf,
	logProb: func(_, _, _, _ float64) float64 { return 0 },
	grad:    func(_, _, _, _ float64) (_, _, _, _ float64) { return 0, 0, 0, 0 },
}
