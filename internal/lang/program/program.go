// Package program is what stands behind ppl.Program. Other packages convert a
// *ppl.Program to a *Program to reach its graph.
package program

import (
	"context"
	"maps"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/lower"
	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/internal/running/proc"
)

// Program is a checked syntax tree and, once its data are bound, its graph.
type Program struct {
	input     lower.Input
	dataNames []string
	graph     *ir.Graph // nil until the data are bound
	origin    *ir.Origin
	states    map[string]NamedStates
	kept      map[string]*lower.Tensor // see Keeping
	// categories is what the text says of them, and is nil if it declares none.
	categories *categories
	// known holds the levels that are fixed, by the first category of each group that shares them.
	known   map[string]knownLevels
	fromOne bool
}

// New checks a syntax tree, and lowers it if it needs no data.
func New(statements []*syntax.Stmt, procs proc.Table, limits limit.Set) (*Program, error) {
	if err := syntax.Check(statements, procs, lower.Builtins()); err != nil {
		return nil, err
	}
	p := Program{input: lower.Input{Statements: statements, Procs: procs, MaxCommands: limits.OrDefault().Commands}}
	p.input, p.categories = p.input.Prepared(), categoriesOf(statements, procs)
	for _, s := range statements {
		if s.Kind == syntax.Data {
			p.dataNames = append(p.dataNames, s.Target.Name)
		}
	}
	return p.lowered()
}

// lowered returns a copy of p whose graph matches its input.
func (p Program) lowered() (_ *Program, err error) {
	if p.dataNames == nil || p.input.Data != nil {
		p.graph, err = p.lower(p.input, lower.Infer)
		if err != nil {
			return nil, err
		}
		p.graph.Origin = p.origin
	}
	return &p, nil
}

// lower returns the graph of some input of p's, marked with what draws need to know of the program.
func (p *Program) lower(input lower.Input, mode lower.Mode) (_ *ir.Graph, err error) {
	labels := p.categories.labels(input.Levels)
	input.Given, err = byCodes(input.Given, labels)
	if err != nil {
		return nil, err
	}
	g, err := input.Graph(mode)
	if err != nil {
		return nil, err
	}
	g.Fingerprint, g.FromOne, g.Labels = p.fingerprint(input, mode), p.fromOne, labels
	return g, nil
}

// WithOrigin marks a new program, which needs no data, as compiled from another
// model.
func (p *Program) WithOrigin(origin *ir.Origin) *Program {
	p.origin, p.graph.Origin = origin, origin
	p.graph.Fingerprint = p.fingerprint(p.input, lower.Infer)
	return p
}

func (p *Program) usable() error {
	if p == nil || p.graph == nil && p.dataNames == nil {
		return fault.Errorf(fault.ErrModel, "the program is nil or was not made by ppl.Parse or a ppl.Builder")
	}
	return nil
}

// Graph returns the bound program's graph.
func (p *Program) Graph() (*ir.Graph, error) {
	if err := p.usable(); err != nil {
		return nil, err
	}
	if p.graph == nil {
		return nil, fault.Errorf(fault.ErrData, "the program needs the data %v: call Bind first", p.dataNames)
	}
	return p.graph, nil
}

// Flat returns the graph with its plates unrolled.
func (p *Program) Flat() (*ir.Graph, error) { return p.FlatWithin(context.Background()) }

// FlatWithin is Flat, but gives up when ctx ends.
func (p *Program) FlatWithin(ctx context.Context) (*ir.Graph, error) {
	g, err := p.Graph()
	if err != nil {
		return nil, err
	}
	return g.FlatWithin(ctx)
}

// Statements returns the syntax tree, which the caller must not change.
func (p *Program) Statements() []*syntax.Stmt {
	if p == nil {
		return nil
	}
	return p.input.Statements
}

// Procs returns the user's procedures.
func (p *Program) Procs() proc.Table { return p.input.Procs }

// DataNames returns the names that the program declares as data.
func (p *Program) DataNames() []string {
	if p == nil {
		return nil
	}
	return p.dataNames
}

// Bind returns p with its data replaced.
func (p *Program) Bind(data map[string]any) (_ *Program, err error) {
	if err := p.usable(); err != nil {
		return nil, err
	}
	bound := *p
	bound.input, err = p.read(data, false)
	if err != nil {
		return nil, err
	}
	bound.input.Replaced, bound.input.Unused, bound.input.NodesHint = nil, nil, 0
	if len(bound.input.Data) < len(p.dataNames) {
		used := func(name string) bool { return bound.input.Data[name] != nil }
		bound.input.Unused = slices.DeleteFunc(slices.Sorted(maps.Keys(data)), used)
	}
	return bound.lowered()
}

// Condition returns p with more latents observed.
func (p *Program) Condition(values map[string]float64) (*Program, error) {
	if err := p.usable(); err != nil {
		return nil, err
	}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		if _, ok := p.input.Given[name]; ok {
			return nil, fault.Errorf(fault.ErrData, "cannot condition on %s: it is already observed", name)
		}
		if math.IsNaN(values[name]) {
			return nil, fault.Errorf(fault.ErrData, "cannot condition on %s being NaN", name)
		}
	}
	conditioned := *p
	conditioned.input.Given = make(map[string]float64, len(values)+len(p.input.Given))
	maps.Copy(conditioned.input.Given, p.input.Given)
	maps.Copy(conditioned.input.Given, values)
	if p.graph != nil {
		conditioned.input.NodesHint = len(p.graph.Nodes) + 2*len(values)
	}
	return conditioned.lowered()
}

// WithObservations returns p with the named observations' values replaced.
func (p *Program) WithObservations(values map[string]float64) (*Program, error) {
	replaced := *p
	replaced.input.Replaced = values
	return replaced.lowered()
}

// Generative returns the graph in which observations are Samples whose names
// are marked Observed. Unless data is nil it stands in for the bound data, and
// may lack the names that are only observed.
func (p *Program) Generative(mode lower.Mode, data map[string]any) (_ *ir.Graph, err error) {
	if err := p.usable(); err != nil {
		return nil, err
	}
	input := p.input
	if data != nil {
		input, err = p.read(data, true)
		if err != nil {
			return nil, err
		}
	}
	return p.lower(input, mode)
}
