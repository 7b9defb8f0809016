package sampler

import (
	"cmp"
	"context"
	"slices"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/internal/method/fit"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/ppl"
)

// FitConfig configures Fit. The zero value works.
type FitConfig struct {
	// Starts is the least number of points to climb from. The default is 6 to
	// 12, more for a cheaper model. A model that is provably unimodal gets one.
	Starts int
	// Rounds is the most times to refit on weighted draws. The default is 6.
	Rounds int
	// Seed fixes the result, for any number of workers.
	Seed uint64
	// Workers is the most goroutines to use. The default is one per core.
	Workers int
	// Progress, if set, is told of each round.
	Progress func(done, total int)
}

// Fitted is a Proposal fitted to one bound program: a mixture of Student t
// distributions in unconstrained space, in which a proper prior keeps a share of
// 4%. In Importance, 6% of the draws also get a Cauchy tail in one direction.
// It is immutable and safe to share.
type Fitted adapt.Mixture

// Fit makes a proposal for a program of at most 200 latents, all continuous. It
// takes the Laplace approximation at each mode that it finds from several
// starts, gives it heavy tails, and refits the mixture on its own weighted
// draws. If ctx ends during the refits, Fit returns the best proposal so far
// with the context's error.
func Fit(ctx context.Context, program *ppl.Program, cfg FitConfig) (_ *Fitted, err error) {
	defer fault.Recover(&err)
	if err := applyDefaults(setting{"Starts", &cfg.Starts, 0}, setting{"Rounds", &cfg.Rounds, 6}); err != nil {
		return nil, err
	}
	g, err := graphOf(program)
	if err != nil {
		return nil, err
	}
	survey, err := fit.Search(ctx, g, cfg.Starts, cfg.Seed)
	if err != nil {
		return nil, err
	}
	meter := par.NewMeter(cfg.Rounds, cfg.Progress)
	adaptive := adapt.Sampler{Mixture: survey.Mixture(), Seed: cfg.Seed, Workers: cfg.Workers}
	mixture, err := adaptive.Fit(ctx, cfg.Rounds, func() { meter.Add(1) })
	if err == nil {
		meter.Add(cfg.Rounds - adaptive.Rounds)
	}
	return (*Fitted)(mixture), err
}

func (f *Fitted) mixture() *adapt.Mixture { return (*adapt.Mixture)(f) }

// Propose returns the mixture's distribution of a latent given the earlier ones.
// A site that the fitted program does not have keeps its prior. If f did not
// come from Fit the result is nil, which samplers refuse.
func (f *Fitted) Propose(site ppl.Site, prior ppl.Dist, earlier History) Distribution {
	if f == nil || f.mixture().Graph() == nil {
		return nil
	}
	var values []float64
	for _, x := range earlier.Backward() {
		values = append(values, x)
	}
	slices.Reverse(values)
	if c := f.mixture().Conditional(site.String(), dist.Dist(prior), values); c != nil {
		return c
	}
	return prior
}

func (f *Fitted) madeFor(g *ir.Graph) bool { return f != nil && f.mixture().Graph() == g }

func (f *Fitted) importance(ctx context.Context, cfg ImportanceConfig) (*Draws, error) {
	m := f.mixture()
	sample, err := m.Run(ctx, engine.Job{Runs: cfg.Samples, Seed: cfg.Seed, Workers: cfg.Workers, Progress: cfg.Progress})
	return weighted(m.Graph(), sample.Batch(), cfg.MaxMemory, err, func() error { return cmp.Or(m.Blame(), ErrZeroWeight) })
}
