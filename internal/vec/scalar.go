package vec

import "math"

// halfLog2Pi is log(2π)/2.
const halfLog2Pi = 0.918938533204672741780329736406

func choose(condition bool, x, y float64) float64 {
	if condition {
		return x
	}
	return y
}

func indicator(condition bool) float64 { return choose(condition, 1, 0) }

// validScale reports whether sd is positive and finite.
func validScale(sd float64) bool { return sd > 0 && sd <= math.MaxFloat64 }

// scalarExp is math.Exp, whose amd64 assembly overflows a little early.
func scalarExp(x float64) float64 {
	if x > 709 {
		return math.Exp(x-1) * math.E
	}
	return math.Exp(x)
}

// scalarLog is math.Log, whose amd64 assembly is wrong for subnormal numbers.
func scalarLog(x float64) float64 {
	if x < 0x1p-1022 {
		return math.Log(x*0x1p54) - 54*math.Ln2
	}
	return math.Log(x)
}

func scalarSigmoid(x float64) float64 {
	e := math.Exp(-math.Abs(x))
	return choose(x < 0, e, 1) / (1 + e)
}

func scalarLogAddExp(a, b float64) float64 {
	if a == b { // two like infinities have no difference
		return a + math.Ln2
	}
	return max(a, b) + math.Log1p(math.Exp(-math.Abs(a-b)))
}

func scalarMM(x float64) float64 {
	square := x * x
	if square > 1e100 {
		return 100 / x
	}
	return 100 * x * square / (10 + square*square)
}
