package sampler

import (
	"context"
	"math/rand/v2"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/method/resample"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/trace"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/ppl"
)

// Resampling is a way to choose the next generation of particles.
type Resampling int

const (
	// Systematic takes evenly spaced positions, and adds the least noise.
	Systematic Resampling = iota
	// Multinomial draws each ancestor independently.
	Multinomial
)

// ancestors draws a generation of n particles.
func (s Resampling) ancestors(weights *resample.Weights, n int, r *rand.Rand) []int32 {
	ancestors := make([]int32, n)
	if s == Multinomial {
		weights.Multinomial(ancestors, r)
	} else {
		weights.Systematic(ancestors, r.Float64())
	}
	return ancestors
}

// SMCConfig configures SMC. The zero value works.
type SMCConfig struct {
	// Particles is the size of the population. The default is 10,000.
	Particles int
	// Proposal is what each choice is drawn from. The default is the prior,
	// which is the bootstrap filter.
	Proposal Proposal
	// Resampling is Systematic by default.
	Resampling Resampling
	// Threshold is the ESS, as a share of Particles, at or below which the
	// population is resampled. The default is 0.5; 1 resamples at every step.
	Threshold float64
	// MaxMemory caps the draws, in bytes. The default is 4 GiB.
	MaxMemory int64
	// Seed fixes the result, for any number of workers.
	Seed uint64
	// Workers is the most goroutines to use. The default is one per core.
	Workers int
	// Progress, if set, is told how far the population has come. total is 0
	// while it is unknown.
	Progress func(done, total int)

	retained *trace.Trace // set in conditional SMC
}

// due reports whether a population with these weights is to be resampled.
func (cfg *SMCConfig) due(weights *resample.Weights) bool {
	return cfg.Threshold >= 1 || weights.ESS() <= cfg.Threshold*float64(cfg.Particles)
}

// SMC runs a population of particles through the model side by side, and
// resamples it between observations. The draws are weighted, and have an
// estimate of the evidence. Resampling leaves few distinct values of the early
// choices of a long model, which the weights' ESS does not show.
//
// If ctx ends, SMC returns no draws: a population that has seen only some of
// the observations is no sample of the posterior.
func SMC(ctx context.Context, model ppl.Model, cfg SMCConfig) (_ *Draws, err error) {
	defer fault.Recover(&err)
	if err := applyDefaults(setting{"Particles", &cfg.Particles, 10_000}); err != nil {
		return nil, err
	}
	switch {
	case !(cfg.Threshold >= 0 && cfg.Threshold <= 1):
		return nil, errors.Errorf("Threshold is %v, and must be between 0 and 1", cfg.Threshold)
	case cfg.Resampling != Systematic && cfg.Resampling != Multinomial:
		return nil, errors.Errorf("unknown Resampling %d", cfg.Resampling)
	case cfg.Threshold == 0:
		cfg.Threshold = 0.5
	}
	if q, ok := cfg.Proposal.(retainer); ok {
		cfg.retained, cfg.Proposal = q.Retained()
	}
	g, err := graphOf(model)
	if err != nil {
		return nil, err
	}
	if g != nil {
		if plan, err := planFor(ctx, g, cfg.Proposal, func(g *ir.Graph) *ir.Graph { return g }); err != nil {
			return nil, err
		} else if plan != nil {
			return smcColumns(ctx, g, plan, cfg)
		}
	}
	return smcRuns(ctx, model, cfg)
}

// smcColumns is SMC on the column engine. The weights carry the evidence: after
// resampling, each is the mean of the old ones.
func smcColumns(ctx context.Context, g *ir.Graph, plan *engine.Plan, cfg SMCConfig) (*Draws, error) {
	// An ancestor index per latent is the most that lineages can take.
	if err := limit.Memory(g.Latents*3/2+plan.Registers()+8, cfg.Particles, cfg.MaxMemory); err != nil {
		return nil, err
	}
	var (
		filter    = plan.NewFilter(engine.Job{Runs: cfg.Particles, Seed: cfg.Seed, Workers: cfg.Workers})
		r         = par.Rand(cfg.Seed, -1)
		buffers   = engine.UnclearedColumns(2, cfg.Particles)
		weights   resample.Weights
		resamples int
	)
	if cfg.retained != nil {
		filter.Retain(bySlot(plan.Graph(), cfg.retained))
	}
	for {
		if err := filter.Advance(ctx); err != nil {
			return nil, err
		}
		done, total := filter.Progress()
		if cfg.Progress != nil {
			cfg.Progress(done, total)
		}
		if done == total {
			break
		}
		forecast, twisted := buffers[0], filter.LogWeights
		looksAhead := filter.LookAhead(forecast) && vec.AllFinite(forecast)
		if looksAhead {
			twisted = buffers[1]
			vec.Add(twisted, filter.LogWeights, forecast)
		}
		weights.Set(twisted)
		if !cfg.due(&weights) {
			continue
		}
		// With millions of particles each of these passes takes long.
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		ancestors := cfg.ancestors(&weights, r)
		if err := filter.Resample(ctx, ancestors); err != nil {
			return nil, err
		}
		resamples++
		vec.Fill(filter.LogWeights, weights.LogMean())
		if looksAhead {
			vec.Gather(twisted, forecast, ancestors)
			vec.Sub(filter.LogWeights, filter.LogWeights, twisted)
		}
	}
	latents, err := filter.Latents(ctx)
	if err != nil {
		return nil, err
	}
	d := programDraws(g, cfg.Particles, latents, filter.LogWeights, cfg.MaxMemory)
	d.logEvidence, d.hasEvidence = logMeanExp(d.logWeights), true
	d.stats = Stats{Invalid: filter.Invalid, Resamples: resamples}
	return d, nil
}
