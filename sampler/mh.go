package sampler

import (
	"context"
	"math"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/method/mh"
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
	if err := applyDefaults(setting{"Samples", &cfg.Samples, 10_000}, setting{"Chains", &cfg.Chains, 4},
		setting{"Thin", &cfg.Thin, 1}); err != nil {
		return err
	}
	kept := saturatingProduct(cfg.Samples, cfg.Thin)
	if err := applyDefaults(setting{"Warmup", &cfg.Warmup,
		max(saturatingProduct(min(cfg.Samples, 250_000), cfg.Thin)/5, 1000)}); err != nil {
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
	meter := par.NewMeter(cfg.Chains*cfg.steps(), cfg.Progress)
	chains := mh.NewEnsemble(model, mh.Settings{
		Chains: cfg.Chains, Warmup: cfg.Warmup, Thin: cfg.Thin, Kernel: cfg.kernel(),
		MaxMemory: cfg.MaxMemory, Seed: cfg.Seed, Workers: cfg.Workers, Stepped: meter.Add,
	})
	t, err := chains.Run(ctx, cfg.Samples)
	if err != nil && ctx.Err() == nil {
		return nil, err
	}
	return tableDraws(model, t, cfg.MaxMemory), err
}
