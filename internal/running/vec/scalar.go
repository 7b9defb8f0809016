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
	top, gap := a, math.Abs(a-b)
	if b > a {
		top = b
	}
	switch {
	case gap < tabledGap:
		return top + tabledLog1pExp(gap)
	case a == b: // two like infinities have no difference
		return a
	}
	e := scalarExp(-gap)
	return top + e*(1-e*(1.0/2-e*(1.0/3)))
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
