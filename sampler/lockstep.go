package sampler

import (
	"context"

	"github.com/metappl/metappl/internal/running/trace"
	"github.com/metappl/metappl/ppl"
)

const (
	// mostAbreast is how many runs go in lockstep, if they keep no more than
	// valuesAbreast values between them.
	mostAbreast   = 64
	valuesAbreast = 1 << 17
)

// generator makes one goroutine's independent runs: in lockstep if the proposal can
// answer many at once, and otherwise one at a time.
type generator struct {
	*trace.Runner
	guide    trace.Guide
	lockstep *trace.Lockstep
	runs     []trace.Trace
	longest  int // in values, of the block's runs so far
}

func newGenerator(ctx context.Context, model ppl.Model, proposal Proposal) *generator {
	g := &generator{Runner: trace.NewRunner(ctx, model, nil), guide: guideOf(proposal), runs: make([]trace.Trace, 1)}
	if batched, ok := proposal.(trace.Batched); ok {
		g.lockstep, g.runs = trace.NewLockstep(ctx, model, batched), make([]trace.Trace, mostAbreast)
	}
	return g
}

// next returns from one to most fresh runs, which last until the next call. The
// first of a block goes alone, to show how much memory a run takes.
func (g *generator) next(most int) ([]trace.Trace, error) {
	if g.lockstep == nil {
		return g.runs, g.Generate(&g.runs[0], g.guide)
	}
	runs := g.runs[:1]
	if g.longest > 0 {
		runs = g.runs[:min(max(valuesAbreast/g.longest, 1), mostAbreast, most)]
	}
	err := g.lockstep.Generate(runs, g.Runner)
	for i := range runs {
		g.longest = max(g.longest, 1+len(runs[i].Choices)+len(runs[i].Records))
	}
	return runs, err
}

// endBlock leaves no coroutine, and nothing that could affect another block's runs.
func (g *generator) endBlock() {
	g.longest = 0
	if g.lockstep != nil {
		g.lockstep.Close()
	}
}
