package stan

import (
	"slices"
	"strings"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/graph/tape"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/ode"
	"github.com/metappl/metappl/internal/running/proc"
)

func (t table) addHigherOrder() {
	for _, method := range strings.Fields("rk45 ckrk adams bdf") {
		t["ode_"+method] = &builtin{higherOrder: checkODE, run: solveODE}
		t["ode_"+method+"_tol"] = t["ode_"+method]
		if method != "ckrk" {
			t["integrate_ode_"+method] = &builtin{higherOrder: checkOldODE, run: solveODE}
		}
	}
	t["integrate_ode"] = t["integrate_ode_rk45"]
	t["reduce_sum"] = &builtin{higherOrder: checkReduceSum, run: reduceSum}
	t["reduce_sum_static"] = t["reduce_sum"]
}

// fixed checks the arguments that follow a call's function, and returns those after them.
func (c *checker) fixed(e *expr, types ...typ) []*expr {
	if len(e.args) <= len(types) || !slices.EqualFunc(types, typesOf(e.args[1:][:len(types)]), typ.takes) {
		invalid(e.pos, "%s needs a function and then (%s), but has (%s)", e.name, describe(types), describe(typesOf(e.args)))
	}
	return e.args[1+len(types):]
}

func checkODE(c *checker, e *expr) typ {
	types := []typ{vectorType, realType, realsType}
	if hasSuffix(e.name, "_tol") {
		types = append(types, realType, realType, intType)
	}
	c.passed(e, vectorType, []typ{realType, vectorType}, c.fixed(e, types...))
	for _, tolerance := range e.args[4 : 1+len(types)] {
		c.needData(e, tolerance)
	}
	return typ{vectorBase, 1}
}

func checkOldODE(c *checker, e *expr) typ {
	types := []typ{realsType, realType, realsType, realsType, realsType, intsType}
	if len(e.args) > 1+len(types) && e.name != "integrate_ode" {
		types = append(types, realType, realType, realType)
	}
	if len(c.fixed(e, types...)) > 0 {
		invalid(e.pos, "%s has too many arguments", e.name)
	}
	c.passed(e, realsType, []typ{realType, realsType, realsType, realsType, intsType}, nil)
	for _, arg := range e.args[5:] {
		c.needData(e, arg)
	}
	return typ{realBase, 2}
}

func checkReduceSum(c *checker, e *expr) typ {
	if len(e.args) < 2 || e.args[1].typ.dims == 0 {
		invalid(e.pos, "%s needs a function, and then an array to slice", e.name)
	}
	c.passed(e, realType, []typ{e.args[1].typ, intType, intType}, c.fixed(e, e.args[1].typ, intType))
	return realType
}

// reduceSum takes the array as one slice.
func reduceSum(c call, args []array) array {
	if args[1].dims[0] == 0 {
		return single(zero)
	}
	return c.run(c.e.args[0].function, append([]array{args[1], size(1), size(args[1].dims[0])}, args[3:]...)...)
}

func solveODE(c call, args []array) array {
	start, first, times, rest := args[1], args[2].cells[0], args[3], args[4:]
	problem := ode.Problem{Stiff: strings.Contains(c.e.name, "bdf"), Times: [][]float64{c.times(first, times)}}
	var settings []array
	if hasSuffix(c.e.name, "_tol") {
		settings, rest = rest[:3], rest[3:]
	} else if strings.HasPrefix(c.e.name, "integrate") {
		settings, rest = rest[3:], rest[:3]
	}
	if len(settings) > 0 {
		relative, absolute, steps := settings[0].cells[0], settings[1].cells[0], settings[2].cells[0]
		if !(relative.X > 0 && absolute.X > 0 && steps.X > 0) {
			c.fail(c.pos, "%s needs tolerances and a number of steps that are known and positive", c.e.name)
		}
		// Stan counts the steps between two times, and the solver all of them.
		const mostSteps = 1 << 30
		// A looser tolerance would make the density too rough for a fitted proposal, and save little.
		problem.Relative, problem.Absolute = min(relative.X, ode.DefaultRelative), min(absolute.X, ode.DefaultAbsolute)
		problem.Steps = int(min(max(steps.X*float64(len(times.cells)), ode.DefaultSteps), mostSteps))
	}
	if n := len(start.cells); n == 0 {
		c.fail(c.pos, "%s needs at least one state", c.e.name)
	} else if n > ode.MostStates {
		unsupported(c.pos, "an ODE of more than %d states", ode.MostStates)
	}
	inputs := slices.Concat([]scalar{zero, first}, start.cells, c.equations(&problem, len(start.cells), rest))
	solver, out := ode.New(problem), c.make(c.pos, len(times.cells), len(start.cells))
	if allKnown(inputs) {
		return c.solveKnown(solver, inputs, out)
	}
	s := c.newSite(ir.Node{Op: ir.Apply, Proc: solver})
	s.Together = true // so that a gradient solves once
	for k := range out.cells {
		inputs[0] = number(float64(k))
		out.cells[k] = c.tape.Add(s, inputs...)
	}
	return out
}

func (c call) times(first scalar, times array) []float64 {
	if !allKnown(times.cells) {
		c.unsupported(c.pos, "a time of "+c.e.name)
	}
	list := slices.Clone(c.numbers(times.cells))
	if len(list) == 0 || !slices.IsSorted(list) || list[0]-list[len(list)-1] != list[0]-list[len(list)-1] ||
		first.Known() && !(first.X <= list[0]) {
		c.fail(c.pos, "%s needs at least one time, in order and none before the start, but has %s", c.e.name, show(times))
	}
	return list
}

func (c call) solveKnown(solver *proc.Proc, inputs []scalar, out array) array {
	// A solve may take as long as this many steps.
	const stepsPerSolve = 100_000
	c.spend(c.pos, stepsPerSolve)
	results, columns := make([]float64, len(out.cells)), make([][]float64, len(inputs))
	for k, x := range inputs {
		columns[k] = []float64{x.X}
	}
	columns[0] = make([]float64, len(results))
	for k := range results {
		columns[0][k] = float64(k)
	}
	solver.Many.Column(results, columns)
	for k, x := range results {
		out.cells[k] = number(x)
		if x != x && c.active.Known() {
			c.fail(c.pos, "%s failed to reach time %d", c.e.name, k/out.dims[1]+1)
		}
	}
	return out
}

// equations records the slopes on a tape of their own, and puts their graph in the problem. It
// returns the drawn cells of the function's further arguments, which are the problem's parameters.
func (c call) equations(problem *ode.Problem, states int, rest []array) (params []scalar) {
	inner := newRunner(c.Program, c.in, c.mode)
	inner.block, inner.steps, inner.calls, inner.height = functionsBlock, c.steps, c.calls, c.height
	defer func() { c.steps = inner.steps }()
	here := call{inner, c.e, c.pos, new(place)}
	var inputs []*tape.Site
	input := func() scalar {
		s := here.newSite(ir.Node{Op: ir.Sample, Family: dist.Flat})
		s.Variable, inputs = &tape.Variable{Name: ir.Name{Base: "input"}, Order: len(inputs)}, append(inputs, s)
		return inner.tape.AddNamed(s, 0)
	}
	args := []array{single(input()), c.make(c.pos, states)}
	for k := range states {
		args[1].cells[k] = input()
	}
	for _, arg := range rest {
		c.spend(c.pos, len(arg.cells))
		arg.cells = slices.Clone(arg.cells)
		for k, x := range arg.cells {
			if !x.Known() {
				params, arg.cells[k] = append(params, x), input()
			}
		}
		args = append(args, arg)
	}
	slopes := here.part(0).run(c.e.args[0].function, args...)
	if len(slopes.cells) != states {
		c.fail(c.pos, "%s has %d state(s), but %s returns %d", c.e.name, states, c.e.args[0].name, len(slopes.cells))
	}
	if len(inner.checks) > 0 {
		slopes = here.each(proc.Add, slopes, single(here.sum(inner.checks)))
	}
	outputs := here.newSite(ir.Node{Op: ir.Copy})
	outputs.Variable = &tape.Variable{Name: ir.Name{Base: "slope"}, Shape: []int{states}}
	for k, x := range slopes.cells {
		inner.tape.AddNamed(outputs, k, x)
	}
	g, err := inner.tape.Graph(inputs, []*tape.Site{outputs})
	if err == nil {
		g, err = g.Flat()
	}
	if err != nil {
		fault.Throw(err)
	}
	problem.Graph = g
	for id, n := range g.Nodes {
		if n.Op == ir.Copy && n.Name != nil {
			problem.Slopes = append(problem.Slopes, ir.ID(id))
		}
	}
	return params
}
