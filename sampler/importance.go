package sampler

import (
	"context"
	"math"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/ppl"
)

// ImportanceConfig configures Importance. The zero value works.
type ImportanceConfig struct {
	// Samples is the number of draws. The default is 10,000.
	Samples int
	// Proposal is what to draw from. The default is the prior, which is
	// likelihood weighting.
	Proposal Proposal
	// MaxMemory caps the draws, in bytes. The default is 4 GiB.
	MaxMemory int64
	// Seed fixes the result, for any number of workers.
	Seed uint64
	// Workers is the most goroutines to use. The default is one per core.
	Workers int
	// Progress, if set, is told how many draws are done, one call at a time.
	Progress func(done, total int)
}

// Importance draws independent runs from a proposal and weights them. The draws
// have an estimate of the evidence.
//
// A Program runs on the column engine if the proposal is the prior, or was made
// for that Program by this library. Anything else runs a draw at a time, except
// that a Marginaliser's guide takes a block of runs forward in lockstep.
func Importance(ctx context.Context, model ppl.Model, cfg ImportanceConfig) (_ *Draws, err error) {
	defer fault.Recover(&err)
	if err := applyDefaults(setting{"Samples", &cfg.Samples, 10_000}); err != nil {
		return nil, err
	}
	g, err := graphOf(model)
	if err != nil {
		return nil, err
	}
	if g == nil {
		return importanceRuns(ctx, model, cfg)
	}
	if err := limit.Memory(g.Latents+1, cfg.Samples, cfg.MaxMemory); err != nil {
		return nil, err
	}
	if joint, ok := cfg.Proposal.(jointProposal); ok && joint.madeFor(g) {
		return joint.importance(ctx, cfg)
	}
	plan, err := planFor(ctx, g, cfg.Proposal, (*ir.Graph).Reduced)
	if err != nil {
		return nil, err
	}
	if plan == nil {
		return importanceRuns(ctx, model, cfg)
	}
	job := engine.Job{Runs: cfg.Samples, Seed: cfg.Seed, Workers: cfg.Workers, Evidence: true, Progress: cfg.Progress}
	batch, err := plan.Run(ctx, job)
	return weighted(g, batch, cfg.MaxMemory, err, func() error { return plan.Blame(job) })
}

// jointProposal is a proposal that draws all of a Program's latents at once.
type jointProposal interface {
	madeFor(g *ir.Graph) bool
	importance(ctx context.Context, cfg ImportanceConfig) (*Draws, error)
}

// planFor returns the column form of a proposal, or nil if it has none for g.
// The prior runs on the graph that form makes of g.
func planFor(ctx context.Context, g *ir.Graph, proposal Proposal, form func(*ir.Graph) *ir.Graph) (*engine.Plan, error) {
	switch q := proposal.(type) {
	case nil:
		return priorPlan(ctx, form(g))
	case engine.Guided:
		return q.Plan(g), nil
	}
	return nil, nil
}

// priorPlan is engine.Sequential, but lets ctx stop the unrolling of g's plates.
func priorPlan(ctx context.Context, g *ir.Graph) (*engine.Plan, error) {
	if _, err := g.FlatWithin(ctx); err != nil {
		return nil, err
	}
	return engine.Sequential(g)
}

// weighted turns a batch, which err may have cut short, into draws. blame
// explains a whole batch that has no weight.
func weighted(g *ir.Graph, batch *engine.Batch, maxMemory int64, err error, blame func() error) (*Draws, error) {
	logEvidence := batch.LogMeanWeight()
	if math.IsInf(logEvidence, -1) {
		if err == nil {
			err = blame()
		}
		return nil, err
	}
	d := programDraws(g, batch.Runs, batch.Latents, batch.LogWeights, maxMemory)
	d.logEvidence, d.hasEvidence, d.stats.Invalid = logEvidence, true, batch.Invalid
	return d, err
}
