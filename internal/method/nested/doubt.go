package nested

import (
	"context"
	"math"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/method/fit"
	"github.com/metappl/metappl/internal/method/table"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// Doubt returns a reason to think that the draws lack part of the posterior, or nil. The weights alone can hide one.
func (s *Sampler) Doubt(ctx context.Context, t table.Table, missedMass, missedVariance float64) error {
	// Under the posterior a normal's square has mean 1 if the approximation is right. At tooNarrow its weights have no variance.
	const tooNarrow, mostLost = 1.6, 0.002
	top, lost := vec.MaxOf(t.LogWeights), 0
	total, _ := vec.SumExp(t.LogWeights, top)
	squares := make([]float64, s.model.Inner())
	for _, p := range s.parts {
		lost += p.lost
		for task, sums := range p.squares {
			vec.MulAdd(squares, sums, []float64{math.Exp(p.scales[task]-top) / total}, squares)
		}
	}
	if float64(lost) > mostLost*float64(t.Rows) {
		return errors.Errorf("the inner latents could not be fitted at %d ordinary draws", lost)
	}
	if widest := vec.MaxOf(squares); !(widest < tooNarrow) && !s.model.Gaussian() {
		return errors.Errorf("an inner latent has %.2g times the variance of its approximation", widest)
	}
	if s.Mixture == nil {
		return nil
	}
	return s.compareWithMarks(ctx, t, missedMass, missedVariance)
}

func (s *Sampler) compareWithMarks(ctx context.Context, t table.Table, missedMass, missedVariance float64) error {
	scorer, err := engine.ScorerOf(ctx, s.model.Shared)
	if err != nil {
		return err
	}
	points, shares := engine.NewPoints(s.model.Shared.Latents, len(s.marks)), make([]float64, len(s.marks))
	for i, m := range s.marks {
		engine.SetRow(points.Coordinates, i, m.u)
		shares[i] = m.share
	}
	for from := 0; from < points.Len(); from += engine.BlockRows {
		to := min(from+engine.BlockRows, points.Len())
		if err := scorer.Score(ctx, &points, engine.Block{From: from, To: to, Placed: to}); err != nil {
			return err
		}
	}
	var drawn [][]float64
	for _, slot := range s.model.Slots() {
		drawn = append(drawn, t.Columns[slot])
	}
	for i, m := range s.marks {
		points.LogLikelihood[i] = m.height + s.anchor.correlations.logVolume() - points.LogPrior[i]
	}
	spread := fit.SpreadOf(drawn, t.LogWeights)
	_, mass, variance := fit.Missed(t.LogWeights, &spread, points.Latents, s.Mixture.Weigh(&points), shares)
	if mass > missedMass || variance > missedVariance {
		return errors.Errorf("the search puts %.2g%% of the posterior, and %.2g%% of a variance, where the draws seldom go",
			100*mass, 100*variance)
	}
	return nil
}
