package sampler

import (
	"maps"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/mat"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// Divergence says where a trajectory of NUTS diverged.
type Divergence struct {
	// Chain and Draw count from 0. Draw is within the chain.
	Chain, Draw int
	// From holds the latents from which the step that diverged was taken. The draw itself may be far from there.
	From map[string]float64
}

// Divergences returns those of a run of NUTS, in order, up to the first 100 of each chain. Draws that
// were merged or read from a file have only their number, in Stats.
func (d *Draws) Divergences() (all []Divergence) {
	if d == nil {
		return nil
	}
	for _, found := range d.divergences {
		from := make(map[string]float64, len(found.From))
		for slot, x := range found.From {
			from[d.slotNames[slot]] = x
		}
		all = append(all, Divergence{found.Chain, found.Draw, from})
	}
	return all
}

type starter = func(density *engine.Density, u []float64, chain int, r *rand.Rand) mat.Matrix

// startsAt returns a start for the chains of a program from NUTSConfig.Init.
func startsAt(g *ir.Graph, points []map[string]float64, seed uint64) (starter, error) {
	density, err := engine.NewDensity(g)
	if err != nil {
		return nil, err
	}
	slots := map[string]int{}
	for slot, name := range g.LatentNames() {
		slots[name] = slot
	}
	starts := engine.Columns(len(points), g.Latents)
	for k, point := range points {
		given := slices.Repeat([]float64{math.NaN()}, g.Latents)
		for _, name := range slices.Sorted(maps.Keys(point)) {
			slot, ok := slots[name]
			if !ok {
				return nil, fault.Errorf(fault.ErrModel, "Init[%d] has %q, which is not a latent of the program", k, name)
			} else if x := point[name]; x-x != 0 {
				return nil, fault.Errorf(fault.ErrModel, "Init[%d] has %s = %v", k, name, x)
			}
			given[slot] = point[name]
		}
		if err := place(density, starts[k], given, g, rand.New(rand.NewPCG(seed, uint64(k)))); err != nil {
			return nil, errors.WithMessagef(err, "Init[%d] is no place to start", k)
		}
	}
	return func(_ *engine.Density, u []float64, chain int, _ *rand.Rand) mat.Matrix {
		copy(u, starts[chain%len(starts)])
		return nil
	}, nil
}

// place stores in u the coordinates of the given latents, with random ones for those that are NaN, such that the gradient is finite.
func place(density *engine.Density, u, given []float64, g *ir.Graph, r *rand.Rand) error {
	const tries, radius = 100, 2
	gradient := make([]float64, len(u))
	for range tries {
		for i := range u {
			u[i] = radius * (2*r.Float64() - 1)
		}
		density.UnconstrainSome(u, given)
		if vec.AllFinite(u) && !math.IsInf(density.Gradient(u, gradient), -1) && vec.AllFinite(gradient) {
			return nil
		}
	}
	if slot := slices.IndexFunc(u, func(x float64) bool { return x-x != 0 }); slot >= 0 {
		return fault.Errorf(fault.ErrModel, "%s = %v is not strictly inside its support", g.LatentNames()[slot], given[slot])
	}
	if err := density.Blame(); err != nil {
		return err
	}
	return fault.Errorf(fault.ErrModel, "the gradient there is not finite")
}
