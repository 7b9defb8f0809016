package sampler

import (
	"context"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/ppl"
)

// LAISConfig configures LAIS. The zero value works.
type LAISConfig struct {
	// Samples is the number of weighted draws. The default is 10,000.
	Samples int
	// Chains is the number of NUTS chains. The default is 8.
	Chains int
	// Steps is the number of draws in each chain, and must exceed the number of
	// latents. The default is 500.
	Steps int
	// Centres is how many states of each chain get a component. The default
	// is 8.
	Centres int
	// MaxMemory caps the draws, in bytes. The default is 4 GiB.
	MaxMemory int64
	// Seed fixes the result, for any number of workers.
	Seed uint64
	// Workers is the most goroutines to use. The default is one per core.
	Workers int
	// Progress, if set, is told of the chains' progress and then of the draws'.
	Progress func(done, total int)
}

// LAIS is the method of Martino, Elvira, Luengo and Corander's "Layered Adaptive
// Importance Sampling". NUTS chains place the components of a mixture, and
// importance sampling from that mixture gives weighted draws and the evidence.
// The weights put right the shares of any modes that the chains found.
func LAIS(ctx context.Context, program *ppl.Program, cfg LAISConfig) (_ *Draws, err error) {
	defer fault.Recover(&err)
	if err := applyDefaults(setting{"Samples", &cfg.Samples, 10_000}, setting{"Chains", &cfg.Chains, 8},
		setting{"Steps", &cfg.Steps, 500}, setting{"Centres", &cfg.Centres, 8}); err != nil {
		return nil, err
	}
	g, err := graphOf(program)
	if err != nil {
		return nil, err
	}
	if cfg.Steps <= g.Latents {
		return nil, errors.Errorf("Steps is %d, and a chain needs more to show the covariance of %d latents: raise it, "+
			"or use NUTS", cfg.Steps, g.Latents)
	}
	lower := ImportanceConfig{Samples: cfg.Samples, MaxMemory: cfg.MaxMemory, Seed: par.Split(cfg.Seed, 1),
		Workers: cfg.Workers, Progress: cfg.Progress}
	if g.Latents > 0 {
		chains, err := NUTS(ctx, program, NUTSConfig{Samples: cfg.Steps, Chains: cfg.Chains, MaxMemory: cfg.MaxMemory,
			Seed: cfg.Seed, Workers: cfg.Workers, Progress: cfg.Progress})
		if err != nil {
			return nil, err
		}
		mixture, err := adapt.Layered(g, chains.ownVariables().columns, chains.chains, cfg.Centres)
		if err != nil {
			return nil, err
		}
		lower.Proposal = (*Fitted)(mixture)
	}
	return Importance(ctx, program, lower)
}
