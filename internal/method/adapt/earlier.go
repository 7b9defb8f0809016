package adapt

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/engine"
)

// Earlier is draws from a posterior that may be like a program's, in that program's coordinates.
type Earlier struct {
	graph  *ir.Graph
	sample *Sample
	// whole has their mean and covariance.
	whole Component
}

// NewEarlier takes a column of latents for each slot of g, and log weights that may be nil. It never evaluates the
// likelihood. Draws outside the prior's support are left out, and if too few are left the result is nil.
func NewEarlier(ctx context.Context, g *ir.Graph, latents [][]float64, logWeights []float64) (*Earlier, error) {
	s, err := placed(ctx, g, latents, logWeights)
	dim := len(latents)
	if err != nil || s.ESS() < float64(2*dim+10) {
		return nil, err
	}
	e := newEstimate(&Mixture{}, s)
	centre, scale := make([]float64, dim), make([]float64, dim*dim)
	for k, column := range e.points {
		centre[k], scale[k*dim+k] = stat.PopMeanVariance(column, e.weights)
	}
	axial, ok := FromScale(centre, scale)
	e.components, e.masses = []Component{axial}, []float64{1}
	if !ok || !e.step(slices.Clone(e.components)) {
		return nil, nil
	}
	return &Earlier{g, s, e.components[0]}, nil
}

// Moments returns the mixture of one component that has the draws' mean and covariance.
func (e *Earlier) Moments() *Mixture { return New(e.graph, []Component{e.whole}, []float64{1}) }

// Refit returns m moved toward the draws, as it would be toward a round of its own. Its anchors stay. It returns nil
// if the draws lie too far from m, or spread too differently, to be the better guide.
func (e *Earlier) Refit(m *Mixture) *Mixture {
	// A change of 1% in the data moves each coordinate by about a tenth of its sd. A mixture from a search is
	// often half of one away, and wider than the posterior.
	const mostShift, mostNarrowing, mostWidening, steps = 0.7, 4, 1.5, 2
	dim := len(e.whole.Centre)
	shift := math.Sqrt(m.envelope.Distance(e.whole.Centre, make([]float64, 2*dim)) / float64(dim))
	logWidth := (e.whole.LogDet - m.envelope.LogDet) / float64(dim)
	if !(shift < mostShift && logWidth > -math.Log(mostNarrowing) && logWidth < math.Log(mostWidening)) {
		return nil
	}
	fit := newEstimate(m, e.sample)
	fit.copyAnchors()
	before := slices.Clone(fit.components)
	for range steps {
		if !fit.step(before) {
			return nil
		}
	}
	// The draws know nothing of a mode that the new data have raised.
	for k, c := range m.components {
		if c.anchor && e.whole.Distance(c.Centre, make([]float64, 2*dim)) > float64(4*dim+12) {
			fit.masses[k] = max(fit.masses[k], m.masses[k])
		}
	}
	return New(m.graph, fit.components, fit.masses)
}

// placed returns draws with their coordinates, and with no weight if they have none.
func placed(ctx context.Context, g *ir.Graph, latents [][]float64, logWeights []float64) (*Sample, error) {
	prior, _ := g.Prune(func(_ ir.ID, n *ir.Node) bool { return n.Op == ir.Sample })
	scorer, err := engine.ScorerOf(ctx, prior)
	if err != nil {
		return nil, err
	}
	s := newSample(len(latents), len(latents[0]))
	clear(s.LogWeights)
	copy(s.LogWeights, logWeights)
	for slot, column := range latents {
		copy(s.Latents[slot], column)
	}
	for at := 0; at < s.Len(); at += engine.BlockRows {
		b := engine.Block{From: at, To: min(at+engine.BlockRows, s.Len()), Placed: at, Given: true}
		if err := scorer.Score(ctx, &s.Points, b); err != nil {
			return nil, err
		}
	}
	for _, column := range append(slices.Clip(s.Coordinates), s.LogPrior) {
		for i, x := range column {
			if x-x != 0 {
				s.LogWeights[i] = math.Inf(-1)
			}
		}
	}
	return s, nil
}
