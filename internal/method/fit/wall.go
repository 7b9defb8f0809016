package fit

import (
	"context"
	"fmt"
	"math"
	"strings"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/method/resample"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// Wall is a place where a continuous density drops to zero only because a number has been rounded,
// to 0, 1 or infinity. The posterior has mass beyond it, which no sampler can reach.
type Wall struct {
	// Latent is the one along which the wall is nearest, and At is its value there.
	Latent string
	At     float64
	// Cause says what becomes of which command.
	Cause string
}

const (
	// rays go from the draws' centre through so many of them, and stretch times as far.
	rays, stretch = 32, 2
	// A wall counts if leastHits rays meet it where the density is at most drop nats below their draw's.
	leastHits, drop = 2, 2.5
	bisections      = 24
)

// FindWall returns a wall against which some draws are piled, or nil. latents has a column per slot, and
// logWeights may be nil.
func FindWall(ctx context.Context, g *ir.Graph, latents [][]float64, logWeights []float64) (*Wall, error) {
	density, err := engine.NewDensity(g)
	if err != nil {
		return nil, err
	}
	points, heights := somePoints(density, latents, logWeights)
	centre, inside, outside := make([]float64, g.Latents), make([]float64, g.Latents), make([]float64, g.Latents)
	for _, u := range points {
		vec.MulAdd(centre, u, []float64{1 / float64(len(points))}, centre)
	}
	hits := 0
	for i := 0; i < len(points) && ctx.Err() == nil; i++ {
		along := func(u []float64, t float64) float64 {
			vec.Sub(u, points[i], centre)
			vec.MulAdd(u, u, []float64{t}, centre)
			return density.At(u)
		}
		near, far := 1.0, float64(stretch)
		if !math.IsInf(along(outside, far), -1) {
			continue
		}
		for range bisections {
			if middle := (near + far) / 2; math.IsInf(along(outside, middle), -1) {
				far = middle
			} else {
				near = middle
			}
		}
		// The density is taken a little way back, since one that falls to zero by a power is low only
		// in the last few places.
		height := min(along(inside, near), along(inside, max(1, near-0.01)))
		along(outside, far)
		if height < heights[i]-drop || !byRounding(ctx, g, density, inside, outside) {
			continue
		}
		hits++
		if hits == leastHits {
			along(inside, near)
			axis := nearestAxis(density, inside, points, centre)
			density.At(outside)
			return &Wall{g.LatentNames()[axis], density.Latents()[axis], cause(density.Blame())}, nil
		}
	}
	return nil, ctx.Err()
}

func cause(blame error) string {
	var placed *fault.Error
	if !errors.As(blame, &placed) {
		return "the density is zero"
	}
	what := strings.TrimPrefix(placed.Message, fault.ErrZeroWeight.Error()+": ")
	if placed.Line == 0 {
		return what
	}
	return fmt.Sprintf("%s (line %d)", what, placed.Line)
}

// somePoints resamples a few draws, and returns their coordinates and log densities.
func somePoints(density *engine.Density, latents [][]float64, logWeights []float64) (points [][]float64, heights []float64) {
	if logWeights == nil {
		logWeights = make([]float64, len(latents[0]))
	}
	var weights resample.Weights
	weights.Set(logWeights)
	rows, x := make([]int32, rays), make([]float64, len(latents))
	weights.Systematic(rows, 0.5)
	for _, row := range rows {
		u := make([]float64, len(latents))
		if height := density.Unconstrain(u, engine.Row(x, latents, int(row))); vec.AllFinite(u) && !math.IsInf(height, -1) {
			points, heights = append(points, u), append(heights, height)
		}
	}
	return points, heights
}

// byRounding tells a wall of rounding from an edge that the model means: a jump, or a parameter that
// becomes invalid at an ordinary value. density was last evaluated at outside.
func byRounding(ctx context.Context, g *ir.Graph, density *engine.Density, inside, outside []float64) bool {
	invalid := math.IsNaN(density.LogPrior + density.LogLikelihood)
	for slot, x := range density.Latents() {
		if x != outside[slot] && math.Abs(outside[slot]) > extreme {
			// A bounded latent is at its bound. That is the cause if moving it back is the cure.
			u := append([]float64(nil), outside...)
			u[slot] = inside[slot]
			if !math.IsInf(density.At(u), -1) {
				return true
			}
			density.At(outside)
		}
	}
	if invalid {
		density.At(inside)
		return overflows(ctx, g.Reduced(), density.Latents())
	}
	continuous, err := engine.NewDensity(withoutJumps(g))
	if err != nil {
		return false
	}
	continuous.At(outside)
	return math.IsInf(continuous.LogLikelihood, -1)
}

// withoutJumps returns g without the observations and factors that depend on a jump.
func withoutJumps(g *ir.Graph) *ir.Graph {
	if g.Reduced().Jumps() == nil {
		return g
	}
	// Each test is a pass over the graph, so only so many commands get one.
	tests := 64
	continuous, _ := g.Prune(func(own ir.ID, n *ir.Node) bool {
		if n.Op == ir.Sample || !n.Scores() || tests == 0 {
			return n.Op == ir.Sample
		}
		tests--
		alone, _ := g.Prune(func(id ir.ID, _ *ir.Node) bool { return id == own })
		return alone.Jumps() == nil
	})
	return continuous
}

// overflows reports whether a value in the run with these latents is nearly too large or too small for
// floating point, as is each on the near side of an overflow.
func overflows(ctx context.Context, g *ir.Graph, latents []float64) bool {
	const huge = 1e150 // squares overflow from here on
	flat, err := g.FlatWithin(ctx)
	if err != nil {
		return false
	}
	values := make([]float64, len(flat.Nodes))
	for i := range flat.Nodes {
		switch n := &flat.Nodes[i]; {
		case n.Op == ir.Sample:
			values[i] = latents[n.Slot]
		case !n.Scores():
			values[i] = n.Eval(values)
		}
		if size := math.Abs(values[i]); !flat.Nodes[i].Known() && (size > huge || size > 0 && size < 1/huge) {
			return true
		}
	}
	return false
}

// nearestAxis returns the coordinate in which the least step from u, in the points' spread, leaves the support.
func nearestAxis(density *engine.Density, u []float64, points [][]float64, centre []float64) int {
	for step := 0.01; step < 10; step *= 2 {
		for axis, x := range u {
			spread := 0.0
			for _, point := range points {
				spread += math.Abs(point[axis]-centre[axis]) / float64(len(points))
			}
			u[axis] = x + math.Copysign(step*spread, x-centre[axis])
			height := density.At(u)
			u[axis] = x
			if math.IsInf(height, -1) {
				return axis
			}
		}
	}
	return 0
}
