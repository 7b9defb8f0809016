package expr

import (
	"context"
	"math"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/lang/syntax"
)

// ErrNotFirstOrder means that a model cannot be unrolled into a Program.
var ErrNotFirstOrder = errors.New("the model is not first-order")

// These bounds keep unrolling to a second or two.
const (
	mostNesting      = 200        // branches that depend on draws, one within another
	usualUnrollSteps = 10_000_000 // or a tenth of a raised step limit
	nodeSteps        = 24         // the cost of a statement or an operation
)

// unroller gathers the statements of a run on unknown values. It takes both arms
// of a branch that depends on a draw, and merges their values.
type unroller struct {
	statements []*syntax.Stmt
	// guard is the condition under which the model reaches the present point.
	guard   value
	nesting int
	place   fault.Pos // of the innermost such branch

	taken  map[string]int // how often each name was asked for
	origin ir.Origin
	guards map[*unknown]string // the variable that holds each choice's guard
	// optional holds the labels that some runs have skipped.
	optional map[string]bool
	// oddResults counts the results that the Program cannot name as the model does.
	oddResults int
}

// Unroll returns a Program with c's posterior and evidence.
func (c *Code) Unroll(ctx context.Context) (_ *program.Program, err error) {
	if err := c.Usable(); err != nil {
		return nil, err
	}
	defer func() {
		var e *fault.Error
		if errors.As(err, &e) && e.Kind == fault.ErrLimit {
			err = fault.Pos{Line: int32(e.Line), Column: int32(e.Column)}.Errorf(ErrNotFirstOrder,
				"%v: it is endless or too large to unroll", ErrNotFirstOrder)
		}
	}()
	defer fault.Recover(&err)
	u := &unroller{
		guard: truth(true), taken: map[string]int{"result": 1, "_result": 1, "_guard": 1},
		guards: map[*unknown]string{}, optional: map[string]bool{},
	}
	bounded := *c
	bounded.limits.Steps = max(min(c.limits.Steps, usualUnrollSteps), c.limits.Steps/10)
	var m Machine
	m.Start(&bounded)
	m.ctx, m.unroller = ctx, u
	m.run(new(Event))
	m.report("result", m.result, 0, func(name string, v value) { u.result(&m, name, v) })
	p, err := program.New(u.statements, c.procs, c.limits)
	if err != nil {
		return nil, err
	}
	u.origin.Text = c.text
	return p.WithOrigin(&u.origin), nil
}

func (m *Machine) obstacle(what string) {
	fault.Throw(m.place().Errorf(ErrNotFirstOrder, "%v: %s", ErrNotFirstOrder, what))
}

func (u *unroller) add(m *Machine, s *syntax.Stmt) {
	m.spend(nodeSteps, 2*objectBytes)
	s.Pos = m.place()
	u.statements = append(u.statements, s)
}

// split calls arm under test and under its negation, and merges the values.
func (u *unroller) split(m *Machine, test value, arm func(holds bool) value) value {
	u.nesting++
	if u.nesting > mostNesting {
		m.obstacle("how often a loop or recursion repeats depends on a draw")
	}
	outer, place := u.guard, u.place
	u.place = m.place()
	var values [2]value
	for i, condition := range []value{test, not(m, []value{test})} {
		u.guard = m.both(outer, condition)
		values[i] = arm(i == 0)
		u.guard = outer
	}
	u.nesting, u.place = u.nesting-1, place
	return u.merge(m, test, values[0], values[1], 0)
}

// branchOn handles a branch whose test is not true, false or nil. It reports
// whether the run goes on.
func (m *Machine) branchOn(test value, in *instruction) bool {
	if !test.isUnknownBool() {
		m.needSettled(test)
		m.fail("a test must be true, false or nil, not %v: draw with flip, or compare with =", test)
	}
	fn := m.running().fn
	v := m.unroller.split(m, test, func(holds bool) value {
		m.spend(fn.size, fn.size*valueBytes)
		arm := *m
		arm.stack, arm.base, arm.below, arm.stop = slices.Clone(m.stack[m.base:m.base+fn.size]), 0, segment{}, in.dst
		arm.stack[0].num = outermost
		if !holds {
			arm.pc = int(in.b)
		}
		arm.run(new(Event))
		m.fuel, m.reserve, m.allocated, m.memos = arm.fuel, arm.reserve, arm.allocated, arm.memos
		return arm.result
	})
	if in.dst == 0 {
		return m.leave(v)
	}
	// Go on from the second arm's join.
	m.pc = int(in.dst) - 1
	m.stack[m.base+int(fn.code[m.pc].a)] = v
	return true
}

func (u *unroller) event(m *Machine, s *site, fn *function, frame []value) value {
	if s.kind == Factor {
		m.needNumeric("factor", *fn.load(frame, s.value))
		u.factor(m, *fn.load(frame, s.value))
		return nothing
	}
	args := s.parameters(nil, fn, frame)
	if s.maker != nil {
		args = []value{{ref: &distribution{maker: s.maker, params: m.parameters(s.maker, args)}}}
	}
	if s.kind == Observe {
		observed := *fn.load(frame, s.value)
		return u.over(m, args[0], func(d *distribution) value { u.observe(m, d, observed); return observed })
	}
	return u.over(m, args[0], func(d *distribution) value { return u.sample(m, d, s.name) })
}

// over calls visit on each distribution that v may be, under its condition.
func (u *unroller) over(m *Machine, v value, visit func(*distribution) value) value {
	e, ok := v.ref.(*either)
	if !ok {
		return visit(m.distribution(v))
	}
	return u.split(m, e.test, func(holds bool) value {
		if holds {
			return u.over(m, e.then, visit)
		}
		return u.over(m, e.otherwise, visit)
	})
}

func (u *unroller) law(m *Machine, d *distribution, params []value) *unknown {
	for _, p := range params {
		m.needNumeric(d.name, p)
	}
	return u.compound(m, syntax.Call, d.family.String(), params...)
}

func (u *unroller) sample(m *Machine, d *distribution, label string) value {
	params, known := slices.Clone(d.arguments()), []float64{}
	for _, p := range params {
		known = append(known, p.num)
		if p.isUnknown() {
			known[len(known)-1] = math.NaN()
		}
	}
	if u.nesting > 0 && !d.family.Proper() {
		m.obstacle("an improper prior stands under a branch that depends on a draw")
	}
	// Where the model would not draw, any valid parameters leave the evidence as
	// it is, and the model's own might not be valid.
	if u.nesting > 0 && d.family.Check(known) != nil {
		for i, p := range params {
			valid := number(1)
			if lower, upper := d.family.Bounds(); i == lower && upper >= 0 {
				valid = number(0)
			}
			params[i] = u.merge(m, u.guard, p, valid, 0)
		}
	}
	x := &unknown{size: 1, guard: truth(true), lo: math.NaN(), hi: math.NaN()}
	if d.family.Discrete() {
		x.lo, x.hi = d.family.Support(known)
	}
	law := u.law(m, d, params).expr
	x.expr = u.choice(m, label)
	u.add(m, &syntax.Stmt{Kind: syntax.Sample, Target: x.expr, Dist: law})
	if d.flip {
		return value{ref: unknownBool{x}}
	}
	return value{ref: x}
}

func (m *Machine) needObservable(d *distribution, v value) {
	if !v.isBoolean() || !d.binary() {
		m.needNumeric("observe", v)
	}
}

func (u *unroller) observe(m *Machine, d *distribution, v value) {
	m.needObservable(d, v)
	if u.nesting > 0 || v.isUnknown() {
		u.factor(m, u.logPDF(m, d, v))
		return
	}
	observed, _ := u.term(m, v)
	u.add(m, &syntax.Stmt{Kind: syntax.Observe, Dist: u.law(m, d, d.arguments()).expr, Value: observed})
}

func (u *unroller) logPDF(m *Machine, d *distribution, v value) value {
	m.needObservable(d, v)
	return value{ref: u.compound(m, syntax.Call, "logpdf", value{ref: u.law(m, d, d.arguments()).inline()}, v)}
}

// inline keeps x from being named, which a distribution cannot be.
func (x *unknown) inline() *unknown {
	x.size = min(x.size, largest)
	return x
}

func (u *unroller) factor(m *Machine, logWeight value) {
	if u.guard.isUnknown() {
		logWeight = u.merge(m, u.guard, logWeight, number(0), 0)
	}
	e, _ := u.term(m, logWeight)
	u.add(m, &syntax.Stmt{Kind: syntax.Factor, Value: e})
}
