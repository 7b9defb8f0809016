package proc

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

const normalPeak = 1 / (math.Sqrt2 * math.SqrtPi)

func init() {
	define(unary{
		name: "normcdf", monotone: rising, column: vec.NormalCDF, log: logNormalCDF,
		eval:        func(x float64) float64 { return math.Erfc(-x/math.Sqrt2) / 2 },
		slope:       func(x, _ float64) float64 { return normalPeak * math.Exp(-0.5*x*x) },
		columnSlope: bell(normalPeak, 0.5),
	}.proc())
}

// logNormalCDF has the slope 0 at -Inf, which is often the fixed end of an interval.
var logNormalCDF = unary{
	name: "log_normcdf", monotone: rising, eval: vec.ScalarNormalLogCDF, column: vec.NormalLogCDF,
	slope: func(x, _ float64) float64 {
		if math.IsInf(x, -1) {
			return 0
		}
		return vec.ScalarNormalHazard(-x)
	},
	columnSlope: func(buffer, x, _ []float64) []float64 {
		vec.Neg(buffer, x)
		vec.NormalHazard(buffer, buffer)
		vec.Select(buffer, leastFloat, x, zero, buffer)
		return buffer
	},
}.proc()

var leastFloat = []float64{-math.MaxFloat64}

// bell returns the columnSlope that is height * exp(-rate * x²).
func bell(height, rate float64) func(buffer, x, y []float64) []float64 {
	heights, rates := []float64{height}, []float64{-rate}
	return func(buffer, x, _ []float64) []float64 {
		vec.Mul(buffer, x, x)
		vec.Mul(buffer, buffer, rates)
		vec.Exp(buffer, buffer)
		vec.Mul(buffer, buffer, heights)
		return buffer
	}
}
