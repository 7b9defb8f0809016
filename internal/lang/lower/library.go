package lower

import (
	"math"
	"sync"

	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/internal/running/proc"
)

// arrayFunction is a built-in function of arrays.
type arrayFunction struct {
	// ranks has the number of dimensions of each argument, or anyRank.
	ranks []int
	lower func(l *lowerer, e *syntax.Expr, args []value) value
}

// anyRank admits any array, but not a number.
const anyRank = -1

// library is the table of the functions of arrays. It is filled at start, since its
// rows refer to it.
var library map[string]arrayFunction

func init() {
	unary := func(rank int, lower func(*lowerer, *syntax.Expr, value) value) arrayFunction {
		return arrayFunction{[]int{rank}, func(l *lowerer, e *syntax.Expr, args []value) value { return lower(l, e, args[0]) }}
	}
	reduction := func(name string, identity float64) arrayFunction {
		return unary(anyRank, func(l *lowerer, e *syntax.Expr, v value) value {
			return l.reduce(e, proc.Table{}.Lookup(name), identity, v)
		})
	}
	library = map[string]arrayFunction{
		"sum":       unary(anyRank, (*lowerer).sumOf),
		"mean":      unary(anyRank, (*lowerer).mean),
		"sd":        unary(anyRank, (*lowerer).sd),
		"prod":      reduction("*", 1),
		"min":       reduction("min", math.Inf(1)),
		"max":       reduction("max", math.Inf(-1)),
		"logsumexp": reduction("logaddexp", math.Inf(-1)),
		"softmax":   unary(1, (*lowerer).softmax),
		"cumsum":    unary(1, (*lowerer).cumsum),
		"dot":       {[]int{1, 1}, func(l *lowerer, e *syntax.Expr, args []value) value { return l.product(e, args[0], args[1]) }},
		"transpose": unary(2, (*lowerer).transpose),
		"diag":      unary(anyRank, (*lowerer).diag),
		"cholesky":  unary(2, (*lowerer).cholesky),
		"logdet":    unary(2, (*lowerer).logDeterminant),
		"solve":     {[]int{2, 1}, (*lowerer).solve},
		"argmax":    unary(1, (*lowerer).argmax),

		"gp_exp_quad": covarianceFunction(1, expQuad),
		"gp_matern32": covarianceFunction(1, matern(3)),
		"gp_matern52": covarianceFunction(1, matern(5)),
		"gp_periodic": covarianceFunction(2, periodic),
	}
}

// Builtins returns the names that lowering defines, for syntax.Check.
var Builtins = sync.OnceValue(func() syntax.Builtins {
	b := syntax.Builtins{Functions: map[string]int{"levels": 1}, Distributions: map[string]int{}}
	for name, f := range library {
		b.Functions[name] = len(f.ranks)
	}
	for name, joint := range jointLaws {
		b.Distributions[name] = len(joint.ranks)
	}
	return b
})

// arrayFunctionOf returns the built-in function of arrays that e calls, if it calls one.
func (l *lowerer) arrayFunctionOf(e *syntax.Expr) (arrayFunction, bool) {
	f, ok := library[e.Name]
	return f, ok && l.Procs[e.Name] == nil && len(e.Args) == len(f.ranks)
}

func (l *lowerer) callLibrary(e *syntax.Expr, f arrayFunction) value {
	args := make([]value, len(e.Args))
	for k, arg := range e.Args {
		args[k] = l.eval(arg)
		if want := f.ranks[k]; want == anyRank && args[k].array == nil || want != anyRank && args[k].rank() != want {
			l.wrongRank(e, k, want, args[k])
		}
	}
	return f.lower(l, e, args)
}

func (l *lowerer) wrongRank(e *syntax.Expr, k, want int, got value) {
	kind := map[int]string{anyRank: "an array", 0: "one number", 1: "a vector", 2: "a matrix"}[want]
	l.fail(e.Args[k].Pos, l.blame(e.Args[k]), 0, "%s needs %s, but %.80s has %s", e.Name, kind, e.Args[k], got.describe())
}
