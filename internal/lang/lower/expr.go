package lower

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/internal/running/proc"
)

// expr lowers e to one number in each row of the current frame, or of the root.
func (l *lowerer) expr(e *syntax.Expr) value {
	v := l.eval(e)
	if v.array != nil {
		l.fail(e.Pos, l.blame(e), 0, "%.80s has %s, but one number is needed here: take the elements in a loop or a sum", e, v.describe())
	}
	return v
}

// eval is expr for an expression that may be an array.
func (l *lowerer) eval(e *syntax.Expr) value {
	switch e.Kind {
	case syntax.Number:
		return l.number(e.Value)
	case syntax.Ref:
		return l.ref(e)
	case syntax.If:
		return l.conditional(e)
	case syntax.Sum:
		return l.sum(e)
	case syntax.Each:
		return l.comprehension(e)
	case syntax.Index:
		return l.subscripts(e, l.eval(e.Args[0]), e.Args[1:])
	case syntax.List:
		items := make([]value, len(e.Args))
		for k, item := range e.Args {
			items[k] = l.keep(item, l.eval(item))
		}
		return l.list(e, items)
	case syntax.Call:
		return l.invoke(e)
	}
	if !e.IsBinary() {
		return l.procedure(e)
	}
	var buffer [8]*syntax.Expr
	first, links := e.Spine(buffer[:0])
	v := l.eval(first)
	for i := len(links) - 1; i >= 0; i-- {
		v = l.binary(links[i], v)
	}
	return v
}

// invoke lowers a call. The program's own names come before the built-in ones.
func (l *lowerer) invoke(e *syntax.Expr) value {
	switch e.Name {
	case "len":
		return l.length(e.Args[0])
	case "logpdf":
		return l.logPDF(e)
	}
	if f := l.functionOf(e); f != nil {
		return l.call(e, f)
	}
	if l.isLevels(e) {
		return l.levels(e)
	}
	if f, ok := l.arrayFunctionOf(e); ok {
		return l.callLibrary(e, f)
	}
	switch solver, solves := syntax.SolverNamed(e.Name); {
	case l.Procs[e.Name] != nil:
	case solves:
		return l.ode(e, solver)
	case syntax.IsTail(e.Name):
		return l.logTail(e)
	}
	return l.procedure(e)
}

func (l *lowerer) procedure(e *syntax.Expr) value {
	var args [2]value
	for k, arg := range e.Args {
		args[k] = l.eval(arg)
	}
	return l.apply(e, l.Procs.Lookup(e.Name), args[:len(e.Args)]...)
}

// binary lowers an operator, given its left operand. The right one of && and ||
// is skipped in the rows that the data decide, so the left can guard an index.
func (l *lowerer) binary(e *syntax.Expr, left value) value {
	if e.Name == "@" {
		return l.product(e, left, l.eval(e.Args[1]))
	}
	if left.known == nil || e.Name != "&&" && e.Name != "||" {
		return l.apply(e, l.Procs.Lookup(e.Name), left, l.eval(e.Args[1]))
	}
	decided := 0.0
	if e.Name == "||" {
		decided = 1
	}
	return l.branch(e, func(row int) bool { return (proc.At(left.known, row) != 0) == (decided != 0) },
		func() value { return l.number(decided) },
		func() value { return l.apply(e, proc.NotEqual, l.expr(e.Args[1]), l.number(0)) })
}

// command adds a node with the given arguments, to the root if they are all
// the same in every row.
func (l *lowerer) command(n ir.Node, args ...value) value {
	f := l.root
	if n.Scores() || slices.ContainsFunc(args, func(v value) bool { return v.frame != l.root }) {
		f = l.frame
	}
	ids := make([]ir.ID, 0, 4)
	for _, arg := range args {
		ids = append(ids, l.materialise(n.Pos, arg))
	}
	n.Args = l.args.Of(ids...)
	return l.add(f, n)
}

// result allocates the result of an operation on args, or returns nil if one of
// them is not known.
func (l *lowerer) result(pos fault.Pos, args []value) []float64 {
	switch {
	case slices.ContainsFunc(args, func(v value) bool { return v.known == nil }):
		return nil
	case slices.ContainsFunc(args, func(v value) bool { return v.frame != l.root }):
		return l.column(pos)
	}
	return l.single()
}

// apply lowers a procedure, which goes by element over arrays.
func (l *lowerer) apply(e *syntax.Expr, p *proc.Proc, args ...value) value {
	if args[0].array != nil || args[len(args)-1].array != nil {
		return l.applyToEach(e, p, slices.Clone(args))
	}
	if p == proc.Pow && len(args[1].known) == 1 && args[1].known[0] == 2 {
		p, args = proc.Square, args[:1]
	}
	out := l.result(e.Pos, args)
	if out == nil {
		return l.command(ir.Node{Op: ir.Call, Pos: e.Pos, Proc: p}, args...)
	}
	var second []float64
	if len(args) == 2 {
		second = args[1].known
	}
	if len(out) == 1 {
		out[0] = p.Eval(args[0].known[0], proc.At(second, 0))
	} else {
		p.Column(out, args[0].known, second)
	}
	if row := slices.IndexFunc(out, math.IsNaN); row >= 0 && l.guarded == 0 {
		l.fail(e.Pos, fault.ErrData, row, "%.80s is NaN", e)
	}
	return l.constant(out)
}

func (l *lowerer) applyToEach(e *syntax.Expr, p *proc.Proc, args []value) value {
	return l.elementwise(e, args, func(args []value) value { return l.apply(e, p, args...) })
}

// blame returns ErrData if e reads data, and ErrModel otherwise.
func (l *lowerer) blame(e *syntax.Expr) error {
	if l.readsData(e) {
		return fault.ErrData
	}
	return fault.ErrModel
}

// readsData reports whether e names data, or is in a function that was passed some.
func (l *lowerer) readsData(e *syntax.Expr) (found bool) {
	if l.home != nil {
		return l.dataBlamed
	}
	e.Walk(func(e *syntax.Expr) { found = found || e.Kind == syntax.Ref && l.Data[e.Name] != nil })
	return found
}
