// Package simulate draws many data sets from one bound program at once, on the column
// engine, and makes programs of them.
//
// Unlike Program.Simulate, it feeds an observed cell's simulated value forward to the
// rows that read it, so that an autoregression gives a new series.
package simulate

import (
	"context"
	"maps"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/lower"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/running/engine"
)

// Model is a bound program that can be run forward.
type Model struct {
	// Graph is flat. Its observations are Samples whose names are marked Observed.
	Graph *ir.Graph

	source *program.Program
	cells  []cell
}

// cell is a cell of the data that is observed, and read elsewhere too.
type cell struct {
	array  string
	offset int
	node   ir.ID
}

// New returns the model of a bound program. One with a factor or an improper prior gives
// an ErrModel that has its line.
func New(ctx context.Context, p *program.Program) (*Model, error) {
	scored, err := p.Graph()
	if err != nil {
		return nil, err
	}
	if n := scored.Weighing(); n != nil {
		return nil, n.Pos.Errorf(fault.ErrModel, "a factor cannot be simulated: write it as an observation")
	}
	if n := scored.Find(func(n *ir.Node) bool { return n.Scores() && !n.Family.Proper() }); n != nil {
		return nil, n.Pos.Errorf(fault.ErrModel, "%s is improper and cannot be simulated: give it a proper distribution", n.Describe(0))
	}
	m := &Model{source: p}
	if m.feedForward(ctx) {
		return m, nil
	}
	g, err := p.Generative(lower.Simulate, nil)
	if err != nil {
		return nil, err
	}
	if m.Graph, err = g.FlatWithin(ctx); err != nil {
		return nil, err
	}
	return m, nil
}

// Source returns the program that the model was made of.
func (m *Model) Source() *program.Program { return m.source }

// Draw runs the model forward. The batch has a column for every slot of Graph.
func (m *Model) Draw(ctx context.Context, runs int, seed uint64) (*engine.Batch, error) {
	var read []ir.ID
	for _, c := range m.cells {
		read = append(read, c.node)
	}
	return engine.Compile(m.Graph, nil, read...).Run(ctx, engine.Job{Runs: runs, Seed: seed, Workers: 1, Read: read})
}

// overflow is the size from which a simulated value counts as lost. Its square, summed
// over many rows, would not be finite.
const overflow = 1e150

// Usable reports whether a run had valid parameters, and no value overflowed.
func Usable(b *engine.Batch, run int) bool {
	for _, columns := range [][][]float64{b.Latents, b.Read} {
		for _, column := range columns {
			if column != nil && !(math.Abs(column[run]) < overflow) {
				return false
			}
		}
	}
	return !math.IsInf(b.LogWeights[run], -1)
}

// Program returns the source with the observations of one run that Draw made. The
// latents of that run are a draw from its posterior.
func (m *Model) Program(b *engine.Batch, run int) (*program.Program, error) {
	data, copied := maps.Clone(m.source.Input().Data), map[string]bool{}
	for k, c := range m.cells {
		if !copied[c.array] {
			data[c.array], copied[c.array] = lower.TensorOf(data[c.array].Shape(), slices.Clone(data[c.array].Cells())), true
		}
		data[c.array].Cells()[c.offset] = b.Read[k][run]
	}
	observations := map[string]float64{}
	for i := range m.Graph.Nodes {
		if n := &m.Graph.Nodes[i]; n.Op == ir.Sample && n.Name.Observed && n.Name != linked {
			observations[n.Label(0)] = b.Latents[n.Slot][run]
		}
	}
	return m.source.Rebound(data, observations)
}

// Latents returns the latents of one run, by name.
func (m *Model) Latents(b *engine.Batch, run int) map[string]float64 {
	values := map[string]float64{}
	for i := range m.Graph.Nodes {
		if n := &m.Graph.Nodes[i]; n.Op == ir.Sample && !n.Name.Observed {
			values[n.Label(0)] = b.Latents[n.Slot][run]
		}
	}
	return values
}
