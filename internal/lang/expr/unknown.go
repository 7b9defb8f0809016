package expr

import (
	"math"

	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/internal/running/proc"
)

// unknown is a number that depends on a draw, while a model is unrolled.
type unknown struct {
	expr *syntax.Expr
	size int // nodes in expr
	used bool
	// guard is the condition under which the model computes it.
	guard value
	// It is a whole number from lo to hi, unless they are NaN.
	lo, hi float64
}

// unknownBool is a boolean that depends on a draw. The number is 0 or 1.
type unknownBool struct{ *unknown }

// either is one of two values that have no common form, such as distributions of
// different families.
type either struct{ test, then, otherwise value }

func (*unknown) noun() string    { return "a number" }
func (unknownBool) noun() string { return "a boolean" }
func (*either) noun() string     { return "one of two kinds of value" }

func (v value) isUnknownBool() bool { _, ok := v.ref.(unknownBool); return ok }
func (v value) isUnknown() bool     { return v.unknown() != nil }
func (v value) isBoolean() bool     { return v.isBool() || v.isUnknownBool() }
func (v value) isNumeric() bool     { _, ok := v.ref.(*unknown); return ok || v.ref == nil }

func (v value) unknown() *unknown {
	switch x := v.ref.(type) {
	case *unknown:
		return x
	case unknownBool:
		return x.unknown
	}
	return nil
}

// asBool returns the boolean for a number that is 0 or 1.
func asBool(v value) value {
	if x := v.unknown(); x != nil {
		return value{ref: unknownBool{x}}
	}
	return truth(v.num != 0)
}

// bounds returns the range of a whole number, or NaNs.
func (v value) bounds() (lo, hi float64) {
	if x := v.unknown(); x != nil {
		return x.lo, x.hi
	}
	if v.num != math.Trunc(v.num) {
		return math.NaN(), math.NaN()
	}
	return v.num, v.num
}

// needSettled stops unrolling if v's kind or length depends on a draw.
func (m *Machine) needSettled(v value) {
	if _, ok := v.ref.(*either); ok {
		m.obstacle("the kind or length of a value depends on a draw")
	}
}

// needKnown stops unrolling if v depends on a draw.
func (m *Machine) needKnown(v value) {
	m.needSettled(v)
	if v.isUnknown() {
		m.obstacle("a count, key or other value that must be known depends on a draw")
	}
}

func (m *Machine) needNumeric(who string, v value) {
	if !v.isNumeric() {
		m.needSettled(v)
		m.fail("%s needs a number, not %v", who, v)
	}
}

// both returns the conjunction of two booleans.
func (m *Machine) both(a, b value) value {
	switch {
	case a == truth(true) || b == truth(false):
		return b
	case b == truth(true) || a == truth(false):
		return a
	}
	return asBool(m.unroller.call(m, builtinProc("&&"), a, b))
}

// largest bounds an expression, which gets a name of its own beyond that.
const largest = 32

// term returns the expression for a number or boolean. One that is needed twice
// gets a name.
func (u *unroller) term(m *Machine, v value) (_ *syntax.Expr, size int) {
	x := v.unknown()
	switch {
	case x == nil && math.IsNaN(v.num):
		m.obstacle("a constant is NaN")
	case x == nil:
		return &syntax.Expr{Pos: m.place(), Value: v.num}, 1
	case x.size > largest || x.used && x.size > 1:
		// Where the model would not compute it, it might be NaN.
		e := x.expr
		if x.guard.isUnknown() {
			guard, _ := u.term(m, x.guard)
			e = &syntax.Expr{Kind: syntax.If, Pos: e.Pos, Args: []*syntax.Expr{guard, e, {}}}
		}
		x.expr, x.size = u.reference(m, "_t", false), 1
		u.add(m, &syntax.Stmt{Kind: syntax.Assign, Target: x.expr, Value: e})
	}
	x.used = true
	return x.expr, x.size
}

// compound returns an unknown made of others.
func (u *unroller) compound(m *Machine, kind syntax.ExprKind, name string, args ...value) *unknown {
	m.spend(nodeSteps, 3*objectBytes*len(args))
	x := &unknown{expr: &syntax.Expr{Kind: kind, Pos: m.place(), Name: name}, size: 1, guard: u.guard, lo: math.NaN(), hi: math.NaN()}
	for _, arg := range args {
		e, size := u.term(m, arg)
		x.expr.Args, x.size = append(x.expr.Args, e), x.size+size
	}
	return x
}

func (u *unroller) call(m *Machine, p *proc.Proc, a, b value) value {
	kind := syntax.Call
	if syntax.IsOperator(p.Name) || p.Name == "not" || p == proc.Neg {
		kind = syntax.Operator
	}
	x := u.compound(m, kind, p.Name, []value{a, b}[:p.Arity]...)
	aLo, aHi := a.bounds()
	switch bLo, bHi := b.bounds(); p {
	case proc.Add:
		x.lo, x.hi = aLo+bLo, aHi+bHi
	case proc.Sub:
		x.lo, x.hi = aLo-bHi, aHi-bLo
	case proc.Mul:
		x.lo, x.hi = min(aLo*bLo, aLo*bHi, aHi*bLo, aHi*bHi), max(aLo*bLo, aLo*bHi, aHi*bLo, aHi*bHi)
	}
	return value{ref: x}
}

func (u *unroller) equals(m *Machine, a, b value) value {
	if !(a.isNumeric() && b.isNumeric() || a.isBoolean() && b.isBoolean()) {
		m.obstacle("= compares a draw with another kind of value")
	}
	return asBool(u.call(m, builtinProc("=="), a, b))
}

// merge returns then where test holds, and otherwise elsewhere.
func (u *unroller) merge(m *Machine, test, then, otherwise value, depth int) value {
	m.descend(nothing, depth)
	switch {
	case then == otherwise:
		return then
	case then == truth(true) && otherwise == truth(false):
		return test
	case then.isNumeric() && otherwise.isNumeric(), then.isBoolean() && otherwise.isBoolean():
		x := u.compound(m, syntax.If, "", test, then, otherwise)
		aLo, aHi := then.bounds()
		bLo, bHi := otherwise.bounds()
		x.lo, x.hi = min(aLo, bLo), max(aHi, bHi)
		if then.isBoolean() {
			return value{ref: unknownBool{x}}
		}
		return value{ref: x}
	}
	switch a := then.ref.(type) {
	case *vector:
		if b, ok := otherwise.ref.(*vector); ok && a.n == b.n {
			return m.build(a.n, func(i int) value { return u.merge(m, test, a.at(i), b.at(i), depth+1) })
		}
	case *distribution:
		if b, ok := otherwise.ref.(*distribution); ok && a.family == b.family && a.flip == b.flip {
			if params, ok := u.merge(m, test, vectorOf(a.arguments()), vectorOf(b.arguments()), depth+1).ref.(*vector); ok {
				return value{ref: &distribution{maker: a.maker, params: params.flat}}
			}
		}
	}
	return value{ref: &either{test, then, otherwise}}
}

// pick returns the element of v at an unknown index.
func (u *unroller) pick(m *Machine, v *vector, index value) value {
	m.needNumeric("an index", index)
	lo, hi := index.bounds()
	if !(lo >= 0 && hi < float64(v.n)) {
		m.obstacle("an index depends on a draw, and may lie outside its vector")
	}
	picked := v.at(int(hi))
	for i := hi - 1; i >= lo; i-- {
		picked = u.merge(m, u.equals(m, index, number(i)), v.at(int(i)), picked, 0)
	}
	return picked
}

// arguments returns d's parameters, whether or not they are known.
func (d *distribution) arguments() []value {
	params := d.params
	if params == nil {
		for _, x := range d.dist.Params() {
			params = append(params, number(x))
		}
	}
	return params
}
