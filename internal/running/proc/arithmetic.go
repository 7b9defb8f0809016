package proc

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

// The arithmetic that compilers and networks recognise.
var (
	Add = define(&Proc{
		Name: "+", Arity: 2, Additive: true, Monotone: [2]int8{rising, rising},
		Eval:          func(a, b float64) float64 { return a + b },
		partials:      func(_, _, _ float64) (float64, float64) { return 1, 1 },
		column:        vec.Add,
		columnPartial: func(_ []float64, _ int, _, _, _ []float64) []float64 { return one },
	})
	Sub = define(&Proc{
		Name: "-", Arity: 2, Additive: true, Monotone: [2]int8{rising, falling},
		Eval:          func(a, b float64) float64 { return a - b },
		partials:      func(_, _, _ float64) (float64, float64) { return 1, -1 },
		column:        vec.Sub,
		columnPartial: func(_ []float64, k int, _, _, _ []float64) []float64 { return pick(k, one, minusOne) },
	})
	Mul = define(&Proc{
		Name: "*", Arity: 2, Linear: [2]bool{true, true},
		Eval:          func(a, b float64) float64 { return a * b },
		partials:      func(a, b, _ float64) (float64, float64) { return b, a },
		column:        vec.Mul,
		columnPartial: func(_ []float64, k int, a, b, _ []float64) []float64 { return pick(k, b, a) },
	})
	Div = define(&Proc{
		Name: "/", Arity: 2, Linear: [2]bool{true, false},
		Eval:     func(a, b float64) float64 { return a / b },
		partials: func(_, b, y float64) (float64, float64) { return 1 / b, -y / b },
		column:   vec.Div, columnPartial: divColumnPartial,
	})
	Neg = define(unary{
		name: "neg", additive: true, monotone: falling,
		eval:        func(x float64) float64 { return -x },
		slope:       func(_, _ float64) float64 { return -1 },
		column:      vec.Neg,
		columnSlope: func(_, _, _ []float64) []float64 { return minusOne },
	}.proc())
	Abs = define(unary{
		name: "abs", eval: math.Abs, column: vec.Abs,
		slope: func(x, _ float64) float64 { return sign(x) },
		columnSlope: func(buffer, x, _ []float64) []float64 {
			vec.Select(buffer, zero, x, minusOne, x)
			vec.Select(buffer, x, zero, one, buffer)
			return buffer
		},
	}.proc())
)

func init() {
	define(&Proc{
		Name: "min", Arity: 2, Monotone: [2]int8{rising, rising},
		Eval:          func(a, b float64) float64 { return min(a, b) },
		partials:      func(a, b, _ float64) (float64, float64) { return indicator(a <= b), indicator(a > b) },
		column:        vec.Min,
		columnPartial: func(buffer []float64, k int, a, b, _ []float64) []float64 { return wins(buffer, k, b, a) },
	})
	define(&Proc{
		Name: "max", Arity: 2, Monotone: [2]int8{rising, rising},
		Eval:          func(a, b float64) float64 { return max(a, b) },
		partials:      func(a, b, _ float64) (float64, float64) { return indicator(a >= b), indicator(a < b) },
		column:        vec.Max,
		columnPartial: func(buffer []float64, k int, a, b, _ []float64) []float64 { return wins(buffer, k, a, b) },
	})
	define(&Proc{
		Name: "%", Arity: 2, Jumps: true, Eval: mod,
		partials: func(a, b, _ float64) (float64, float64) { return 1, -math.Floor(a / b) },
	}, "mod")
}

// pick returns operand k.
func pick(k int, first, second []float64) []float64 {
	if k == 0 {
		return first
	}
	return second
}

func divColumnPartial(buffer []float64, k int, _, b, y []float64) []float64 {
	if k == 0 {
		vec.Div(buffer[:len(b)], one, b)
		return buffer[:len(b)]
	}
	vec.Div(buffer, y, b)
	vec.Neg(buffer, buffer)
	return buffer
}

// wins marks the rows in which operand k is the greater. The first wins a tie.
func wins(buffer []float64, k int, a, b []float64) []float64 {
	if k == 0 {
		vec.GreaterEq(buffer, a, b)
	} else {
		vec.Greater(buffer, b, a)
	}
	return buffer
}

// mod takes the sign of b, so that (i - 1) % n stays a valid index.
func mod(a, b float64) float64 {
	r := math.Mod(a, b)
	if r != 0 && (r < 0) != (b < 0) {
		r += b
	}
	return r
}
