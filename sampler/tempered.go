package sampler

import (
	"context"
	"math"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/method/resample"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/ppl"
)

// TemperedConfig configures Tempered. The zero value works.
type TemperedConfig struct {
	// Particles is the size of the population. The default is 4,000.
	Particles int
	// Sweeps is the most sweeps of moves at each temperature; they end sooner
	// once the particles have left their starts behind. The default is 8.
	Sweeps int
	// MaxMemory caps the draws, in bytes. The default is 4 GiB.
	MaxMemory int64
	// Seed fixes the result, for any number of workers.
	Seed uint64
	// Workers is the most goroutines to use. The default is one per core.
	Workers int
	// Progress, if set, is told the likelihood's power, in thousandths.
	Progress func(done, total int)
}

// maxTemperatures is far more than a posterior that the moves can follow needs.
const maxTemperatures = 500

// Tempered is SMC that brings the likelihood in gradually. It starts from the
// prior, which must be proper, and raises the likelihood to a power that grows
// from 0 to 1. At each power it resamples, and then moves the particles by
// Metropolis-Hastings. It needs no gradients, and weighs separated modes
// against each other, so it suits discrete latents, jumps and multimodal
// posteriors of modest dimension. The draws have equal weights and an estimate
// of the evidence.
//
// The draws are not independent: judge them by comparing runs. If ctx ends there
// are none, since the population is not yet a sample of the posterior.
func Tempered(ctx context.Context, program *ppl.Program, cfg TemperedConfig) (_ *Draws, err error) {
	defer fault.Recover(&err)
	if err := applyDefaults(setting{"Particles", &cfg.Particles, 4000}, setting{"Sweeps", &cfg.Sweeps, 8}); err != nil {
		return nil, err
	}
	g, err := graphOf(program)
	if err != nil {
		return nil, err
	}
	if err := limit.Memory(4*g.Latents+12, cfg.Particles, cfg.MaxMemory); err != nil {
		return nil, err
	}
	plan, err := priorPlan(ctx, g.Reduced())
	if err != nil {
		return nil, err
	}
	job := engine.Job{Runs: cfg.Particles, Seed: cfg.Seed, Workers: cfg.Workers, Densities: true}
	first, err := plan.Run(ctx, job)
	if err != nil {
		return nil, err
	}
	if math.IsInf(vec.MaxOf(first.LogWeights), -1) {
		return nil, plan.Blame(job)
	}
	blankets, err := engine.BlanketsWithin(ctx, plan.Graph())
	if err != nil {
		return nil, err
	}
	p := newPopulation(plan, blankets, first, job, par.Rand(cfg.Seed, -1))
	stats, logEvidence := Stats{Invalid: first.Invalid}, 0.0
	var weights resample.Weights
	for p.power < 1 {
		stats.Resamples++
		if stats.Resamples > maxTemperatures {
			return nil, errors.Wrapf(fault.ErrLimit,
				"after %d temperatures the likelihood's power is only %.3g: the data are too far from the prior",
				maxTemperatures, p.power)
		}
		p.power = weights.NextPower(p.logLikelihood, p.power)
		logEvidence += weights.LogMean()
		p.resample(Systematic.ancestors(&weights, cfg.Particles, p.rand))
		if err := p.rejuvenate(ctx, cfg.Sweeps); err != nil {
			return nil, err
		}
		if cfg.Progress != nil {
			cfg.Progress(int(1000*p.power), 1000)
		}
	}
	d := programDraws(g, cfg.Particles, p.latents, nil, cfg.MaxMemory)
	stats.Acceptance = float64(p.accepted) / float64(max(p.proposed, 1))
	d.logEvidence, d.hasEvidence, d.stats = logEvidence, true, stats
	return d, nil
}
