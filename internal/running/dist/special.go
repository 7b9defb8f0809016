package dist

import (
	"math"

	"gonum.org/v1/gonum/mathext"
)

const (
	huge       = math.MaxFloat64
	tiny       = 0x1p-1022 // the least normal float64
	belowOne   = 1 - 0x1p-53
	belowZero  = -math.SmallestNonzeroFloat64 // a value above it is at least 0
	halfLog2Pi = 0.91893853320467274178
	logPi      = 1.14472988584940017414

	// stirlingFrom is where differences of log-gamma values start to lose
	// digits, and three terms of Stirling's series are exact to rounding.
	stirlingFrom = 1000
	// kernelGammaBelow is the argument of log Γ from which a kernel's plain sum of such terms
	// would lose too many digits, and the scalar code takes over.
	kernelGammaBelow = 1e5
	// linearBelow is where an odd function such as erf or atan equals its tangent at 0, to rounding.
	linearBelow = 1e-8
)

var inf, negInf, nan = math.Inf(1), math.Inf(-1), math.NaN()

// clamp limits x to [lo, hi], and lets NaN through.
func clamp(x, lo, hi float64) float64 {
	if x < lo {
		return lo
	}
	if x > hi {
		return hi
	}
	return x
}

// times returns a*b, with 0 times infinity being 0.
func times(a, b float64) float64 {
	if a == 0 {
		return 0
	}
	return a * b
}

// over returns a/b, with 0/0 being 0.
func over(a, b float64) float64 {
	if a == 0 {
		return 0
	}
	return a / b
}

func lgamma(x float64) float64 {
	v, _ := math.Lgamma(x)
	return v
}

func digamma(x float64) float64 { return mathext.Digamma(x) }

var logFactorials = func() (table [stirlingFrom]float64) {
	for k := range table {
		table[k] = lgamma(float64(k + 1))
	}
	return table
}()

// logFactorial returns log Γ(x+1) for x >= 0.
func logFactorial(x float64) float64 {
	if k := int(x); uint(k) < stirlingFrom && float64(k) == x {
		return logFactorials[k]
	}
	return lgamma(x + 1)
}

// softplus returns log(1 + exp(x)).
func softplus(x float64) float64 { return max(x, 0) + math.Log1p(math.Exp(-math.Abs(x))) }

func sigmoid(x float64) float64 { return 1 / (1 + math.Exp(-x)) }

// log1pSquare returns log(1 + (d/scale)²/nu) without overflow.
func log1pSquare(d, scale, nu float64) float64 {
	z := d / scale
	if q := z * z / nu; q < 1e300 {
		return math.Log1p(q)
	}
	return 2*(math.Log(math.Abs(d))-math.Log(scale)) - math.Log(nu)
}

// poissonTerm returns log(rate^k exp(-rate) / Γ(k+1)) for real k >= 0. For large
// k it uses the saddle-point form of Loader, "Fast and Accurate Computation of
// Binomial Probabilities", in which no large terms cancel.
func poissonTerm(k, rate, logRate float64) float64 {
	if rate > huge {
		return negInf
	}
	if k < stirlingFrom {
		return times(k, logRate) - rate - logFactorial(k)
	}
	logK := math.Log(k)
	var deviance float64
	if d := (rate - k) / k; math.Abs(d) < 0.5 {
		deviance = k * (d - math.Log1p(d))
	} else {
		deviance = k*(logK-logRate-1) + rate
	}
	return -deviance - halfLog2Pi - 0.5*logK - (1-1/(30*k*k))/(12*k)
}

// binomialTerm returns log(Γ(k+m+1) / (Γ(k+1) Γ(m+1)) p^k q^m) for real k, m >= 0
// and p + q = 1, given log p and log q.
func binomialTerm(k, m, logP, logQ float64) float64 {
	n := k + m
	if k == 0 || m == 0 {
		return times(k, logP) + times(m, logQ)
	}
	if n < stirlingFrom {
		return logFactorial(n) - logFactorial(k) - logFactorial(m) + k*logP + m*logQ
	}
	if n > huge {
		return negInf
	}
	logN := math.Log(n)
	return poissonTerm(k, n*math.Exp(logP), logN+logP) + poissonTerm(m, n*math.Exp(logQ), logN+logQ) - poissonTerm(n, n, logN)
}

func indicator(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

// isIndex reports whether x is a whole number in [0, n).
func isIndex(x float64, n int) bool { return x >= 0 && x < float64(n) && x == float64(int(x)) }

// atZero returns the log density at 0 of a family that behaves there like
// x^(shape-1), given its value when the shape is 1.
func atZero(shape, logDensity float64) float64 {
	if shape == 1 {
		return logDensity
	}
	return negInf
}

// log1pRatio returns log(1 + a/b) without overflow.
func log1pRatio(a, b float64) float64 {
	if q := a / b; q <= huge {
		return math.Log1p(q)
	}
	return log(a) - log(b)
}

// log is math.Log, which on amd64 is wrong below the least normal number.
func log(x float64) float64 {
	if x < tiny {
		return math.Log(x*0x1p64) - 64*math.Ln2
	}
	return math.Log(x)
}

// logRatio returns log(a/b) for a, b >= 0, without overflow, and with all its digits near 1.
func logRatio(a, b float64) float64 {
	switch q := a / b; {
	case q > 0.5 && q < 2:
		return math.Log1p((a - b) / b)
	case q >= tiny && q <= huge:
		return log(q)
	}
	return log(a) - log(b)
}

// logRising returns log(Γ(x+h) / Γ(x)) for x > 0 and h >= 0. It keeps its digits
// where h is small beside x, and a difference of log-gamma values would not.
func logRising(x, h float64) (sum float64) {
	const seriesFrom = 10 // where lgammaSeries is exact to rounding
	for ; x < seriesFrom; x++ {
		sum -= log1pRatio(h, x)
	}
	growth, power := math.Log1p(h/x), 1/x
	for k, c := range lgammaSeries {
		sum += c * power * math.Expm1(-float64(2*k+1)*growth)
		power /= x * x
	}
	return sum + ((x-0.5)*growth - h) + h*(math.Log(x)+growth)
}

func logAddExp(a, b float64) float64 {
	if a == b {
		return a + math.Ln2
	}
	return max(a, b) + softplus(-math.Abs(a-b))
}
