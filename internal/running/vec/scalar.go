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

// scalarWeight is exp(x), or 0 where that would be subnormal or nearly so.
func scalarWeight(x float64) float64 {
	if x < leastExponent {
		return 0
	}
	return scalarExp(x)
}

func scalarSigmoid(x float64) float64 {
	e := scalarExp(-math.Abs(x))
	return choose(x < 0, e, 1) / (1 + e)
}

func scalarLogAddExp(a, b float64) float64 {
	if a == b { // two like infinities have no difference
		return a + math.Ln2
	}
	e := scalarExp(-math.Abs(a - b))
	u := 1 + e
	return max(a, b) + (scalarLog(u) + (e-(u-1))/u) // the last term restores what rounding u lost
}

// ScalarLog1mExp is Log1mExp for one number.
func ScalarLog1mExp(x float64) float64 {
	if x > -math.Ln2 {
		return scalarLog(-math.Expm1(x))
	}
	return math.Log1p(-math.Exp(x))
}

func scalarMM(x float64) float64 {
	square := x * x
	if square > 1e100 {
		return 100 / x
	}
	return 100 * x * square / (10 + square*square)
}
