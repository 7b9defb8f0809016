package fit

import (
	"context"
	"math"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// Neglected compares draws with the modes. It integrates the density over a ball
// around each mode, and counts the draws in that ball. If some ball has
// significantly less than its due, it returns both shares, and otherwise zeros.
//
// latents has a column per slot, and logWeights may be nil. If logEvidence is NaN,
// the ball with the most draws sets the scale.
func (s *Survey) Neglected(ctx context.Context, latents [][]float64, logWeights []float64, ess, logEvidence float64,
	seed uint64) (due, got float64, err error) {
	if s.Empty() || math.IsNaN(logEvidence) && len(s.parts()) < 2 {
		return 0, 0, nil
	}
	density, err := engine.NewDensity(s.graph)
	if err != nil {
		return 0, 0, err
	}
	const mostModes, mostWork = 64, 5e7
	parts := s.parts()
	mostDraws := min(max(mostWork/(len(parts)*len(latents)*len(latents)), 1000), 4000)
	firstRidge := len(parts) - len(s.ridges)
	b := balls{density: density, modes: parts[:min(len(parts), mostModes)], work: make([]float64, 2*density.Dim())}
	shares, err := b.shares(ctx, latents, logWeights, mostDraws)
	if err != nil {
		return 0, 0, err
	}
	// An anchor needs leastAnchor effective draws.
	const leastAnchor = 20
	ess = min(ess, float64(mostDraws)/2)
	// scaleError is the relative variance of the evidence.
	scaleError := 0.05 * 0.05
	if math.IsNaN(logEvidence) {
		anchor := 0
		for k := range shares {
			if shares[k] > shares[anchor] {
				anchor = k
			}
		}
		if shares[anchor]*ess < leastAnchor {
			return 0, 0, nil
		}
		logMass, variance := b.mass(anchor, seed)
		logEvidence, scaleError = logMass-math.Log(shares[anchor]), variance+1/(shares[anchor]*ess)
	}
	// The masses err by a factor, and a count by its square root. Each is allowed so many standard errors.
	const allowed = 4
	lacks := func(share, least float64) bool { return share < least-allowed*math.Sqrt(least/ess) }
	var ridgeShare, ridgeLeast float64
	for k, share := range shares {
		if err := ctx.Err(); err != nil {
			return 0, 0, err
		}
		logMass, variance := b.mass(k, seed)
		expected := math.Exp(min(logMass-logEvidence, 50))
		least := expected * math.Exp(-allowed*math.Sqrt(variance+scaleError))
		if lacks(share, least) {
			return expected / (1 + expected - share), share, nil
		}
		if k >= firstRidge {
			ridgeShare, ridgeLeast = ridgeShare+share, ridgeLeast+least
		}
	}
	// A long ridge can have much mass and little in any ball. A draw is in about two of its balls.
	if lacks(ridgeShare/2, ridgeLeast/2) {
		return min(ridgeLeast/2, 1), ridgeShare / 2, nil
	}
	return 0, 0, nil
}

// balls are the regions that hold most of each mode's Laplace approximation.
type balls struct {
	density *engine.Density
	modes   []mode
	work    []float64
}

func (b *balls) holds(k int, u []float64) bool {
	dim := float64(len(u))
	return b.modes[k].Distance(u, b.work) < dim+2*math.Sqrt(2*dim)
}

// shares returns the weight in each ball, from at most so many of the draws.
func (b *balls) shares(ctx context.Context, latents [][]float64, logWeights []float64, most int) ([]float64, error) {
	u, x, shares := make([]float64, len(latents)), make([]float64, len(latents)), make([]float64, len(b.modes))
	top, total := vec.MaxOf(logWeights), 0.0
	for i := 0; i < len(latents[0]) && ctx.Err() == nil; i += 1 + (len(latents[0])-1)/most {
		weight := 1.0
		if logWeights != nil {
			weight = math.Exp(logWeights[i] - top)
		}
		for slot, column := range latents {
			x[slot] = column[i]
		}
		b.density.Unconstrain(u, x)
		total += weight
		for k := range shares {
			if b.holds(k, u) {
				shares[k] += weight
			}
		}
	}
	vec.Div(shares, shares, []float64{total})
	return shares, ctx.Err()
}

// mass estimates the log of a ball's mass by importance sampling, and that
// estimate's variance.
func (b *balls) mass(k int, seed uint64) (logMass, variance float64) {
	const draws = 400
	m, r := &b.modes[k], par.Rand(seed, k)
	u, weights := make([]float64, len(m.Centre)), make([]float64, draws)
	for i := range weights {
		m.Draw(u, b.work, r)
		if b.holds(k, u) {
			weights[i] = math.Exp(b.density.At(u) - m.LogDensity(u, b.work) - m.logMass)
		}
	}
	mean, spread := stat.MeanVariance(weights, nil)
	if mean == 0 {
		return math.Inf(-1), 0
	}
	return m.logMass + math.Log(mean), spread / (draws * mean * mean)
}
