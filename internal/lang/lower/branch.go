package lower

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/internal/running/proc"
)

// test is a condition, which holds where above > below, or where it does not if
// negated is set.
type test struct {
	above, below value
	negated      bool
}

func (t test) known() bool { return t.above.known != nil && t.below.known != nil }

func (t test) exceeds(row int) bool { return proc.At(t.above.known, row) > proc.At(t.below.known, row) }

func (l *lowerer) test(e *syntax.Expr) test {
	switch op := e.Name; {
	case e.IsBinary() && (op == ">" || op == "<" || op == ">=" || op == "<="):
		a, b := l.expr(e.Args[0]), l.expr(e.Args[1])
		if len(op) == 2 && (l.mayBeNaN(a) || l.mayBeNaN(b)) {
			// Negation would make a comparison with NaN hold.
			return test{above: l.apply(e, l.Procs.Lookup(op), a, b), below: l.number(0)}
		}
		if op == "<" || op == ">=" {
			a, b = b, a
		}
		return test{a, b, len(op) == 2}
	case e.IsBinary() && op == "==":
		return test{above: l.expr(e), below: l.number(0)}
	}
	return test{above: l.apply(e, proc.NotEqual, l.expr(e), l.number(0)), below: l.number(0)}
}

// mayBeNaN reports whether v is computed by way of a command that is undefined
// for some finite arguments.
func (l *lowerer) mayBeNaN(v value) bool {
	if v.known != nil {
		return slices.ContainsFunc(v.known, math.IsNaN)
	}
	for id := len(l.partial); id <= int(v.node); id++ {
		n := &l.graph.Nodes[id]
		inherits := func(arg ir.ID) bool { return l.partial[arg] }
		partial := n.Op == ir.Recall || l.graph.Restricted(n) || n.Op != ir.Sample && slices.ContainsFunc(n.Args, inherits)
		l.partial = append(l.partial, partial)
	}
	return l.partial[v.node]
}

// conditional lowers if (test) then else otherwise.
func (l *lowerer) conditional(e *syntax.Expr) value {
	t, then, otherwise := l.test(e.Args[0]), e.Args[1], e.Args[2]
	if t.negated {
		then, otherwise = otherwise, then
	}
	if t.known() {
		return l.branch(e, t.exceeds, func() value { return l.eval(then) }, func() value { return l.eval(otherwise) })
	}
	l.guarded++
	x, y := l.keep(then, l.eval(then)), l.keep(otherwise, l.eval(otherwise))
	l.guarded--
	return l.selected(e, t, x, y)
}

// selected returns x where t.above > t.below, and otherwise y.
func (l *lowerer) selected(e *syntax.Expr, t test, x, y value) value {
	n := ir.Node{Op: ir.If, Pos: e.Pos}
	if x.array == nil && y.array == nil {
		return l.command(n, l.lift(t.above), l.lift(t.below), x, y)
	}
	if x.rank() != y.rank() {
		l.mismatch(e, 0, x, y)
	}
	return l.elementwise(e, []value{t.above, t.below, x, y}, func(args []value) value { return l.command(n, args...) })
}

// branch lowers then on the rows for which holds is true and otherwise on the
// rest, so that neither sees rows that it is not meant for.
func (l *lowerer) branch(e *syntax.Expr, holds func(row int) bool, then, otherwise func() value) value {
	in, out := l.rowsWhere(holds)
	switch {
	case out == nil:
		return then()
	case in == nil:
		return otherwise()
	}
	var a, b arm
	l.onRows(e.Pos, in, func() { a = l.hold(e, in, then()) })
	l.onRows(e.Pos, out, func() { b = l.hold(e, out, otherwise()) })
	return l.merge(e, a, b)
}

// ifStatement lowers if test { ... } else { ... }. Where the data decide, each arm
// is a plate of the rows that take it. Where a draw does, both run, and it selects
// among their values.
func (l *lowerer) ifStatement(s *syntax.Stmt) {
	t, arms := l.test(s.Value), [2][]*syntax.Stmt{s.Body, s.Else}
	if t.negated {
		arms[0], arms[1] = arms[1], arms[0]
	}
	if !t.known() {
		l.drawnIf(s, t, arms)
		return
	}
	shared := sharedNames(s)
	in, out := l.rowsWhere(t.exceeds)
	if in == nil || out == nil {
		taken := arms[0]
		if in == nil {
			taken = arms[1]
		}
		for _, defined := range l.armOf(taken, shared) {
			l.declare(defined)
		}
		return
	}
	var held [2][]arm
	for k, rows := range [2][]int32{in, out} {
		l.onRows(s.Pos, rows, func() {
			for _, defined := range l.armOf(arms[k], shared) {
				held[k] = append(held[k], l.hold(s.Value, rows, l.valueOf(s.Pos, defined)))
			}
		})
	}
	for i, name := range shared {
		l.declare(&entity{name: name, value: l.merge(reference(s.Pos, name), held[0][i], held[1][i])})
	}
}

// armOf runs a block, forgets the plain names that it declared, and returns what
// some of them stood for.
func (l *lowerer) armOf(block []*syntax.Stmt, names []string) []*entity {
	mark := len(l.locals)
	l.block(block)
	defined := make([]*entity, len(names))
	for i, name := range names {
		defined[i] = l.scope[name]
		if defined[i] == nil { // an array without elements
			defined[i] = &entity{name: name, value: l.list(nil, nil)}
		}
	}
	l.forget(mark)
	return defined
}

func reference(pos fault.Pos, name string) *syntax.Expr {
	return &syntax.Expr{Kind: syntax.Ref, Pos: pos, Name: name}
}

// valueOf returns all that a name stands for.
func (l *lowerer) valueOf(pos fault.Pos, named *entity) value {
	if named.shape == nil {
		return l.lift(named.value)
	}
	return l.view(reference(pos, named.name), named, l.liftAll(named.prefix))
}

// sharedNames returns the plain names that both arms of an if define.
func sharedNames(s *syntax.Stmt) (shared []string) {
	first := map[string]bool{}
	for _, name := range plainNames(s.Body) {
		first[name] = true
	}
	for _, name := range plainNames(s.Else) {
		if first[name] {
			shared = append(shared, name)
		}
	}
	return shared
}

func plainNames(block []*syntax.Stmt) (names []string) {
	for _, s := range block {
		switch {
		case s.Kind == syntax.Branch:
			names = append(names, sharedNames(s)...)
		case (s.Kind == syntax.Assign || s.Kind == syntax.Sample) && len(s.Target.Args) == 0:
			names = append(names, s.Target.Name)
		}
	}
	return names
}

// guard is an enclosing arm that a draw selects.
type guard struct {
	test
	arm int
}

func (l *lowerer) drawnIf(s *syntax.Stmt, t test, arms [2][]*syntax.Stmt) {
	syntax.Walk([]*syntax.Stmt{s}, func(inner *syntax.Stmt) {
		switch {
		case inner.Kind == syntax.Sample || inner.Kind == syntax.Observe:
			l.fail(inner.Pos, fault.ErrModel, 0, "a draw decides %.80s, so its arms cannot draw or observe: "+
				"choose the parameters in them, or use factor(logpdf(...))", s.Value)
		case inner.Kind == syntax.Assign && len(inner.Target.Args) > 0:
			l.fail(inner.Pos, fault.ErrModel, 0, "a draw decides %.80s, so its arms cannot define the element %.80s: "+
				"give the value a plain name in both, and assign it afterwards", s.Value, inner.Target)
		}
	})
	shared := sharedNames(s)
	var values [2][]value
	for k, block := range arms {
		l.guarded, l.guards = l.guarded+1, append(l.guards, guard{t, k})
		for _, defined := range l.armOf(block, shared) {
			values[k] = append(values[k], l.valueOf(s.Pos, defined))
		}
		l.guarded, l.guards = l.guarded-1, l.guards[:len(l.guards)-1]
	}
	for i, name := range shared {
		target, first := reference(s.Pos, name), l.nextNode()
		l.assignValue(name, target, l.selected(target, t, values[0][i], values[1][i]), first)
	}
}

// whereReached returns a log weight in the runs that reach the present statement,
// and 0 in the others.
func (l *lowerer) whereReached(e *syntax.Expr, logWeight value) value {
	for k := len(l.guards) - 1; k >= 0; k-- {
		arms := [2]value{l.number(0), l.number(0)}
		arms[l.guards[k].arm] = logWeight
		logWeight = l.selected(e, l.guards[k].test, arms[0], arms[1])
	}
	return logWeight
}
