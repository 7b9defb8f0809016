package proc

import (
	"math"

	"gonum.org/v1/gonum/mathext"

	"github.com/metappl/metappl/internal/running/vec"
)

func init() {
	for _, u := range []unary{
		{
			name: "erf", eval: math.Erf, column: vec.Erf, monotone: rising,
			slope: func(x, _ float64) float64 { return erfSlope(x) }, columnSlope: bell(2/math.SqrtPi, 1),
		},
		{
			name: "erfc", eval: math.Erfc, column: vec.Erfc, monotone: falling,
			slope: func(x, _ float64) float64 { return -erfSlope(x) }, columnSlope: bell(-2/math.SqrtPi, 1),
		},
		{name: "gamma", eval: math.Gamma, slope: func(x, y float64) float64 { return y * digamma(x) }},
		{name: "lgamma", eval: lgamma, slope: func(x, _ float64) float64 { return digamma(x) }},
	} {
		define(u.proc())
	}
}

func erfSlope(x float64) float64 { return 2 / math.SqrtPi * math.Exp(-x*x) }

func lgamma(x float64) float64 {
	y, _ := math.Lgamma(x)
	return y
}

// digamma reflects negative arguments, on which gonum's recurrence takes time
// in proportion to the argument.
func digamma(x float64) float64 {
	if x < 0 {
		return mathext.Digamma(1-x) - math.Pi/math.Tan(math.Pi*x)
	}
	return mathext.Digamma(x)
}
