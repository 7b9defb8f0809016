package fit

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// Refit draws from the mixture and moves it toward the weighted draws, for at
// most so many rounds. It returns the best mixture that it tried, and that one's
// ESS as a share of its draws. job gives the seed, the workers and the progress
// callback, which counts rounds.
func (m *Mixture) Refit(ctx context.Context, rounds int, job engine.Job) (best *Mixture, efficiency float64, err error) {
	// Above this share, the noise of a refit would cost more than it gains.
	const goodEnough = 0.7
	dim, best := m.graph.Latents, m
	meter := par.NewMeter(rounds, job.Progress)
	size := min(160+24*dim*len(m.components), 4000)
	for round, idle := 0, 0; ; round++ {
		s, err := m.Run(ctx, engine.Job{Runs: size, Seed: par.Split(job.Seed, round), Workers: job.Workers})
		if err != nil {
			return best, efficiency, err
		}
		top := vec.MaxOf(s.LogWeights)
		if math.IsInf(top, -1) {
			return best, efficiency, nil
		}
		weights := make([]float64, size)
		sum, squares := vec.ExpShift(weights, s.LogWeights, top)
		ess := sum * sum / squares
		if idle++; ess/float64(size) > 1.2*efficiency {
			idle = 0
		}
		if ess/float64(size) > efficiency {
			best, efficiency = m, ess/float64(size)
		}
		// With many latents, a handful of effective draws teaches nothing.
		if hopeless := dim > 30 && ess < float64(dim)/4; round == rounds || efficiency > goodEnough || idle == 2 || hopeless {
			meter.Add(rounds - round)
			return best, efficiency, nil
		}
		m, size = m.updated(s.points, weights), min(size*3/2, 8000)
		meter.Add(1)
	}
}

// updated makes one step of expectation maximisation. It overwrites weights.
func (m *Mixture) updated(points, weights []float64) *Mixture {
	dim, n := m.graph.Latents, len(weights)
	// Capping the few largest weights trades a little bias for a stable fit.
	sorted := slices.Clone(weights)
	slices.Sort(sorted)
	if limit := sorted[n-int(math.Sqrt(float64(n))/2)]; limit > 1e-100 {
		vec.Min(weights, weights, []float64{limit})
		vec.Div(weights, weights, []float64{limit})
	}
	owned := engine.Columns(len(m.components), n)
	logs, work := make([]float64, len(m.components)), make([]float64, 2*dim)
	for i, w := range weights {
		if owned[0][i] = w; w == 0 || len(logs) == 1 {
			continue
		}
		for k := range logs {
			logs[k] = math.Log(m.shares[k]) + m.components[k].logKernel(points[i*dim:][:dim], work)
		}
		total := floats.LogSumExp(logs)
		for k := range logs {
			owned[k][i] = w * math.Exp(logs[k]-total)
		}
	}
	components, masses := slices.Clone(m.components), make([]float64, len(m.components))
	for k := range components {
		masses[k] = vec.Sum(owned[k])
		if c, ok := components[k].movedToward(points, owned[k]); ok {
			components[k] = c
		}
	}
	if !vec.AllFinite(masses) {
		return m
	}
	return newMixture(m.graph, components, masses)
}

// movedToward blends c with the weighted moments of points, trusting them as far
// as their effective number allows.
func (c *component) movedToward(points, weights []float64) (component, bool) {
	dim, sum := len(c.centre), vec.Sum(weights)
	ess := sum * sum / vec.Dot(weights, weights)
	if !(ess > 2) {
		return component{}, false
	}
	trust := ess / (ess + float64(dim))
	mean := make([]float64, dim)
	var rows []float64
	for i, w := range weights {
		if w > 0 {
			floats.AddScaled(mean, w/sum, points[i*dim:][:dim])
		}
	}
	for i, w := range weights {
		if w > 1e-6*sum/float64(len(weights)) {
			rows = append(rows, points[i*dim:][:dim]...)
			row := rows[len(rows)-dim:]
			floats.Sub(row, mean)
			floats.Scale(math.Sqrt(trust*w/sum), row)
		}
	}
	deviations, scale := mat.NewDense(len(rows)/dim, dim, rows), c.scale()
	var spread mat.SymDense
	spread.SymOuterK(1, deviations.T())
	scale.Scale(1-trust, scale)
	scale.Add(scale, &spread)
	for i, x := range c.centre {
		mean[i] = x + trust*(mean[i]-x)
	}
	return fromScale(mean, scale.RawMatrix().Data)
}

// DefaultRounds is how often a mixture is refitted unless the caller says.
const DefaultRounds = 6
