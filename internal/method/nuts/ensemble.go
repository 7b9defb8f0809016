package nuts

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/mat"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/method/table"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// Settings has the meaning of sampler.NUTSConfig, without defaults.
type Settings struct {
	Chains, Warmup, MaxDepth int
	TargetAcceptance         float64
	// Shape is that of ShapeFor if it is nil.
	Shape *Shape
	// Sparsity is needed by the shape Sparse.
	Sparsity *Sparsity
	// Start, if set, stores a chain's first point in u, and may return a square root of
	// the covariance there.
	Start   func(density *engine.Density, u []float64, chain int, r *rand.Rand) mat.Matrix
	Seed    uint64
	Workers int
	// MostWarmupGradients, if positive, ends the run when a chain's warm-up has taken more.
	MostWarmupGradients int
	// Stepped, if set, is called after each transition.
	Stepped func()
}

// Ensemble is some chains that can be continued.
type Ensemble struct {
	Settings
	graph  *ir.Graph
	chains []*Chain
	shapes []Shape
	// retune is the number of transitions to spend on the step size before the next draws.
	retune int
}

// NewEnsemble returns chains on the bound program g that have yet to start.
func NewEnsemble(g *ir.Graph, s Settings) *Ensemble {
	return &Ensemble{Settings: s, graph: g, chains: make([]*Chain, s.Chains), shapes: make([]Shape, s.Chains)}
}

// Retune makes the next Run begin by adapting to another acceptance rate, for so many
// transitions. The chains keep their places, and their metrics as first guesses.
func (e *Ensemble) Retune(targetAcceptance float64, steps int) {
	e.TargetAcceptance, e.retune = targetAcceptance, steps
}

// mostDivergences is the number of a chain's whose places are kept.
const mostDivergences = 100

// Run returns each chain's next draws, or those that were finished. The first call warms
// the chains up. No call may follow an error.
func (e *Ensemble) Run(ctx context.Context, samples int) (table.Table, error) {
	latents := engine.Columns(e.graph.Latents, samples*e.Chains)
	drawn, stats := make([]int, e.Chains), make([]table.Stats, e.Chains)
	divergences := make([][]table.Divergence, e.Chains)
	_, err := par.Do(ctx, e.Workers, e.Chains, func(_, index int) (err error) {
		if e.graph.Latents == 0 {
			drawn[index] = samples
			return e.checkConstant()
		}
		s := &stats[index]
		s.Gradients, err = e.prepare(ctx, index)
		if err != nil {
			return err
		}
		for chain := e.chains[index]; drawn[index] < samples; drawn[index]++ {
			t := chain.Step(ctx)
			if err := ctx.Err(); err != nil {
				return err
			}
			for slot, x := range chain.Latents() {
				latents[slot][index*samples+drawn[index]] = x
			}
			t.Record(s)
			if t.Diverged && s.Divergences <= mostDivergences {
				divergences[index] = append(divergences[index], table.Divergence{Chain: index, Draw: drawn[index], From: t.From})
			}
			e.stepped()
		}
		return nil
	})
	e.retune = 0
	return table.Join(latents, samples, drawn, stats, slices.Concat(divergences...)...), err
}

func (e *Ensemble) stepped() {
	if e.Stepped != nil {
		e.Stepped()
	}
}

// checkConstant returns the error of a program without latents that has weight zero.
func (e *Ensemble) checkConstant() error {
	density, err := engine.NewDensity(e.graph)
	if err != nil {
		return err
	}
	density.At(nil)
	return density.Blame()
}

// prepare starts or retunes a chain, if that is due, and returns how many gradients it took.
func (e *Ensemble) prepare(ctx context.Context, index int) (gradients int, err error) {
	warmup := Warmup{Steps: e.retune, TargetAcceptance: e.TargetAcceptance, Sparsity: e.Sparsity}
	if chain := e.chains[index]; chain != nil {
		if e.retune == 0 {
			return 0, nil
		}
		warmup.Shape, warmup.Metric = e.shapes[index], chain.metric
		chain.evaluate(chain.current)
		return chain.Adapt(ctx, warmup, e.stepped), nil
	}
	density, err := engine.NewDensity(e.graph)
	if err != nil {
		return 0, err
	}
	warmup.Steps, warmup.Shape = e.Warmup, e.shape(density)
	u, gradient, r := make([]float64, density.Dim()), make([]float64, density.Dim()), par.Rand(e.Seed, index)
	started := false
	if e.Start != nil {
		root := e.Start(density, u, index, r)
		started = !math.IsInf(density.Gradient(u, gradient), -1) && vec.AllFinite(gradient) && vec.AllFinite(u)
		if started && root != nil {
			metric := NewMetric(root, warmup.Shape == Dense)
			warmup.Metric = &metric
		}
	}
	if !started {
		if err := Start(ctx, density, u, r); err != nil {
			return 0, err
		}
	}
	e.chains[index], e.shapes[index] = NewChain(density, u, r, e.MaxDepth), warmup.Shape
	gradients = e.chains[index].Adapt(ctx, warmup, e.stepped)
	if e.MostWarmupGradients > 0 && gradients > e.MostWarmupGradients {
		return gradients, errors.New("most trajectories of the warm-up ran to the depth limit")
	}
	return gradients, nil
}

func (e *Ensemble) shape(density *engine.Density) Shape {
	if e.Shape != nil {
		return *e.Shape
	}
	return ShapeFor(density.Dim(), density.Work())
}
