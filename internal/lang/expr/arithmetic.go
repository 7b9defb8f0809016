package expr

import (
	"math"

	"github.com/metappl/metappl/internal/running/proc"
)

func (m *Machine) mistyped(who, wanted string, v value) {
	m.needKnown(v)
	m.fail("%s needs %s, not %v", who, wanted, v)
}

func (m *Machine) number(who string, v value) float64 {
	if v.ref != nil {
		m.mistyped(who, "a number", v)
	}
	return v.num
}

func (m *Machine) whole(who string, v value) int {
	x := m.number(who, v)
	if x != math.Trunc(x) {
		m.mistyped(who, "a whole number", v)
	}
	return int(min(max(x, -many), many))
}

func builtinProc(name string) *proc.Proc { return proc.Table(nil).Lookup(name) }

// compute applies a procedure to numbers. For one argument, b is a.
func (m *Machine) compute(who string, p *proc.Proc, a, b value) value {
	if a.ref == nil && b.ref == nil {
		return number(p.Eval(a.num, b.num))
	}
	m.needNumeric(who, a)
	m.needNumeric(who, b)
	return m.unroller.call(m, p, a, b)
}

// test is compute for a procedure whose value is 0 or 1.
func (m *Machine) test(who string, p *proc.Proc, a, b value) value {
	return asBool(m.compute(who, p, a, b))
}

func procedure(name string, p *proc.Proc) *primitive {
	return &primitive{name: name, least: p.Arity, most: p.Arity, call: func(m *Machine, args []value) value {
		// A user's procedure may be slow, so the context is not left for long.
		if m.code.procs[name] != nil {
			m.poll()
		}
		return m.compute(name, p, args[0], args[len(args)-1])
	}}
}

// folded extends an operator to any number of arguments. A lone argument x
// gives unit op x.
func folded(name string, op opcode, least int, unit float64) *primitive {
	p := builtinProc(name)
	return &primitive{name: name, least: least, most: many, op: op, call: func(m *Machine, args []value) value {
		total := number(unit)
		if len(args) > 1 {
			total, args = args[0], args[1:]
		}
		for _, x := range args {
			total = m.compute(name, p, total, x)
		}
		return total
	}}
}

// chained extends a relation to every neighbouring pair of arguments.
func chained(name string, op opcode, holds func(m *Machine, a, b value) value) *primitive {
	return &primitive{name: name, least: 1, most: many, op: op, call: func(m *Machine, args []value) value {
		all := truth(true)
		for i := 1; i < len(args); i++ {
			all = m.both(all, holds(m, args[i-1], args[i]))
		}
		return all
	}}
}

func comparison(name string, op opcode) *primitive {
	p := builtinProc(name)
	return chained(name, op, func(m *Machine, a, b value) value { return m.test(name, p, a, b) })
}

func equals(m *Machine, a, b value) value {
	if a.isUnknown() || b.isUnknown() {
		return m.unroller.equals(m, a, b)
	}
	if a.ref == nil && b.isBool() || a.isBool() && b.ref == nil {
		m.fail("= cannot compare %v with %v: flip draws true or false, and bernoulli 1 or 0", a, b)
	}
	return truth(m.equal(a, b, 0))
}

func not(m *Machine, args []value) value {
	switch v := args[0]; {
	case v.isBool() || v.isNil():
		return truth(v.num == 0)
	case !v.isUnknownBool():
		m.mistyped("not", "true or false", v)
	}
	return asBool(m.unroller.call(m, builtinProc("not"), args[0], args[0]))
}

func arithmetics() []*primitive {
	offset := func(name string, p *proc.Proc) *primitive {
		return fixed(name, 1, func(m *Machine, args []value) value { return m.compute(name, p, args[0], number(1)) })
	}
	return []*primitive{
		folded("+", opAdd, 0, 0), folded("-", opSub, 1, 0), folded("*", opMul, 0, 1), folded("/", opDiv, 1, 1),
		folded("min", 0, 1, math.Inf(1)), folded("max", 0, 1, math.Inf(-1)),
		comparison("<", opLess), comparison("<=", opLessEq), comparison(">", opGreater), comparison(">=", opGreaterEq),
		chained("=", opEqual, equals), comparison("==", 0), fixed("not", 1, not),
		offset("inc", proc.Add), offset("dec", proc.Sub),
		// The name gamma belongs to the distribution.
		procedure("gamma-fn", builtinProc("gamma")), procedure("int", builtinProc("trunc")),
		fixed("logpdf", 2, func(m *Machine, args []value) value {
			d := m.distribution(args[0])
			if m.unroller != nil {
				return m.unroller.logPDF(m, d, args[1])
			}
			m.spend(d.dist.NumParams()/8, 0)
			return number(d.dist.LogProb(m.observed(d.maker, args[1])))
		}),
	}
}
