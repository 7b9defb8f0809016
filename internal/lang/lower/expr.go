package lower

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/base/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// expr lowers e to a value of the current frame or the root.
func (l *lowerer) expr(e *syntax.Expr) value {
	switch {
	case e.Kind == syntax.Number:
		return l.number(e.Value)
	case e.Kind == syntax.Ref:
		return l.ref(e)
	case e.Kind == syntax.If:
		return l.conditional(e)
	case e.Kind == syntax.Sum:
		return l.sum(e)
	case e.Kind == syntax.List:
		l.fail(e.Pos, fault.ErrModel, 0, "a list stands where one number is needed")
	case e.IsBinary():
		var buffer [8]*syntax.Expr
		first, links := e.Spine(buffer[:0])
		v := l.expr(first)
		for i := len(links) - 1; i >= 0; i-- {
			v = l.binary(links[i], v)
		}
		return v
	case e.Name == "len":
		return l.length(e.Args[0])
	case e.Name == "logpdf":
		return l.logPDF(e)
	}
	var args [2]value
	for k, arg := range e.Args {
		args[k] = l.expr(arg)
	}
	return l.apply(e, l.Procs.Lookup(e.Name), args[:len(e.Args)]...)
}

// binary lowers an operator, given its left operand. The right one of && and ||
// is skipped in the rows that the data decide, so the left can guard an index.
func (l *lowerer) binary(e *syntax.Expr, left value) value {
	if left.known == nil || e.Name != "&&" && e.Name != "||" {
		return l.apply(e, l.Procs.Lookup(e.Name), left, l.expr(e.Args[1]))
	}
	decided := 0.0
	if e.Name == "||" {
		decided = 1
	}
	return l.branch(e.Pos, func(row int) bool { return (proc.At(left.known, row) != 0) == (decided != 0) },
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
	return make([]float64, 1)
}

func (l *lowerer) apply(e *syntax.Expr, p *proc.Proc, args ...value) value {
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

func (l *lowerer) conditional(e *syntax.Expr) value {
	// Every condition becomes a > b, by swapping operands or branches.
	test, then, otherwise := e.Args[0], e.Args[1], e.Args[2]
	var a, b value
	switch op := test.Name; {
	case test.IsBinary() && (op == ">" || op == "<" || op == ">=" || op == "<="):
		a, b = l.expr(test.Args[0]), l.expr(test.Args[1])
		if len(op) == 2 && (l.mayBeNaN(a) || l.mayBeNaN(b)) {
			// Swapping the branches would make a comparison with NaN hold.
			a, b = l.apply(test, l.Procs.Lookup(op), a, b), l.number(0)
			break
		}
		if op == "<" || op == ">=" {
			a, b = b, a
		}
		if len(op) == 2 {
			then, otherwise = otherwise, then
		}
	case test.IsBinary() && op == "==":
		a, b = l.expr(test), l.number(0)
	default:
		a, b = l.apply(test, proc.NotEqual, l.expr(test), l.number(0)), l.number(0)
	}
	if a.known != nil && b.known != nil {
		return l.branch(e.Pos, func(row int) bool { return proc.At(a.known, row) > proc.At(b.known, row) },
			func() value { return l.expr(then) }, func() value { return l.expr(otherwise) })
	}
	l.guarded++
	x, y := l.expr(then), l.expr(otherwise)
	l.guarded--
	return l.command(ir.Node{Op: ir.If, Pos: e.Pos}, a, b, x, y)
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
		l.partial = append(l.partial, n.Op == ir.Recall || l.graph.Restricted(n) || n.Op != ir.Sample && slices.ContainsFunc(n.Args, inherits))
	}
	return l.partial[v.node]
}

// distribution lowers the parameters of e, and rejects invalid constants.
func (l *lowerer) distribution(e *syntax.Expr) (dist.Family, []value) {
	family, _ := dist.Lookup(e.Name)
	args := e.Args
	if family == dist.Categorical && len(args) == 1 {
		if items, ok := l.items(args[0]); ok {
			args = items
		}
	}
	params := make([]value, len(args), len(args)+1)
	for k, arg := range args {
		params[k] = l.expr(arg)
	}
	if l.guarded > 0 {
		return family, params
	}
	complete := true
	for k, p := range params {
		complete = complete && p.known != nil
		for row, x := range p.known {
			if err := family.CheckParam(k, x); err != nil {
				l.fail(args[k].Pos, l.blame(args[k]), row, "%.80s: %v", e, err)
			}
		}
	}
	if complete {
		eachRow(params, func(row int, p []float64) {
			if err := family.Check(p); err != nil {
				l.fail(e.Pos, l.blame(e), row, "%.80s: %v", e, err)
			}
		})
	}
	return family, params
}

// blame returns ErrData if e reads data, and ErrModel otherwise.
func (l *lowerer) blame(e *syntax.Expr) error {
	kind := fault.ErrModel
	e.Walk(func(e *syntax.Expr) {
		if e.Kind == syntax.Ref && l.Data[e.Name] != nil {
			kind = fault.ErrData
		}
	})
	return kind
}

// eachRow visits the rows of args, with NaN for what is not known. It visits
// only row 0 if nothing known differs between rows.
func eachRow(args []value, visit func(row int, values []float64)) {
	rows, values := 1, make([]float64, len(args))
	for _, arg := range args {
		rows = max(rows, len(arg.known))
	}
	for row := range rows {
		for k, arg := range args {
			if values[k] = math.NaN(); arg.known != nil {
				values[k] = proc.At(arg.known, row)
			}
		}
		visit(row, values)
	}
}

func (l *lowerer) logPDF(e *syntax.Expr) value {
	family, args := l.distribution(e.Args[0])
	args = append(args, l.expr(e.Args[1]))
	out := l.result(e.Pos, args)
	if out == nil {
		return l.command(ir.Node{Op: ir.LogPDF, Pos: e.Pos, Family: family}, args...)
	}
	eachRow(args, func(row int, v []float64) { out[row] = family.LogProb(v[len(v)-1], v[:len(v)-1]) })
	return l.constant(out)
}
