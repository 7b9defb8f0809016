package lower

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/ode"
	"github.com/metappl/metappl/internal/running/proc"
)

// ode lowers ode(rhs, start, t0, times, args...) and its like, with a solution for each row of the frame.
func (l *lowerer) ode(e *syntax.Expr, solver syntax.Solver) value {
	if l.inEquations {
		l.fail(e.Pos, fault.ErrUnsupported, 0, "the function of one differential equation cannot solve another")
	}
	start, first, times := l.eval(e.Args[1]), l.expr(e.Args[2]), l.eval(e.Args[3])
	if start.rank() > 1 {
		l.wrongRank(e, 1, 1, start)
	}
	if times.rank() != 1 {
		l.wrongRank(e, 3, 1, times)
	}
	problem := ode.Problem{Stiff: solver.Stiff, Times: l.odeTimes(e, first, times)}
	if solver.Tuned {
		problem.Relative, problem.Absolute = l.odeSetting(e.Args[4], "a tolerance"), l.odeSetting(e.Args[5], "a tolerance")
		problem.Steps = int(min(math.Ceil(l.odeSetting(e.Args[6], "the step limit")), math.MaxInt32))
	}
	// The equations get a graph of their own, whose latents stand for the inputs.
	inner := l.Input.newLowerer(l.ctx, Infer, policy{unrollAll: true})
	inner.inEquations, inner.byName, inner.visible, inner.guarded = true, l.byName, l.visible, l.guarded
	inner.commands, inner.values = l.commands, l.values
	t := transfer{outer: l, inner: inner, Expr: e}
	args := []value{t.input(first), t.all(start, true)}
	states := len(t.inputs) - 1
	if states < 1 || states > ode.MostStates {
		l.fail(e.Pos, fault.ErrLimit, 0, "%s takes from 1 to %d states, not %d", e.Name, ode.MostStates, states)
	}
	for _, arg := range e.Args[solver.Arity():] {
		args = append(args, t.all(l.eval(arg), false))
	}
	problem.Graph, problem.Slopes = inner.equations(e, l.functionOf(e.Args[0]), args, l.readsData(e))
	l.commands, l.values = inner.commands+float64(len(problem.Graph.Nodes)), inner.values
	return l.solution(e, problem, t.inputs, start, times)
}

// odeTimes returns the times of each row.
func (l *lowerer) odeTimes(e *syntax.Expr, first, times value) [][]float64 {
	t, lists := l.tabulate(e, times), make([][]float64, l.frame.rows)
	for row := range lists {
		from, to := int(t.starts[0][row]), int(t.starts[0][row+1])
		if from < to && t.leaves.known == nil {
			l.fail(e.Args[3].Pos, fault.ErrUnsupported, row, "the times %.80s depend on a draw: "+
				"scale the slopes by the drawn length of time, or draw the first time", e.Args[3])
		}
		before := math.Inf(-1)
		if first.known != nil {
			before = proc.At(first.known, row)
		}
		for i := from; i < to; i++ {
			x := proc.At(t.leaves.known, i)
			if !(x >= before) || math.IsInf(x, 0) {
				l.fail(e.Args[3].Pos, l.blame(e), row, "the times of %s are out of order: they must be finite and never fall "+
					"from the first time on, but element %d of %.80s is %v, after %v", e.Name, i-from, e.Args[3], x, before)
			}
			lists[row], before = append(lists[row], x), x
		}
	}
	return lists
}

func (l *lowerer) odeSetting(e *syntax.Expr, what string) float64 {
	v := l.expr(e)
	if v.known == nil || !isNumber(v, v.known[0]) || !(v.known[0] > 0 && v.known[0] < math.Inf(1)) {
		l.fail(e.Pos, l.blame(e), 0, "%.80s: %s must be one positive number, and depend on no draw", e, what)
	}
	return v.known[0]
}

// transfer carries the arguments of an equation's function to the lowerer of its graph.
type transfer struct {
	*syntax.Expr
	outer, inner *lowerer
	// inputs has the outer value of each of the inner latents.
	inputs []value
}

func (t *transfer) input(v value) value {
	t.inputs = append(t.inputs, v)
	return t.inner.command(ir.Node{Op: ir.Sample, Pos: t.Pos, Family: dist.Flat, Name: &ir.Name{Base: "an input"}})
}

// all carries each element of v. Unless it moves, one that is the same number in every row stays that number.
func (t *transfer) all(v value, moves bool) value {
	switch {
	case v.array != nil:
		items := t.outer.parts(t.Expr, v)
		for k, item := range items {
			items[k] = t.all(item, moves)
		}
		return t.inner.list(t.Expr, items)
	case !moves && v.known != nil && isNumber(v, v.known[0]):
		return t.inner.number(v.known[0])
	}
	return t.input(v)
}

// equations returns the flat graph of a function's value, which has the shape of its second argument.
func (l *lowerer) equations(e *syntax.Expr, f *syntax.Function, args []value, blamesData bool) (*ir.Graph, []ir.ID) {
	l.home, l.dataBlamed = l.frame, blamesData
	result, states := l.enter(e, f, args), args[1]
	if result.rank() != states.rank() || result.array != nil && l.fixedLength(e, result) != l.fixedLength(e, states) {
		l.fail(f.Result.Pos, l.blame(e), 0, "%s returns %s, but the state that %s gives it has %s",
			f.Name, result.describe(), e.Name, states.describe())
	}
	slopes := []value{result}
	if result.array != nil {
		slopes = l.parts(e, result)
	}
	// A factor marks each slope, to find it again in the flat graph.
	for _, slope := range slopes {
		l.command(ir.Node{Op: ir.Factor, Pos: e.Pos}, slope)
	}
	flat, err := l.graph.FlatWithin(l.ctx)
	if err != nil {
		fault.Throw(err)
	}
	var ids []ir.ID
	for _, n := range flat.Nodes {
		if n.Op == ir.Factor {
			ids = append(ids, n.Args[0])
		}
	}
	return flat, ids
}

// solution returns the states at each time.
func (l *lowerer) solution(e *syntax.Expr, problem ode.Problem, inputs []value, start, times value) value {
	solve, states, firsts := ode.New(problem), len(problem.Slopes), l.column(e.Pos)
	for row := range l.frame.rows - 1 {
		firsts[row+1] = firsts[row] + float64(states*len(problem.Times[row]))
	}
	first := l.constant(firsts)
	element := func(i, state value) value {
		number := l.apply(e, proc.Add, l.lift(first), l.apply(e, proc.Mul, l.lift(i), l.number(float64(states))))
		args := append([]value{l.apply(e, proc.Add, number, state)}, l.liftAll(inputs)...)
		l.spend(e.Pos, 0, len(args)*l.frame.rows)
		out := l.result(e.Pos, args)
		if out == nil {
			return l.command(ir.Node{Op: ir.Apply, Pos: e.Pos, Proc: solve}, args...)
		}
		columns := make([][]float64, len(args))
		for k, arg := range args {
			columns[k] = arg.known
		}
		solve.Many.Column(out, columns)
		if row := slices.IndexFunc(out, math.IsNaN); row >= 0 && l.guarded == 0 {
			l.fail(e.Pos, l.blame(e), row, "%.80s: %s", e, ode.Failure)
		}
		return l.constant(out)
	}
	all := array{shape: times.array.shape, length: times.array.length, at: func(i value) value { return element(i, l.number(0)) }}.value()
	if start.array != nil {
		all = l.matrix(times.array.length, l.number(float64(states)), element)
	}
	// One plate for all the elements has a gradient make one pass back through the solution.
	return l.entry(e, l.tabulate(e, all), 0, l.rowNumbers(e.Pos))
}
