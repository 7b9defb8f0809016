package ppl

import (
	"math"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/syntax"
)

// Term is an expression, a distribution or a variable of a program that a
// Builder is making. Mistakes in terms are reported by Builder.Build.
type Term struct {
	expr *syntax.Expr
	// depth is the nesting that a parser would see, and size counts the nodes,
	// a shared one once per use.
	depth int
	size  float64
	// flaw says what is wrong with the term, if anything.
	flaw error
}

func modelFlaw(message string) error { return fault.Errorf(ErrModel, "%s", message) }

// attempt calls f, and returns its panic as an error.
func attempt(f func()) (err error) {
	defer fault.Recover(&err)
	f()
	return nil
}

func compound(kind syntax.ExprKind, name string, args ...Term) Term {
	t := Term{expr: &syntax.Expr{Kind: kind, Name: name}, depth: 1, size: 1}
	for k, arg := range args {
		if arg.expr == nil {
			arg.flaw = modelFlaw("a Term is the zero value")
		}
		if arg.flaw != nil {
			return Term{expr: &syntax.Expr{}, flaw: arg.flaw}
		}
		t.expr.Args = append(t.expr.Args, arg.expr)
		if k > 0 || !arg.expr.IsBinary() || !chains(name, arg.expr.Name) {
			arg.depth++
		}
		t.depth, t.size = max(t.depth, arg.depth), t.size+arg.size
	}
	return t
}

// chains reports whether "a inner b outer c" needs no brackets.
func chains(outer, inner string) bool {
	additive := func(op string) bool { return op == "+" || op == "-" }
	return additive(outer) && additive(inner) || outer == "*" && inner == "*"
}

// Num returns a constant.
func Num(x float64) Term {
	t := compound(syntax.Number, "")
	t.expr.Value = x
	if math.IsNaN(x) {
		t.flaw = modelFlaw("a constant is NaN")
	}
	return t
}

// Var returns the variable of that name, or the array whose elements At selects.
func Var(name string) Term { return compound(syntax.Ref, name) }

// Call applies a procedure or a function, or makes a distribution, by the name
// that it has in program text: Call("normal", Num(0), sigma).
func Call(name string, args ...Term) Term { return compound(syntax.Call, name, args...) }

// List returns the array of some items.
func List(items ...Term) Term { return compound(syntax.List, "", items...) }

// If returns then where condition is not 0, and otherwise elsewhere.
func If(condition, then, otherwise Term) Term {
	return compound(syntax.If, "", condition, then, otherwise)
}

// Sum adds term(i) for i from from up to but not including to. counter names i.
func Sum(counter string, from, to Term, term func(i Term) Term) Term {
	return repeated(syntax.Sum, "Sum", counter, from, to, term)
}

// Each returns the array of term(i) for i from from up to but not including to.
// counter names i.
func Each(counter string, from, to Term, term func(i Term) Term) Term {
	return repeated(syntax.Each, "Each", counter, from, to, term)
}

func repeated(kind syntax.ExprKind, caller, counter string, from, to Term, term func(i Term) Term) Term {
	each := Term{expr: &syntax.Expr{}, flaw: modelFlaw(caller + " needs a term")}
	if term != nil {
		if err := attempt(func() { each = term(Var(counter)) }); err != nil {
			each.flaw = err
		}
	}
	return compound(kind, counter, each, from, to)
}

// At returns an element of an array.
func (t Term) At(index ...Term) Term {
	element := compound(syntax.Ref, "", append([]Term{t}, index...)...)
	if element.flaw != nil {
		return element
	}
	if t.expr.Kind != syntax.Ref {
		element.expr.Kind = syntax.Index
		return element
	}
	element.expr.Name = t.expr.Name
	element.expr.Args = append(t.expr.Args[:len(t.expr.Args):len(t.expr.Args)], element.expr.Args[1:]...)
	return element
}

// Add returns t + u.
func (t Term) Add(u Term) Term { return t.Op("+", u) }

// Sub returns t - u.
func (t Term) Sub(u Term) Term { return t.Op("-", u) }

// Mul returns t * u.
func (t Term) Mul(u Term) Term { return t.Op("*", u) }

// Div returns t / u.
func (t Term) Div(u Term) Term { return t.Op("/", u) }

// Op applies any infix operator of program text: + - * / % @ ^ < <= > >= == != &&
// or ||.
func (t Term) Op(operator string, u Term) Term {
	result := compound(syntax.Operator, operator, t, u)
	if !syntax.IsOperator(operator) {
		result.flaw = modelFlaw("unknown operator " + operator)
	}
	return result
}
