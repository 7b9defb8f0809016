package nuts

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// Start stores in u a point from which a chain can warm up.
//
// One random point often lies where a recurrence explodes or below a negligible
// mode, and a chain may never find its way out. So Start climbs from a few. It
// keeps the first unless another is decisively higher, so that chains still start
// far apart and R-hat can see modes that matter.
func Start(ctx context.Context, density *engine.Density, u []float64, r *rand.Rand) error {
	const candidates = 8
	point, gradient, best := make([]float64, len(u)), make([]float64, len(u)), math.Inf(-1)
	for k := range candidates {
		if err := density.Start(point, gradient, r, ctx.Err); err != nil {
			if k > 0 {
				break
			}
			return err
		}
		if logDensity := climb(ctx, density, point); logDensity > best+decisive(len(u)) {
			best = logDensity
			copy(u, point)
		}
	}
	return ctx.Err()
}

// decisive is far more than the log density varies within a posterior.
func decisive(dim int) float64 { return 100 + 10*float64(dim) }

// climb moves u uphill for as long as the gains are decisive, and returns the log
// density there. A trajectory would turn such a drop into speed, and fly as far
// out on the other side. Small gains are left alone, as they lead into the neck of
// a funnel.
//
// Each coordinate has a step of its own, which follows only the gradient's sign,
// so the scales do not matter.
func climb(ctx context.Context, density *engine.Density, u []float64) (logDensity float64) {
	const patience, limit = 8, 500
	dim, v := len(u), engine.Columns(3, len(u))
	at, steps, trial, gradient, next := slices.Clone(u), slices.Repeat([]float64{0.5}, dim), v[0], v[1], v[2]
	height := density.Gradient(at, gradient)
	kept := height
	for k, stale := 0, 0; k < limit && stale < patience && ctx.Err() == nil; k++ {
		for i, g := range gradient {
			trial[i] = at[i] + math.Copysign(steps[i], g)
		}
		stale++
		reached := density.Gradient(trial, next)
		better := reached > height && vec.AllFinite(next)
		for i, g := range gradient {
			if better && g*next[i] > 0 {
				steps[i] *= 1.5
			} else {
				steps[i] /= 2
			}
		}
		if better {
			height, at, trial, gradient, next = reached, trial, at, next, gradient
		}
		if height > kept+decisive(dim) {
			kept, stale = height, 0
			copy(u, at)
		}
	}
	return kept
}
