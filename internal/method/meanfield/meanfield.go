// Package meanfield fits independent normal distributions to a posterior in unconstrained
// space, for some hundreds of gradients and in memory linear in the latents. Unlike a search
// for the mode, it is not drawn into the neck of a funnel.
package meanfield

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// Normal is the fit.
type Normal struct {
	Mean, SD []float64
	// LogEvidence is a noisy lower bound.
	LogEvidence float64
}

// Draw stores a draw in u.
func (q *Normal) Draw(u []float64, r *rand.Rand) {
	for i, mean := range q.Mean {
		u[i] = mean + q.SD[i]*r.NormFloat64()
	}
}

const (
	// The fit ends when so many steps in a row have not raised the bound by the noise in it.
	patience  = 25
	mostSteps = 400
	// firstSD is small, so that the first points have a density wherever the start has.
	firstSD = 0.01
	// A mean's step grows while the gradient keeps its sign, and shrinks when that changes.
	growth, shrinkage = 1.3, 0.5
	// leastStep is in sds. The means keep moving by this much, and so follow each other.
	leastStep = 0.1
	// forgetting is the weight of the latest gradients in their mean square.
	forgetting = 0.25
)

// Fit starts from a point that has a finite gradient. If ctx ends it returns the fit so far.
//
// Each step takes the gradient at a pair of opposite draws. The means follow the sign of the
// sum, as in Riedmiller and Braun's Rprop, so that scales do not matter. Each sd moves toward
// the inverse of the gradient's spread, which is exact for independent normals.
func Fit(ctx context.Context, density *engine.Density, start []float64, r *rand.Rand) *Normal {
	dim := len(start)
	q := &Normal{Mean: slices.Clone(start), SD: slices.Repeat([]float64{firstSD}, dim), LogEvidence: math.Inf(-1)}
	v := engine.Columns(8, dim)
	u, offset, ahead, behind, steps, squares, pull, last := v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7]
	vec.Fill(steps, 0.1)
	copy(last, start)
	var noise vec.Rand
	noise.Seed(r.Uint64())
	best := math.Inf(-1)
	for step, idle := 0, 0; step < mostSteps && idle < patience && ctx.Err() == nil; step++ {
		noise.Normal(offset)
		vec.Mul(offset, offset, q.SD)
		vec.Add(u, q.Mean, offset)
		height := density.Gradient(u, ahead) / 2
		vec.Sub(u, q.Mean, offset)
		height += density.Gradient(u, behind) / 2
		idle++
		if math.IsInf(height, -1) || !vec.AllFinite(ahead) || !vec.AllFinite(behind) {
			copy(q.Mean, last)
			vec.Mul(steps, steps, []float64{shrinkage})
			vec.Mul(q.SD, q.SD, []float64{shrinkage})
			continue
		}
		copy(last, q.Mean)
		vec.Log(u, q.SD)
		q.LogEvidence = height + vec.Sum(u) + float64(dim)/2*math.Log(2*math.Pi*math.E)
		if q.LogEvidence > best+math.Sqrt(float64(dim)) {
			best, idle = q.LogEvidence, 0
		}
		for i, sd := range q.SD {
			g, spread := ahead[i]+behind[i], (ahead[i]-behind[i])/2*sd
			if g*pull[i] > 0 {
				steps[i] *= growth
			} else {
				steps[i] = max(steps[i]*shrinkage, leastStep*sd)
			}
			q.Mean[i], pull[i] = q.Mean[i]+math.Copysign(steps[i], g), g
			// squares is in units of the sd, so that it is 1 when the sd is right.
			squares[i] += forgetting * (min(spread*spread, 1e4) - squares[i])
			change := min(1/math.Sqrt(math.Sqrt(math.Sqrt(squares[i]))), growth)
			q.SD[i], squares[i] = sd*change, squares[i]*change*change*change*change
		}
	}
	return q
}
