package sampler

import (
	"math/rand/v2"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/method/resample"
	"github.com/metappl/metappl/internal/running/trace"
)

// retainer is a Proposal by which package diag asks for conditional SMC: the last
// particle repeats a given run, and outlives every resampling.
type retainer interface {
	// Retained returns the run, and what the other particles are drawn from.
	Retained() (*trace.Trace, Proposal)
}

// ancestors draws the next generation, in ascending order.
func (cfg *SMCConfig) ancestors(weights *resample.Weights, r *rand.Rand) []int32 {
	if cfg.retained == nil {
		return cfg.Resampling.ancestors(weights, cfg.Particles, r)
	}
	last := cfg.Particles - 1
	return append(Multinomial.ancestors(weights, last, r), int32(last))
}

// bySlot returns the values of a run of a Program.
func bySlot(g *ir.Graph, run *trace.Trace) []float64 {
	values := make([]float64, g.Latents)
	choices := run.Choices
	for i := range g.Nodes {
		if n := &g.Nodes[i]; n.Op == ir.Sample {
			values[n.Slot], choices = choices[0].Value, choices[1:]
		}
	}
	return values
}
