package sampler

import (
	"context"
	"math"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/fault"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/running/trace"
	"github.com/metappl/metappl/ppl"
)

// Kernel is a way for MH to move from one run of a model to the next.
type Kernel int

const (
	// SingleSite changes one choice, by a draw from its prior or by a random walk
	// that is tuned during warm-up. Later choices keep their values and are
	// scored again, except in about one step in twelve, which draws them too.
	SingleSite Kernel = iota
	// Independent proposes a whole new run, from the prior or from a Proposal.
	Independent
	// Prefix keeps the choices before one that it picks, and draws that one and
	// all later ones from their priors.
	Prefix
	// RandomWalk adds a normal step to one choice. It draws a Bernoulli or
	// categorical choice from its prior instead.
	RandomWalk
	// Gibbs draws one discrete choice of at most 1,024 values from its
	// distribution given all the others. Any other choice gets a SingleSite step,
	// and so does one step in four, since a Gibbs step cannot add or remove choices.
	Gibbs
)

// MHConfig configures MH. The zero value works.
type MHConfig struct {
	// Samples is the number of draws per chain. The default is 10,000.
	Samples int
	// Chains is the number of chains. The default is 4.
	Chains int
	// Thin is the number of steps per draw. The default is 1. Most steps change
	// one choice, so a model with many needs about that many.
	Thin int
	// Warmup is the number of steps per chain that tune the kernel, and are then
	// dropped. The default is a fifth as many as follow, but at least 1,000 and
	// at most 50,000 times Thin.
	Warmup int
	// Kernel is SingleSite by default, or Independent if there is a Proposal.
	Kernel Kernel
	// Proposal is what Independent draws from. The default is the prior.
	Proposal Proposal
	// StepSize, if set, is the sd of RandomWalk's steps, which are then not tuned.
	StepSize float64
	// MaxMemory caps the draws, in bytes. The default is 4 GiB.
	MaxMemory int64
	// Seed fixes the result, for any number of workers.
	Seed uint64
	// Workers is the most goroutines to use. The default is one per core.
	Workers int
	// Progress, if set, is told how many steps are done, one call at a time.
	Progress func(done, total int)
}

func (cfg *MHConfig) complete() error {
	if err := applyDefaults(setting{"Samples", &cfg.Samples, 10_000}, setting{"Chains", &cfg.Chains, 4}, setting{"Thin", &cfg.Thin, 1}); err != nil {
		return err
	}
	kept := saturatingProduct(cfg.Samples, cfg.Thin)
	if err := applyDefaults(setting{"Warmup", &cfg.Warmup, max(saturatingProduct(min(cfg.Samples, 250_000), cfg.Thin)/5, 1000)}); err != nil {
		return err
	}
	if cfg.Proposal != nil && cfg.Kernel == SingleSite {
		cfg.Kernel = Independent
	}
	switch {
	case cfg.Kernel < SingleSite || cfg.Kernel > Gibbs:
		return errors.Errorf("unknown Kernel %d", cfg.Kernel)
	case cfg.Proposal != nil && cfg.Kernel != Independent:
		return errors.New("only the Independent kernel takes a Proposal")
	case !(cfg.StepSize >= 0 && cfg.StepSize <= math.MaxFloat64):
		return errors.Errorf("StepSize is %v, and must be finite and not negative", cfg.StepSize)
	case cfg.StepSize != 0 && cfg.Kernel != RandomWalk:
		return errors.New("only the RandomWalk kernel takes a StepSize")
	case saturatingProduct(max(kept, cfg.Warmup), cfg.Chains) > math.MaxInt/2:
		return fault.Errorf(fault.ErrLimit, "the chains have too many steps to count: ask for fewer")
	}
	return affordChains(cfg.Chains, cfg.MaxMemory)
}

// steps returns the number of steps in one chain.
func (cfg *MHConfig) steps() int { return cfg.Warmup + cfg.Samples*cfg.Thin }

func (cfg *MHConfig) kernel() trace.Kernel {
	switch gibbs := trace.Gibbs(nil); cfg.Kernel {
	case Prefix:
		return trace.Prefix(nil)
	case RandomWalk:
		return trace.RandomWalk(nil, cfg.StepSize)
	case Gibbs:
		return trace.Mixture(gibbs, gibbs, gibbs, trace.SingleSite(nil))
	}
	return trace.SingleSite(nil)
}

// MH runs Metropolis-Hastings chains over the runs of any model. It needs no
// gradients, and the number of choices may vary from run to run. Each chain starts
// from a run of the prior that has positive weight.
//
// Successive draws are alike, and a chain can miss a mode: pass the draws to
// diag.Check.
func MH(ctx context.Context, model ppl.Model, cfg MHConfig) (_ *Draws, err error) {
	defer fault.Recover(&err)
	if err := cfg.complete(); err != nil {
		return nil, err
	}
	if _, err := graphOf(model); err != nil {
		return nil, err
	}
	if cfg.Kernel == Independent {
		return independentMH(ctx, model, cfg)
	}
	table, err := trace.NewTable(cfg.Samples*cfg.Chains, cfg.MaxMemory)
	if err != nil {
		return nil, err
	}
	run := mhRun{
		cfg: cfg, model: model, table: table, meter: par.NewMeter(cfg.Chains*cfg.steps(), cfg.Progress),
		drawn: make([]int, cfg.Chains), stats: make([]Stats, cfg.Chains),
	}
	_, err = par.Do(ctx, cfg.Workers, cfg.Chains, func(_, chain int) error { return run.chain(ctx, chain) })
	if err != nil && ctx.Err() == nil {
		return nil, err
	}
	names, columns := table.Columns(run.drawn...)
	chains, length, stats := joinChains(columns, cfg.Samples, run.drawn, run.stats)
	if chains == 0 {
		return nil, err
	}
	d := runDraws(model, chains*length, names, columns, nil, cfg.MaxMemory)
	d.chains, d.stats = chains, stats
	return d, err
}

type mhRun struct {
	cfg   MHConfig
	model ppl.Model
	table *trace.Table
	meter *par.Meter
	// By chain: the number of draws made, and their counts.
	drawn []int
	stats []Stats
}

func (run *mhRun) chain(ctx context.Context, index int) error {
	cfg, drawn := &run.cfg, 0
	chain, kernel, w := trace.NewChain(ctx, run.model, par.Rand(cfg.Seed, index)), cfg.kernel(), run.table.NewWriter()
	chain.Rows, chain.MaxMemory = cfg.Samples*cfg.Chains, cfg.MaxMemory
	defer func() {
		run.drawn[index] = drawn
		run.stats[index] = Stats{Invalid: chain.Invalid, Acceptance: float64(drawn) * chain.Acceptance / float64(max(chain.Moves, 1))}
	}()
	if err := chain.Start(); err != nil {
		return err
	}
	if err := w.Reserve(len(chain.Current().Choices)); err != nil {
		return err
	}
	const stride = 256 // steps between reports
	for step, untilDraw := 1, cfg.Warmup+cfg.Thin; drawn < cfg.Samples; step++ {
		chain.Adapting = step <= cfg.Warmup
		if err := kernel(chain); err != nil {
			return err
		}
		if chain.Adapting {
			chain.Moves, chain.Acceptance, chain.Invalid = 0, 0, 0
		}
		if untilDraw--; untilDraw == 0 {
			if err := w.Put(index*cfg.Samples+drawn, chain.Current()); err != nil {
				return err
			}
			drawn, untilDraw = drawn+1, cfg.Thin
		}
		if step%stride == 0 {
			// A step need not run the model, which is what watches the context.
			if run.meter.Add(stride); ctx.Err() != nil {
				return ctx.Err()
			}
		}
	}
	run.meter.Add(cfg.steps() % stride)
	return nil
}
