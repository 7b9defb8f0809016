package sampler

import (
	"context"
	"math"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/method/nuts"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/ppl"
)

// ErrDiscrete means that a method needs gradients and a latent is discrete.
var ErrDiscrete = engine.ErrDiscrete

// Metric is the shape of NUTS's mass matrix.
type Metric int

const (
	// AutoMetric is dense when there are few latents, or when the gradient
	// costs more than the matrix products would. Otherwise it is diagonal, but for
	// the few directions in which the posterior is far narrower or wider.
	AutoMetric Metric = iota
	// DiagonalMetric adapts to the scale of each latent.
	DiagonalMetric
	// DenseMetric adapts to correlations too, where they stand out from the noise.
	DenseMetric
	// SparseMetric is the mean Hessian of the log density, which suits a long series or many groups. A
	// program whose Hessian is too dense gets a ppl.ErrUnsupported.
	SparseMetric
)

var shapes = map[Metric]nuts.Shape{DiagonalMetric: nuts.Diagonal, DenseMetric: nuts.Dense, SparseMetric: nuts.Sparse}

// NUTSConfig configures NUTS. The zero value works.
type NUTSConfig struct {
	// Samples is the number of draws per chain. The default is 1,000.
	Samples int
	// Chains is the number of chains. The default is 4.
	Chains int
	// Warmup is the number of transitions per chain that tune the step size and
	// metric, and are then dropped. The default is 400.
	Warmup int
	// TargetAcceptance is the acceptance rate that sets the step size. The
	// default is 0.85, about the rate that Stan attains with its 0.8. Raising it
	// makes divergences rarer.
	TargetAcceptance float64
	// MaxDepth caps a trajectory at 2^MaxDepth steps. The default is 10.
	MaxDepth int
	// Metric is AutoMetric by default.
	Metric Metric
	// Start, if set, supplies the chains' first points and first metric.
	Start *Fitted
	// Init, if set, holds first points by the latents' names, which the chains take in turn. A latent
	// that a point lacks starts at random. It may not be set with Start.
	Init []map[string]float64
	// MaxMemory caps the draws, in bytes. The default is 4 GiB.
	MaxMemory int64
	// Seed fixes the result, for any number of workers.
	Seed uint64
	// Workers is the most goroutines to use. The default is one per core.
	Workers int
	// Progress, if set, is told how many transitions are done, one call at a
	// time.
	Progress func(done, total int)
}

func (cfg *NUTSConfig) complete(g *ir.Graph) error {
	if err := applyDefaults(setting{"Samples", &cfg.Samples, 1000}, setting{"Chains", &cfg.Chains, 4},
		setting{"Warmup", &cfg.Warmup, 400}, setting{"MaxDepth", &cfg.MaxDepth, 10}); err != nil {
		return err
	}
	switch {
	case !(cfg.TargetAcceptance >= 0 && cfg.TargetAcceptance < 1):
		return errors.Errorf("TargetAcceptance is %v, and must be between 0 and 1", cfg.TargetAcceptance)
	case cfg.MaxDepth > 30:
		return errors.Errorf("MaxDepth is %d, and must be at most 30", cfg.MaxDepth)
	case cfg.Metric < AutoMetric || cfg.Metric > SparseMetric:
		return errors.Errorf("unknown Metric %d", cfg.Metric)
	case cfg.Start != nil && len(cfg.Init) > 0:
		return errors.New("Start and Init are both set")
	case cfg.Start != nil && !cfg.Start.madeFor(g):
		return errors.New("Start was fitted to another program")
	case cfg.TargetAcceptance == 0:
		cfg.TargetAcceptance = 0.85
	}
	if cfg.Metric == DenseMetric {
		if err := limit.Memory(8*g.Latents, g.Latents, cfg.MaxMemory); err != nil {
			return errors.Wrap(err, "a dense metric is too large")
		}
	}
	if err := affordChains(cfg.Chains, cfg.MaxMemory); err != nil {
		return err
	}
	return limit.Memory(g.Latents+1, saturatingProduct(cfg.Samples, cfg.Chains), cfg.MaxMemory)
}

func saturatingProduct(a, b int) int {
	if a > math.MaxInt/b {
		return math.MaxInt
	}
	return a * b
}

// NUTS runs the No-U-Turn sampler on a program whose latents are all continuous.
// A bounded latent is mapped to the real line, by bounds that may depend on
// other latents.
//
// Chains can look converged while missing a mode; infer.Posterior searches for
// that.
func NUTS(ctx context.Context, program *ppl.Program, cfg NUTSConfig) (_ *Draws, err error) {
	defer fault.Recover(&err)
	g, err := graphOf(program)
	if err != nil {
		return nil, err
	}
	if err := cfg.complete(g); err != nil {
		return nil, err
	}
	if err := engine.Continuous(g); err != nil {
		return nil, err
	}
	meter := par.NewMeter(cfg.Chains*(cfg.Warmup+cfg.Samples), cfg.Progress)
	settings := nuts.Settings{
		Chains: cfg.Chains, Warmup: cfg.Warmup, MaxDepth: cfg.MaxDepth, TargetAcceptance: cfg.TargetAcceptance,
		Seed: cfg.Seed, Workers: cfg.Workers, Stepped: func() { meter.Add(1) },
	}
	if shape, ok := shapes[cfg.Metric]; ok {
		settings.Shape = &shape
	}
	if cfg.Metric == SparseMetric {
		settings.Sparsity, err = nuts.SparsityOf(ctx, g)
	}
	if cfg.Start != nil {
		settings.Start = cfg.Start.mixture().Start
	} else if len(cfg.Init) > 0 && err == nil {
		settings.Start, err = startsAt(g, cfg.Init, cfg.Seed)
	}
	if err != nil {
		return nil, err
	}
	chains := nuts.NewEnsemble(g, settings)
	t, err := chains.Run(ctx, cfg.Samples)
	if err != nil && ctx.Err() == nil {
		return nil, err
	}
	return tableDraws(program, t, cfg.MaxMemory), err
}
