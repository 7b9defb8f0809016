package proc

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

// The exponentials and logarithms that compilers and networks recognise.
var (
	Exp = define(unary{
		name: "exp", eval: math.Exp, column: vec.Exp, monotone: rising, log: identity,
		slope:       func(_, y float64) float64 { return y },
		columnSlope: func(_, _, y []float64) []float64 { return y },
	}.proc())
	Log = define(unary{
		name: "log", eval: math.Log, column: vec.Log, monotone: rising, restricted: true,
		slope: func(x, _ float64) float64 { return 1 / x },
		columnSlope: func(buffer, x, _ []float64) []float64 {
			vec.Div(buffer, one, x)
			return buffer
		},
	}.proc())
	Sigmoid = define(unary{
		name: "sigmoid", eval: sigmoid, column: vec.Sigmoid, monotone: rising, log: logSigmoid,
		slope: func(_, y float64) float64 { return y * (1 - y) },
		columnSlope: func(buffer, _, y []float64) []float64 {
			vec.Sub(buffer, one, y)
			vec.Mul(buffer, buffer, y)
			return buffer
		},
	}.proc())
	LogAddExp = define(&Proc{
		Name: "logaddexp", Arity: 2, Eval: vec.ScalarLogAddExp, column: vec.LogAddExp, Monotone: [2]int8{rising, rising},
		partials: func(a, b, y float64) (float64, float64) { return math.Exp(a - y), math.Exp(b - y) },
		columnPartial: func(buffer []float64, k int, a, b, y []float64) []float64 {
			vec.Sub(buffer, pick(k, a, b), y)
			vec.Exp(buffer, buffer)
			return buffer
		},
	})
)

// These are the logarithms of other procedures, and have no name in model text.
var (
	identity = unary{
		name: "identity", additive: true, monotone: rising,
		eval:        func(x float64) float64 { return x },
		slope:       func(_, _ float64) float64 { return 1 },
		columnSlope: func(_, _, _ []float64) []float64 { return one },
	}.proc()
	logSigmoid = unary{
		name: "log_sigmoid", monotone: rising,
		eval:  func(x float64) float64 { return -softplus(-x) },
		slope: func(x, _ float64) float64 { return sigmoid(-x) },
		column: func(dst, x []float64) {
			vec.Neg(dst, x)
			vec.Softplus(dst, dst)
			vec.Neg(dst, dst)
		},
		columnSlope: func(buffer, x, _ []float64) []float64 {
			vec.Neg(buffer, x)
			vec.Sigmoid(buffer, buffer)
			return buffer
		},
	}.proc()
)

func init() {
	for _, u := range []unary{
		{
			name: "expm1", eval: math.Expm1, column: vec.Expm1, slope: func(_, y float64) float64 { return y + 1 },
			columnSlope: func(buffer, _, y []float64) []float64 {
				vec.Add(buffer, y, one)
				return buffer
			},
		},
		{name: "exp2", eval: math.Exp2, slope: func(_, y float64) float64 { return y * math.Ln2 }},
		{name: "log2", eval: math.Log2, restricted: true, slope: func(x, _ float64) float64 { return math.Log2E / x }},
		{name: "log10", eval: math.Log10, restricted: true, slope: func(x, _ float64) float64 { return math.Log10E / x }},
		{name: "logit", eval: logit, restricted: true, slope: func(x, _ float64) float64 { return 1 / (x * (1 - x)) }},
		{
			name: "log1p", eval: math.Log1p, column: vec.Log1p, restricted: true,
			slope: func(x, _ float64) float64 { return 1 / (1 + x) },
			columnSlope: func(buffer, x, _ []float64) []float64 {
				vec.Add(buffer, x, one)
				vec.Div(buffer, one, buffer)
				return buffer
			},
		},
		{
			name: "softplus", eval: softplus, column: vec.Softplus,
			slope: func(x, _ float64) float64 { return sigmoid(x) },
			columnSlope: func(buffer, x, _ []float64) []float64 {
				vec.Sigmoid(buffer, x)
				return buffer
			},
		},
	} {
		u.monotone = rising
		define(u.proc())
	}
}

func sigmoid(x float64) float64 {
	if x < 0 {
		e := math.Exp(x)
		return e / (1 + e)
	}
	return 1 / (1 + math.Exp(-x))
}

func logit(x float64) float64 { return math.Log(x) - math.Log1p(-x) }

func softplus(x float64) float64 { return vec.ScalarLogAddExp(x, 0) }
