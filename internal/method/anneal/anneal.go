// Package anneal is sequential Monte Carlo from a fitted mixture q to the posterior p, through
// the targets q^(1-power) p^power (Del Moral, Doucet and Jasra, "Sequential Monte Carlo
// Samplers"). It corrects a mixture whose weights alone are too uneven, and needs neither
// gradients nor a proper prior.
package anneal

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/internal/method/resample"
	"github.com/metappl/metappl/internal/method/table"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

const (
	// mostPowers is far more than a mixture that is any help needs.
	mostPowers = 60
	// The sweeps at one power end once no coordinate has more than this correlation with
	// its value at the start.
	mostSweeps, mixed = 12, 0.2
	// movesPerSweep counts the moves by differences, which follow one fresh draw.
	movesPerSweep = 4
)

// population is the particles, with the log weights that the mixture gives them.
type population struct {
	*adapt.Sample
	mixture *adapt.Mixture
	scorer  *engine.Scorer
	rand    *rand.Rand
	power   float64
}

// Run returns so many equally weighted draws, and the evidence.
func Run(ctx context.Context, mixture *adapt.Mixture, particles int, seed uint64) (t table.Table, err error) {
	p := population{mixture: mixture, rand: par.Rand(seed, -1)}
	p.scorer, err = engine.ScorerOf(ctx, mixture.Graph())
	if err != nil {
		return t, err
	}
	p.Sample, err = p.fresh(ctx, particles)
	if err != nil {
		return t, err
	}
	if p.ESS() == 0 {
		return t, errors.Wrap(fault.ErrZeroWeight, "no draw of the mixture is possible")
	}
	var weights resample.Weights
	ancestors, work := make([]int32, particles), make([]float64, particles)
	for p.power < 1 {
		if t.Stats.Resamples == mostPowers {
			return t, errors.Errorf("after %d temperatures the mixture is still far from the posterior", mostPowers)
		}
		t.Stats.Resamples++
		p.power = weights.NextPower(p.LogWeights, p.power)
		t.LogEvidence += weights.LogMean()
		weights.Systematic(ancestors, p.rand.Float64())
		for _, column := range columns(p.Sample) {
			vec.Gather(work, column, ancestors)
			copy(column, work)
		}
		if err := p.rejuvenate(ctx); err != nil {
			return t, err
		}
	}
	t.Columns, t.Rows = p.Latents, particles
	return t, nil
}

func columns(s *adapt.Sample) [][]float64 {
	return slices.Concat(s.Coordinates, s.Latents, [][]float64{s.LogPrior, s.LogLikelihood, s.LogWeights})
}

func (p *population) fresh(ctx context.Context, n int) (*adapt.Sample, error) {
	return p.mixture.Run(ctx, engine.Job{Runs: n, Seed: p.rand.Uint64(), Workers: 1})
}

func (p *population) rejuvenate(ctx context.Context) error {
	start := make([][]float64, len(p.Coordinates))
	for k, column := range p.Coordinates {
		start[k] = slices.Clone(column)
	}
	for range mostSweeps {
		next, err := p.fresh(ctx, p.Len())
		if err != nil {
			return err
		}
		// The mixture's draws come sorted by component, and the particles by ancestor.
		order := p.rand.Perm(p.Len())
		p.accept(next, order, func(s *adapt.Sample, i int) float64 { return p.power * s.LogWeights[i] })
		for range movesPerSweep {
			if err := p.differences(ctx, next); err != nil {
				return err
			}
			p.accept(next, nil, func(s *adapt.Sample, i int) float64 {
				return s.LogPrior[i] + s.LogLikelihood[i] - (1-p.power)*s.LogWeights[i]
			})
		}
		correlated := false
		for k, column := range p.Coordinates {
			correlated = correlated || stat.Correlation(start[k], column, nil) > mixed
		}
		if !correlated {
			break
		}
	}
	return nil
}

// differences proposes for each particle a multiple of the difference of two others, as in ter
// Braak's differential evolution MCMC. The multiple ranges over two orders of magnitude.
func (p *population) differences(ctx context.Context, next *adapt.Sample) error {
	n, widest := p.Len(), 2.5/math.Sqrt(float64(len(p.Coordinates)))
	for i := range n {
		a, b := (i+1+p.rand.IntN(n-1))%n, (i+1+p.rand.IntN(n-1))%n
		u := p.rand.Float64()
		stride := widest * math.Exp(-4.6*u*u)
		for k, column := range p.Coordinates {
			next.Coordinates[k][i] = column[i] + stride*(column[a]-column[b])
		}
	}
	for from := 0; from < n; from += engine.BlockRows {
		to := min(from+engine.BlockRows, n)
		if err := p.scorer.Score(ctx, &next.Points, engine.Block{From: from, To: to, Placed: to}); err != nil {
			return err
		}
	}
	next.LogWeights = p.mixture.Weigh(&next.Points)
	return nil
}

// accept makes the Metropolis-Hastings choice for each particle. order, if set, gives the row
// of its proposal.
func (p *population) accept(next *adapt.Sample, order []int, score func(*adapt.Sample, int) float64) {
	own, proposed := columns(p.Sample), columns(next)
	for i := range p.Len() {
		j := i
		if order != nil {
			j = order[i]
		}
		if gain := score(next, j) - score(p.Sample, i); gain > -p.rand.ExpFloat64() && gain < math.Inf(1) {
			for k, column := range own {
				column[i] = proposed[k][j]
			}
		}
	}
}
