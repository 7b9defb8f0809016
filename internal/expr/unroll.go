package expr

import (
	"context"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/dist"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/program"
	"github.com/metappl/metappl/internal/syntax"
)

// ErrNotFirstOrder means that a model cannot be unrolled into a Program.
var ErrNotFirstOrder = errors.New("the model is not first-order")

// Unrolling has no context, so these bounds keep it to about a second.
const (
	mostNesting     = 200 // branches that depend on draws, one within another
	mostUnrollSteps = 10_000_000
)

// unroller gathers the statements of a run on unknown values. It takes both arms
// of a branch that depends on a draw, and merges their values.
type unroller struct {
	statements []*syntax.Stmt
	// guard is the condition under which the model reaches the present point.
	guard   value
	nesting int
	place   fault.Pos // of the innermost such branch

	taken map[string]int // how often each name was asked for
	// visits counts a label's visits, and is -1 once that depends on a draw.
	visits map[*label]int
	names  map[string]string
}

// Unroll returns a Program with c's posterior and evidence. names gives the
// Program's name for each random choice that every run makes.
func (c *Code) Unroll() (_ *program.Program, names map[string]string, err error) {
	if err := c.Usable(); err != nil {
		return nil, nil, err
	}
	defer func() {
		var e *fault.Error
		if errors.As(err, &e) && e.Kind == fault.ErrLimit {
			err = fault.Pos{Line: int32(e.Line), Column: int32(e.Column)}.Errorf(ErrNotFirstOrder, "%v: it is endless or too large to unroll", ErrNotFirstOrder)
		}
	}()
	defer fault.Recover(&err)
	u := &unroller{guard: truth(true), taken: map[string]int{"result": 1}, visits: map[*label]int{}, names: map[string]string{}}
	bounded := *c
	bounded.limits.Steps = min(c.limits.Steps, mostUnrollSteps)
	var m Machine
	m.Start(&bounded)
	m.ctx, m.unroller = context.Background(), u
	m.run(new(Event))
	u.result(&m, m.result, nil)
	p, err := program.New(u.statements, c.procs, c.limits)
	return p, u.names, err
}

func (m *Machine) obstacle(what string) {
	fault.Throw(m.place().Errorf(ErrNotFirstOrder, "%v: %s", ErrNotFirstOrder, what))
}

func (u *unroller) add(m *Machine, s *syntax.Stmt) {
	m.spend(8, 2*objectBytes)
	s.Pos = m.place()
	u.statements = append(u.statements, s)
}

// reference returns a new variable, named as nearly as possible as asked.
func (u *unroller) reference(m *Machine, wanted string) *syntax.Expr {
	wanted = strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsNumber(r) {
			return r
		}
		return '_'
	}, wanted)
	if _, reserved := syntax.Constant(wanted); reserved || !syntax.IsName(wanted) {
		wanted = "_" + wanted
	}
	name := wanted
	for u.taken[name] > 0 {
		u.taken[wanted]++
		name = wanted + "_" + strconv.Itoa(u.taken[wanted])
	}
	u.taken[name] = 1
	return &syntax.Expr{Kind: syntax.Ref, Pos: m.place(), Name: name}
}

// split calls arm under test and under its negation, and merges the values.
func (u *unroller) split(m *Machine, test value, arm func(holds bool) value) value {
	if u.nesting++; u.nesting > mostNesting {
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
		if arm.stack[0].num = outermost; !holds {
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
	visit := u.visits[s.label]
	if u.visits[s.label]++; visit < 0 || u.nesting > 0 {
		visit, u.visits[s.label] = -1, -1
	}
	// A choice that some runs lack is drawn in all of the Program's, and must not
	// pass for the original.
	draw := func(name string) value {
		return u.over(m, args[0], func(d *distribution) value { return u.sample(m, d, name) })
	}
	if visit < 0 {
		return draw("_" + s.name)
	}
	name := s.name
	if visit > 0 {
		name += "#" + strconv.Itoa(visit)
	}
	if _, mixed := args[0].ref.(*either); !mixed {
		v := draw(name)
		u.names[name] = v.unknown().expr.Name
		return v
	}
	v := draw("_" + name)
	if v.isUnknown() {
		e, _ := u.term(m, v)
		target := u.reference(m, name)
		u.add(m, &syntax.Stmt{Kind: syntax.Assign, Target: target, Value: e})
		v.unknown().expr, v.unknown().size, u.names[name] = target, 1, target.Name
	}
	return v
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

func (u *unroller) sample(m *Machine, d *distribution, name string) value {
	params, known := slices.Clone(d.arguments()), []float64{}
	for _, p := range params {
		if known = append(known, p.num); p.isUnknown() {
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
			if d.family == dist.Uniform && i == 0 {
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
	x.expr = u.reference(m, name)
	if u.add(m, &syntax.Stmt{Kind: syntax.Sample, Target: x.expr, Dist: law}); d.flip {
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
	if m.needObservable(d, v); u.nesting > 0 || v.isUnknown() {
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

// result assigns each number in the run's value to its name.
func (u *unroller) result(m *Machine, v value, index []*syntax.Expr) {
	m.spend(1, 0)
	list, isVector := v.ref.(*vector)
	switch m.needSettled(v); {
	case v.isNil():
	case v.isNumeric() || v.isBoolean():
		e, _ := u.term(m, v)
		u.add(m, &syntax.Stmt{Kind: syntax.Assign, Target: &syntax.Expr{Kind: syntax.Ref, Name: "result", Args: index}, Value: e})
	case !isVector || len(index) == syntax.MaxRank:
		m.obstacle("the result is neither a number nor an array of numbers")
	default:
		for i := range list.n {
			u.result(m, list.at(i), append(slices.Clip(index), &syntax.Expr{Value: float64(i)}))
		}
	}
}
