package gen

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/lower"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/ppl"
)

// Template returns the class of programs that share the text src and differ in
// their constants and observations.
//
// The text declares its constants as data, and constants draws their values. It
// may be nil if there are none, and must be safe for concurrent use. The
// observations are then simulated by running the program forward, so data that
// are only observed need no value, unless the program needs their length.
//
// The class's programs print as atomic commands, with their constants and
// observations in place and their loops unrolled. To keep large plates, write a
// ClassFunc that calls Bind and Simulate.
func Template(src string, constants func(r *rand.Rand) ppl.Data, opts ...ppl.Option) (Class, error) {
	parsed, err := ppl.Parse(src, opts...)
	if err != nil {
		return nil, err
	}
	source, opts := (*program.Program)(parsed), slices.Clone(opts)
	syntax.Walk(source.Statements(), func(s *syntax.Stmt) {
		if s.Kind == syntax.Factor && err == nil {
			err = s.Pos.Errorf(ppl.ErrModel, "a template cannot have a factor, since its observations are simulated")
		}
	})
	if err != nil {
		return nil, err
	}
	return ClassFunc(func(r *rand.Rand) (*ppl.Program, error) {
		var data ppl.Data
		if constants != nil {
			data = constants(r)
		}
		g, err := generativeGraph(source, data)
		if err != nil {
			return nil, err
		}
		values, err := runForward(g, r)
		if err != nil {
			return nil, err
		}
		return ppl.Parse(withObservations(g, values).String(), opts...)
	}), nil
}

// generativeGraph returns the flat graph that draws source's observations. Data
// that are single numbers become assignments, so that they keep their names.
func generativeGraph(source *program.Program, data ppl.Data) (*ir.Graph, error) {
	statements := slices.Clone(source.Statements())
	for i, s := range statements {
		if s.Kind != syntax.Data {
			continue
		}
		if x, ok := data[s.Target.Name].(float64); ok && !math.IsNaN(x) {
			statements[i] = &syntax.Stmt{Kind: syntax.Assign, Pos: s.Pos, Target: s.Target, Value: numberExpr(x)}
		}
	}
	p, err := program.New(statements, source.Procs(), limit.Set{})
	if err != nil {
		return nil, err
	}
	g, err := p.Generative(lower.Simulate, data)
	if err != nil {
		return nil, err
	}
	return g.Flat()
}

// runForward returns the value of each node in a run of a flat graph. A run with
// an invalid parameter has weight zero, so another takes its place.
func runForward(g *ir.Graph, r *rand.Rand) ([]float64, error) {
	const mostAttempts = 100 // after which hardly any run of the template can be valid
	values := make([]float64, len(g.Nodes))
	var failed *ir.Node
attempts:
	for range mostAttempts {
		for i := range g.Nodes {
			n := &g.Nodes[i]
			if n.Op != ir.Sample {
				values[i] = n.Eval(values)
				continue
			}
			values[i] = n.Dist(values).Sample(r)
			if math.IsNaN(values[i]) {
				failed = n
				continue attempts
			}
		}
		return values, nil
	}
	return nil, failed.Pos.Errorf(ppl.ErrModel, "%s cannot be simulated: it is improper or its parameters are invalid", failed.Describe(0))
}

// withObservations returns a generative graph with its observations fixed to
// their values in a run.
func withObservations(g *ir.Graph, values []float64) *ir.Graph {
	out, moved := ir.New(), make([]ir.ID, len(g.Nodes))
	for i, n := range g.Nodes {
		n.Args = slices.Clone(n.Args)
		for k, arg := range n.Args {
			n.Args[k] = moved[arg]
		}
		if n.Op == ir.Sample && n.Name.Observed {
			n.Op, n.Args = ir.Observe, append(n.Args, out.Add(ir.Node{Op: ir.Const, Value: values[i]}))
		}
		moved[i] = out.Add(n)
	}
	return out
}
