package proc

import (
	"math"

	"gonum.org/v1/gonum/mathext"

	"github.com/metappl/metappl/internal/running/vec"
)

// The procedures that compilers and networks recognise.
var (
	Add = binary("+", func(a, b float64) float64 { return a + b }, func(_, _, _ float64) (float64, float64) { return 1, 1 }, vec.Add)
	Sub = binary("-", func(a, b float64) float64 { return a - b }, func(_, _, _ float64) (float64, float64) { return 1, -1 }, vec.Sub)
	Mul = binary("*", func(a, b float64) float64 { return a * b }, func(a, b, _ float64) (float64, float64) { return b, a }, vec.Mul)
	Div = binary("/", func(a, b float64) float64 { return a / b }, func(_, b, y float64) (float64, float64) { return 1 / b, -y / b }, vec.Div)
	Pow = binary("^", math.Pow, powPartials, powColumn)

	LogAddExp  = binary("logaddexp", logAddExp, logAddExpPartials, vec.LogAddExp)
	Rosenbrock = binary("rosenbrock", rosenbrock, rosenbrockPartials, rosenbrockColumn)
	NotEqual   = predicate("!=", func(a, b float64) bool { return a != b }, nil)

	Neg     = unary("neg", func(x float64) float64 { return -x }, func(_, _ float64) float64 { return -1 }, vec.Neg)
	Square  = unary("square", func(x float64) float64 { return x * x }, func(x, _ float64) float64 { return 2 * x }, func(dst, a []float64) { vec.Mul(dst, a, a) })
	Sqrt    = unary("sqrt", math.Sqrt, func(_, y float64) float64 { return overRoot(0.5, y) }, vec.Sqrt)
	Abs     = unary("abs", math.Abs, func(x, _ float64) float64 { return sign(x) }, vec.Abs)
	Exp     = unary("exp", math.Exp, func(_, y float64) float64 { return y }, vec.Exp)
	Log     = unary("log", math.Log, func(x, _ float64) float64 { return 1 / x }, vec.Log)
	Tanh    = unary("tanh", math.Tanh, func(_, y float64) float64 { return 1 - y*y }, vec.Tanh)
	Sigmoid = unary("sigmoid", sigmoid, func(_, y float64) float64 { return y * (1 - y) }, vec.Sigmoid)
	NL      = unary("nl", func(x float64) float64 { return 50 / math.Pi * math.Atan(x/10) }, func(x, _ float64) float64 { return 500 / math.Pi / (100 + x*x) }, vec.NL)
	MM      = unary("mm", mm, mmDerivative, vec.MM)
)

// These have derivatives in column form.
var (
	minimum  = binary("min", func(a, b float64) float64 { return min(a, b) }, func(a, b, _ float64) (float64, float64) { return indicator(a <= b), indicator(a > b) }, vec.Min)
	maximum  = binary("max", func(a, b float64) float64 { return max(a, b) }, func(a, b, _ float64) (float64, float64) { return indicator(a >= b), indicator(a < b) }, vec.Max)
	log1p    = unary("log1p", math.Log1p, func(x, _ float64) float64 { return 1 / (1 + x) }, vec.Log1p)
	softplus = unary("softplus", func(x float64) float64 { return logAddExp(x, 0) }, func(x, _ float64) float64 { return sigmoid(x) }, vec.Softplus)
	sin      = unary("sin", math.Sin, func(x, _ float64) float64 { return math.Cos(x) }, vec.Sin)
	cos      = unary("cos", math.Cos, func(x, _ float64) float64 { return -math.Sin(x) }, vec.Cos)
)

var builtin = func() map[string]*Proc {
	all := []*Proc{
		Add, Sub, Mul, Div, Pow, LogAddExp, Rosenbrock, NotEqual, Neg, Square, Sqrt, Abs, Exp, Log, Tanh, Sigmoid, NL, MM,
		minimum, maximum, log1p, softplus, sin, cos,
		predicate(">", func(a, b float64) bool { return a > b }, vec.Greater),
		predicate(">=", func(a, b float64) bool { return a >= b }, vec.GreaterEq),
		predicate("<", func(a, b float64) bool { return a < b }, func(dst, a, b []float64) { vec.Greater(dst, b, a) }),
		predicate("<=", func(a, b float64) bool { return a <= b }, func(dst, a, b []float64) { vec.GreaterEq(dst, b, a) }),
		predicate("==", func(a, b float64) bool { return a == b }, vec.Equal),
		predicate("&&", func(a, b float64) bool { return a != 0 && b != 0 }, nil),
		predicate("||", func(a, b float64) bool { return a != 0 || b != 0 }, nil),
		staircase("not", func(x float64) float64 { return indicator(x == 0) }),
		staircase("floor", math.Floor), staircase("ceil", math.Ceil), staircase("round", math.Round),
		staircase("trunc", math.Trunc), staircase("sign", sign),
		jumping(binary("%", mod, func(a, b, _ float64) (float64, float64) { return 1, -math.Floor(a / b) }, nil)),
		jumping(binary("atan2", math.Atan2, func(a, b, _ float64) (float64, float64) { return b / (a*a + b*b), -a / (a*a + b*b) }, nil)),
		binary("hypot", math.Hypot, func(a, b, y float64) (float64, float64) { return overRoot(a, y), overRoot(b, y) }, nil),
		unary("expm1", math.Expm1, func(_, y float64) float64 { return y + 1 }, nil),
		unary("exp2", math.Exp2, func(_, y float64) float64 { return y * math.Ln2 }, nil),
		unary("log2", math.Log2, func(x, _ float64) float64 { return math.Log2E / x }, nil),
		unary("log10", math.Log10, func(x, _ float64) float64 { return math.Log10E / x }, nil),
		unary("cbrt", math.Cbrt, func(_, y float64) float64 { return overRoot(1, 3*y*y) }, nil),
		unary("tan", math.Tan, func(_, y float64) float64 { return 1 + y*y }, nil),
		unary("asin", math.Asin, func(x, _ float64) float64 { return 1 / math.Sqrt(1-x*x) }, nil),
		unary("acos", math.Acos, func(x, _ float64) float64 { return -1 / math.Sqrt(1-x*x) }, nil),
		unary("atan", math.Atan, func(x, _ float64) float64 { return 1 / (1 + x*x) }, vec.Atan),
		unary("sinh", math.Sinh, func(x, _ float64) float64 { return math.Cosh(x) }, nil),
		unary("cosh", math.Cosh, func(x, _ float64) float64 { return math.Sinh(x) }, nil),
		unary("asinh", math.Asinh, func(x, _ float64) float64 { return 1 / math.Hypot(x, 1) }, nil),
		unary("acosh", math.Acosh, func(x, _ float64) float64 { return 1 / math.Sqrt(x*x-1) }, nil),
		unary("atanh", math.Atanh, func(x, _ float64) float64 { return 1 / (1 - x*x) }, nil),
		unary("erf", math.Erf, func(x, _ float64) float64 { return 2 / math.SqrtPi * math.Exp(-x*x) }, nil),
		unary("erfc", math.Erfc, func(x, _ float64) float64 { return -2 / math.SqrtPi * math.Exp(-x*x) }, nil),
		unary("gamma", math.Gamma, func(x, y float64) float64 { return y * digamma(x) }, nil),
		unary("lgamma", func(x float64) float64 { y, _ := math.Lgamma(x); return y }, func(x, _ float64) float64 { return digamma(x) }, nil),
		unary("logit", func(x float64) float64 { return math.Log(x) - math.Log1p(-x) }, func(x, _ float64) float64 { return 1 / (x * (1 - x)) }, nil),
	}
	byName := map[string]*Proc{"pow": Pow, "Rosenbrock": Rosenbrock}
	for _, p := range all {
		byName[p.Name] = p
	}
	for _, name := range []string{"^", "sqrt", "log", "log2", "log10", "log1p", "logit", "asin", "acos", "acosh", "atanh"} {
		byName[name].Restricted = true
	}
	byName["mod"] = byName["%"]
	return byName
}()

func binary(name string, eval func(a, b float64) float64, partials func(a, b, y float64) (float64, float64), column func(dst, a, b []float64)) *Proc {
	return &Proc{Name: name, Arity: 2, Eval: eval, partials: partials, column: column}
}

func unary(name string, eval func(float64) float64, derivative func(x, y float64) float64, column func(dst, a []float64)) *Proc {
	p := &Proc{Name: name, Arity: 1, Eval: func(a, _ float64) float64 { return eval(a) }}
	if derivative != nil {
		p.partials = func(a, _, y float64) (float64, float64) { return derivative(a, y), 0 }
	}
	if column != nil {
		p.column = func(dst, a, _ []float64) { column(dst, a) }
	}
	return p
}

func jumping(p *Proc) *Proc {
	p.Jumps = true
	return p
}

func predicate(name string, holds func(a, b float64) bool, column func(dst, a, b []float64)) *Proc {
	return jumping(binary(name, func(a, b float64) float64 { return indicator(holds(a, b)) }, nil, column))
}

func staircase(name string, eval func(float64) float64) *Proc {
	return jumping(unary(name, eval, nil, nil))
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

// mod takes the sign of b, so that (i - 1) % n stays a valid index.
func mod(a, b float64) float64 {
	r := math.Mod(a, b)
	if r != 0 && (r < 0) != (b < 0) {
		r += b
	}
	return r
}

func sigmoid(x float64) float64 {
	if x < 0 {
		e := math.Exp(x)
		return e / (1 + e)
	}
	return 1 / (1 + math.Exp(-x))
}

// digamma reflects negative arguments, on which gonum's recurrence takes time
// in proportion to the argument.
func digamma(x float64) float64 {
	if x < 0 {
		return mathext.Digamma(1-x) - math.Pi/math.Tan(math.Pi*x)
	}
	return mathext.Digamma(x)
}

// overRoot returns x / root, as the derivative of a root, and 0 where the root is
// 0. An argument is exactly 0 when data hold it there, as a dose of 0 does in
// sqrt(dose * rate), and an infinite slope would make the whole gradient NaN.
func overRoot(x, root float64) float64 {
	if root == 0 {
		return 0
	}
	return x / root
}

func logAddExp(a, b float64) float64 {
	if a == b {
		return a + math.Ln2
	}
	return math.Max(a, b) + math.Log1p(math.Exp(-math.Abs(a-b)))
}

func logAddExpPartials(a, b, y float64) (da, db float64) {
	return math.Exp(a - y), math.Exp(b - y)
}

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
