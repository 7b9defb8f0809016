package gen

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/ppl"
)

// script writes a program of atomic commands and runs it forward as it goes, so
// that each observation can be written with its simulated value.
type script struct {
	r *rand.Rand
	// spread, if positive, makes the run draw each latent uniformly within so
	// many standard deviations of its mean.
	spread     float64
	statements []*syntax.Stmt
}

// variable is a name and its value in the script's run.
type variable struct {
	ref   *syntax.Expr
	value float64
}

// scripted returns the class whose programs write writes.
func scripted(spread float64, write func(s *script)) Class {
	return ClassFunc(func(r *rand.Rand) (*ppl.Program, error) {
		s := script{r: r, spread: spread, statements: make([]*syntax.Stmt, 0, 24)}
		write(&s)
		p, err := program.New(s.statements, nil, limit.Set{})
		return (*ppl.Program)(p), err
	})
}

func numberExpr(x float64) *syntax.Expr { return &syntax.Expr{Kind: syntax.Number, Value: x} }

func applyExpr(kind syntax.ExprKind, name string, args ...variable) *syntax.Expr {
	e := &syntax.Expr{Kind: kind, Name: name, Args: make([]*syntax.Expr, len(args))}
	for k, arg := range args {
		e.Args[k] = arg.ref
	}
	return e
}

func (s *script) define(name string, value float64, statement syntax.Stmt) variable {
	statement.Target = &syntax.Expr{Kind: syntax.Ref, Name: name}
	s.statements = append(s.statements, &statement)
	return variable{statement.Target, value}
}

// between never returns lo, which as a standard deviation may be 0.
func (s *script) between(lo, hi float64) float64 { return hi - (hi-lo)*s.r.Float64() }

func (s *script) constant(name string, x float64) variable {
	return s.define(name, x, syntax.Stmt{Kind: syntax.Assign, Value: numberExpr(x)})
}

func (s *script) uniform(name string, lo, hi float64) variable {
	return s.constant(name, s.between(lo, hi))
}

// variance defines the square of a standard deviation between lo and hi.
func (s *script) variance(name string, lo, hi float64) variable {
	sd := s.between(lo, hi)
	return s.constant(name, sd*sd)
}

func (s *script) call(name string, p *proc.Proc, args ...variable) variable {
	kind := syntax.Call
	if syntax.IsOperator(p.Name) {
		kind = syntax.Operator
	}
	return s.define(name, p.Eval(args[0].value, args[len(args)-1].value),
		syntax.Stmt{Kind: syntax.Assign, Value: applyExpr(kind, p.Name, args...)})
}

// choose defines "if (a > b) then else otherwise".
func (s *script) choose(name string, a, b, then, otherwise variable) variable {
	value := otherwise.value
	if a.value > b.value {
		value = then.value
	}
	test := variable{ref: applyExpr(syntax.Operator, ">", a, b)}
	return s.define(name, value, syntax.Stmt{Kind: syntax.Assign, Value: applyExpr(syntax.If, "", test, then, otherwise)})
}

func (s *script) sample(name string, mean, variance variable) variable {
	var noise float64
	if s.spread > 0 {
		noise = s.between(-s.spread, s.spread)
	} else {
		noise = s.r.NormFloat64()
	}
	return s.define(name, mean.value+math.Sqrt(variance.value)*noise,
		syntax.Stmt{Kind: syntax.Sample, Dist: applyExpr(syntax.Call, "N", mean, variance)})
}

// observe adds count observations, as a list if there are several.
func (s *script) observe(mean, variance variable, count int) {
	values := &syntax.Expr{Kind: syntax.List}
	for range count {
		values.Args = append(values.Args, numberExpr(mean.value+math.Sqrt(variance.value)*s.r.NormFloat64()))
	}
	if count == 1 {
		values = values.Args[0]
	}
	law := applyExpr(syntax.Call, "N", mean, variance)
	s.statements = append(s.statements, &syntax.Stmt{Kind: syntax.Observe, Dist: law, Value: values})
}
