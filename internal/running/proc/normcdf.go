package proc

import (
	"math"

	"github.com/metappl/metappl/internal/running/dist"
)

func init() {
	standard := dist.Fixed(dist.Normal, 0, 1, 0)
	define(unary{
		name: "normcdf", monotone: rising,
		eval:  func(x float64) float64 { return math.Erfc(-x/math.Sqrt2) / 2 },
		slope: func(x, _ float64) float64 { return math.Exp(standard.LogProb(x)) },
		log: unary{
			name: "log_normcdf", monotone: rising, eval: standard.LogCDF,
			slope: func(x, _ float64) float64 { return dist.NormalHazard(-x) },
		}.proc(),
	}.proc())
}
