package proc

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

// Tanh is the hyperbolic tangent.
var Tanh = define(unary{
	name: "tanh", eval: math.Tanh, column: vec.Tanh, monotone: rising,
	slope: func(_, y float64) float64 { return 1 - y*y },
	columnSlope: func(buffer, _, y []float64) []float64 {
		vec.Mul(buffer, y, y)
		vec.Sub(buffer, one, buffer)
		return buffer
	},
}.proc())

func init() {
	for _, u := range []unary{
		{
			name: "sin", eval: math.Sin, column: vec.Sin,
			slope: func(x, _ float64) float64 { return math.Cos(x) },
			columnSlope: func(buffer, x, _ []float64) []float64 {
				vec.Cos(buffer, x)
				return buffer
			},
		},
		{
			name: "cos", eval: math.Cos, column: vec.Cos,
			slope: func(x, _ float64) float64 { return -math.Sin(x) },
			columnSlope: func(buffer, x, _ []float64) []float64 {
				vec.Sin(buffer, x)
				vec.Neg(buffer, buffer)
				return buffer
			},
		},
		{name: "tan", eval: math.Tan, slope: func(_, y float64) float64 { return 1 + y*y }},
		{name: "asin", eval: math.Asin, monotone: rising, restricted: true, slope: asinSlope},
		{name: "acos", eval: math.Acos, monotone: falling, restricted: true, slope: acosSlope},
		{name: "atan", eval: math.Atan, column: vec.Atan, monotone: rising, slope: atanSlope},
		{name: "sinh", eval: math.Sinh, monotone: rising, slope: func(x, _ float64) float64 { return math.Cosh(x) }},
		{name: "cosh", eval: math.Cosh, slope: func(x, _ float64) float64 { return math.Sinh(x) }},
		{name: "asinh", eval: math.Asinh, monotone: rising, slope: asinhSlope},
		{name: "acosh", eval: math.Acosh, monotone: rising, restricted: true, slope: acoshSlope},
		{name: "atanh", eval: math.Atanh, monotone: rising, restricted: true, slope: atanhSlope},
	} {
		define(u.proc())
	}
	define(&Proc{
		Name: "atan2", Arity: 2, Jumps: true, Eval: math.Atan2,
		partials: func(a, b, _ float64) (float64, float64) { return b / (a*a + b*b), -a / (a*a + b*b) },
	})
}

func asinSlope(x, _ float64) float64  { return 1 / math.Sqrt(1-x*x) }
func acosSlope(x, _ float64) float64  { return -1 / math.Sqrt(1-x*x) }
func atanSlope(x, _ float64) float64  { return 1 / (1 + x*x) }
func asinhSlope(x, _ float64) float64 { return 1 / math.Hypot(x, 1) }
func acoshSlope(x, _ float64) float64 { return 1 / math.Sqrt(x*x-1) }
func atanhSlope(x, _ float64) float64 { return 1 / (1 - x*x) }
