package proc

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

// Comparisons, logic and rounding: the procedures whose slope is 0 wherever it exists.

// NotEqual turns a number into a truth value.
var NotEqual = predicate("!=", func(a, b float64) bool { return a != b }, nil)

func init() {
	predicate(">", func(a, b float64) bool { return a > b }, vec.Greater)
	predicate(">=", func(a, b float64) bool { return a >= b }, vec.GreaterEq)
	predicate("<", func(a, b float64) bool { return a < b }, func(dst, a, b []float64) { vec.Greater(dst, b, a) })
	predicate("<=", func(a, b float64) bool { return a <= b }, func(dst, a, b []float64) { vec.GreaterEq(dst, b, a) })
	predicate("==", func(a, b float64) bool { return a == b }, vec.Equal)
	predicate("&&", func(a, b float64) bool { return a != 0 && b != 0 }, nil)
	predicate("||", func(a, b float64) bool { return a != 0 || b != 0 }, nil)
	define(unary{name: "not", jumps: true, eval: func(x float64) float64 { return indicator(x == 0) }}.proc())
	for name, eval := range map[string]func(float64) float64{
		"floor": math.Floor, "ceil": math.Ceil, "round": math.Round, "trunc": math.Trunc, "sign": sign,
	} {
		define(unary{name: name, eval: eval, jumps: true, monotone: rising}.proc())
	}
}

func predicate(name string, holds func(a, b float64) bool, column func(dst, a, b []float64)) *Proc {
	eval := func(a, b float64) float64 { return indicator(holds(a, b)) }
	return define(&Proc{Name: name, Arity: 2, Jumps: true, Eval: eval, column: column})
}

func indicator(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}

func sign(x float64) float64 {
	if x == 0 || x != x {
		return x
	}
	return math.Copysign(1, x)
}
