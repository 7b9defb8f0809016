package proc

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

// The procedures of Che and Yang, "Meta-Learning an Inference Algorithm for Probabilistic Programs".
var (
	NL = define(unary{
		name: "nl", column: vec.NL, monotone: rising,
		eval:  func(x float64) float64 { return 50 / math.Pi * math.Atan(x/10) },
		slope: func(x, _ float64) float64 { return 500 / math.Pi / (100 + x*x) },
	}.proc())
	MM         = define(unary{name: "mm", eval: mm, slope: mmDerivative, column: vec.MM}.proc())
	Rosenbrock = define(&Proc{
		Name: "rosenbrock", Arity: 2, Eval: rosenbrock, partials: rosenbrockPartials, column: rosenbrockColumn,
	}, "Rosenbrock")
)

func mm(x float64) float64 {
	if math.Abs(x) > 1e50 {
		return 100 / x
	}
	return 100 * x * x * x / (10 + x*x*x*x)
}

func mmDerivative(x, _ float64) float64 {
	if math.Abs(x) > 1e30 {
		return -100 / (x * x)
	}
	q := x * x * x * x
	return 100 * x * x * (30 - q) / ((10 + q) * (10 + q))
}

func rosenbrock(a, b float64) float64 {
	return 0.05*(a-1)*(a-1) + 0.005*(b-a*a)*(b-a*a)
}

func rosenbrockPartials(a, b, _ float64) (da, db float64) {
	return 0.1*(a-1) - 0.02*a*(b-a*a), 0.01 * (b - a*a)
}

func rosenbrockColumn(dst, a, b []float64) {
	for i := range dst {
		dst[i] = rosenbrock(At(a, i), At(b, i))
	}
}
