package proc

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

// Log1mExp is log(1 - exp(x)), for x up to 0. No text can name it; stable rewrites use it.
var Log1mExp = unary{
	name: "log1mexp", restricted: true,
	eval: vec.ScalarLog1mExp,
	slope: func(x, _ float64) float64 {
		if x == 0 {
			return 0
		}
		return -1 / math.Expm1(-x)
	},
	column: vec.Log1mExp,
	columnSlope: func(buffer, x, y []float64) []float64 {
		vec.Sub(buffer, x, y)
		vec.Exp(buffer, buffer)
		vec.Neg(buffer, buffer)
		vec.Select(buffer, zero, x, buffer, zero)
		return buffer
	},
}.proc()
