package sampler

import (
	"context"
	"math"
	"slices"
	"sync"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/ppl"
)

// Density is a program's log density in unconstrained space, which is what NUTS
// explores. It lets you write a sampler of your own, or use an optimiser. A latent with
// one bound is measured by the logarithm of its distance from it, and one with two
// by the log odds of its place between them. A Density is safe to share.
type Density struct {
	graph *ir.Graph
	dim   int
	idle  sync.Pool // of *engine.Density, each of which serves one call at a time
}

// NewDensity returns the density of a bound program. If a latent is discrete, the
// error is an ErrDiscrete.
func NewDensity(p *ppl.Program) (_ *Density, err error) {
	defer fault.Recover(&err)
	g, err := (*program.Program)(p).Graph()
	if err != nil {
		return nil, err
	}
	first, err := engine.NewDensity(g)
	if err != nil {
		return nil, err
	}
	d := &Density{graph: g, dim: first.Dim()}
	d.idle.Put(first)
	return d, nil
}

// Dim returns the number of coordinates.
func (d *Density) Dim() int {
	if d == nil {
		return 0
	}
	return d.dim
}

// evaluate lends an evaluator to use. One that a user's procedure left by a panic is dropped.
func (d *Density) evaluate(use func(*engine.Density) error) (err error) {
	defer fault.Recover(&err)
	if d == nil || d.graph == nil {
		return fault.Errorf(fault.ErrModel, "the density is nil or was not made by NewDensity")
	}
	evaluator, ok := d.idle.Get().(*engine.Density)
	if !ok {
		evaluator, err = engine.NewDensity(d.graph)
		if err != nil {
			return err
		}
	}
	err = use(evaluator)
	d.idle.Put(evaluator)
	return err
}

func wrongLength(what string, got, want int) error {
	return fault.Errorf(fault.ErrData, "the %s has %d elements, and needs %d", what, got, want)
}

// LogProb returns the log of the joint density of the coordinates u and the observations,
// with every constant and the Jacobian of Constrain. So its integral is the evidence, and
// its mode is not that of Program.LogDensity if any latent is bounded.
//
// Unless gradient is nil, it receives the gradient. Where a parameter is invalid or u
// is not finite, the result is -Inf and the gradient 0.
func (d *Density) LogProb(u, gradient []float64) (logProb float64, err error) {
	logProb = math.Inf(-1)
	err = d.evaluate(func(e *engine.Density) error {
		switch {
		case len(u) != d.dim:
			return wrongLength("point", len(u), d.dim)
		case gradient != nil && len(gradient) != d.dim:
			return wrongLength("gradient", len(gradient), d.dim)
		case !vec.AllFinite(u):
		case gradient == nil:
			logProb = e.At(u)
		default:
			logProb = e.Gradient(u, gradient)
		}
		if math.IsInf(logProb, -1) {
			clear(gradient)
		}
		return nil
	})
	return logProb, err
}

// Constrain returns the latents at the coordinates u, in the order of Program.Latents.
func (d *Density) Constrain(u []float64) (latents []float64, err error) {
	err = d.evaluate(func(e *engine.Density) error {
		if len(u) != d.dim {
			return wrongLength("point", len(u), d.dim)
		}
		e.At(u)
		if slot := slices.IndexFunc(e.Latents(), math.IsNaN); slot >= 0 {
			return fault.Errorf(fault.ErrData, "%s has no value at this point: its coordinate or a bound is NaN",
				d.graph.LatentNames()[slot])
		}
		latents = ir.Listed(d.graph, e.Latents())
		return nil
	})
	return latents, err
}

// Unconstrain is the inverse of Constrain. Each latent must be strictly inside its support.
func (d *Density) Unconstrain(latents []float64) (u []float64, err error) {
	err = d.evaluate(func(e *engine.Density) error {
		if len(latents) != d.graph.Latents {
			return wrongLength("list of latents", len(latents), d.graph.Latents)
		}
		point, listed := make([]float64, d.dim), latents
		latents := slices.Clone(listed)
		for k, slot := range d.graph.Listing() {
			latents[slot] = listed[k]
		}
		e.Unconstrain(point, latents)
		if slot := slices.IndexFunc(point, func(x float64) bool { return math.IsNaN(x - x) }); slot >= 0 {
			return fault.Errorf(fault.ErrData, "%s is %v, which is not strictly inside its support",
				d.graph.LatentNames()[slot], latents[slot])
		}
		u = point
		return nil
	})
	return u, err
}

// Start returns random coordinates at which the density and its gradient are finite, as
// NUTS finds them. If there seem to be none, the error names the command in the way.
func (d *Density) Start(ctx context.Context, seed uint64) (u []float64, err error) {
	err = d.evaluate(func(e *engine.Density) error {
		u = make([]float64, d.dim)
		return e.Start(u, make([]float64, d.dim), par.Rand(seed, 0), ctx.Err)
	})
	if err != nil {
		return nil, err
	}
	return u, nil
}
