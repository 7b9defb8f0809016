package proc

import (
	"slices"
	"strings"
)

// builtin is written only while the package is initialised.
var builtin = map[string]*Proc{}

// define lets model text call p, by its name and by any aliases.
func define(p *Proc, aliases ...string) *Proc {
	for _, name := range append(aliases, p.Name) {
		if builtin[name] != nil {
			panic("proc: " + name + " is defined twice")
		}
		builtin[name] = p
	}
	return p
}

// reserved lists the procedures of the first release. It never grows, so that a new
// built-in procedure cannot break a program that has its own of that name.
var reserved = strings.Fields(`+ - * / ^ % pow mod neg not > >= < <= == != && || min max abs sign floor ceil round trunc
	square sqrt cbrt hypot exp exp2 expm1 log log2 log10 log1p logaddexp logit sigmoid softplus
	sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh erf erfc gamma lgamma nl mm rosenbrock Rosenbrock`)

// Taken reports whether a user's procedure may not have that name.
func (t Table) Taken(name string) bool { return t[name] != nil || slices.Contains(reserved, name) }

// unary describes a procedure of one argument. It needs a name and eval, and a slope
// unless that is 0 everywhere. Proc describes the properties.
type unary struct {
	name  string
	eval  func(x float64) float64
	slope func(x, y float64) float64 // y is the value at x
	// column is eval on columns, and columnSlope is Proc.ColumnPartial.
	column      func(dst, x []float64)
	columnSlope func(buffer, x, y []float64) []float64

	jumps, restricted, additive bool
	monotone                    int8
	log                         *Proc
}

func (u unary) proc() *Proc {
	eval, slope, column, columnSlope := u.eval, u.slope, u.column, u.columnSlope
	p := &Proc{
		Name: u.name, Arity: 1, Eval: func(a, _ float64) float64 { return eval(a) },
		Jumps: u.jumps, Restricted: u.restricted, Log: u.log,
		Additive: u.additive, Linear: [2]bool{u.additive}, Monotone: [2]int8{u.monotone},
	}
	if slope != nil {
		p.partials = func(a, _, y float64) (float64, float64) { return slope(a, y), 0 }
	}
	if column != nil {
		p.column = func(dst, a, _ []float64) { column(dst, a) }
	}
	if columnSlope != nil {
		p.columnPartial = func(buffer []float64, _ int, a, _, y []float64) []float64 { return columnSlope(buffer, a, y) }
	}
	return p
}

// The values of Proc.Monotone.
const rising, falling = 1, -1

// Operands that stand for every row.
var zero, half, one, minusOne = []float64{0}, []float64{0.5}, []float64{1}, []float64{-1}
