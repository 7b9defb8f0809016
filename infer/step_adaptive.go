package infer

import (
	"math"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/internal/method/fit"
	"github.com/metappl/metappl/internal/method/table"
	"github.com/metappl/metappl/sampler"
)

const (
	// mostRepairs is how often a mixture is mended after its draws have failed a check.
	mostRepairs = 3
	// toleratedMass is the share of the posterior that an answer may miss, and
	// toleratedVariance the share of any coordinate's variance.
	toleratedMass, toleratedVariance = 0.004, 0.1
)

// amortised is the adaptive mixture, started from an amortiser. It is checked by the short
// search if the network has earned that, and by the full one otherwise.
func (l *ladder) amortised(network *Amortiser) (*answer, error) {
	s := l.scout
	guess, err := network.network().Read(l.ctx, s.graph)
	if err != nil {
		return nil, err
	}
	adaptive, err := guess.Sampler(l.ctx, s.graph)
	if err != nil {
		return nil, err
	}
	if guess.Trusted() && s.smooth {
		// A search that ends at a kink, or nowhere, shows that a short one is not enough.
		if survey, err := fit.ShortSearch(l.ctx, s.graph, l.seed()); err == nil && survey.Smooth() {
			return l.adapt(adaptive, survey, false)
		}
	}
	return l.adapt(adaptive, s.found(), true)
}

// fitted is the adaptive mixture, started from the modes and from what a network's has learned.
func (l *ladder) fitted() (*answer, error) {
	s := l.scout
	survey, err := s.survey()
	if err != nil {
		return nil, err
	}
	if s.unbounded() != "" {
		return nil, errors.Errorf("the density does not fall off along %s", s.unbounded())
	}
	adaptive := &adapt.Sampler{Mixture: survey.Mixture()}
	if s.start != nil {
		adaptive.Mixture = adaptive.Mixture.With((*adapt.Mixture)(s.start), 0.5)
	}
	return l.adapt(adaptive, survey, true)
}

// adapt draws until a sample passes, or the mixture cannot be mended. survey, which may be nil,
// has the modes that the sample must hold, and full says that it is the full search's.
//
// Mass that a network has missed ends its attempt, so that an answer by the network is one that
// the search had nothing of weight to add to.
func (l *ladder) adapt(adaptive *adapt.Sampler, survey *fit.Survey, full bool) (last *answer, err error) {
	s, need := l.scout, max(l.cfg.MinESS, 100)
	adaptive.Seed, adaptive.Workers, adaptive.MaxMemory = l.seed(), l.cfg.Workers, l.cfg.MaxMemory
	byNetwork := adaptive.Climb != nil
	for repairs := 0; ; repairs++ {
		sample, err := adaptive.Sample(l.ctx, need)
		if sample == nil || err != nil && last != nil {
			if err == nil && last == nil {
				err = errors.Wrap(sampler.ErrZeroWeight, "no draw of the mixture is possible")
			}
			return last, err
		}
		last = newAnswer(l.drawsOf(sample))
		if last.requireESS(need); err != nil || !last.report.OK() {
			return last, err
		}
		s.start = (*sampler.Fitted)(adaptive.Mixture)
		mass, variance := 0.0, 0.0
		if survey != nil {
			if mass, variance, err = survey.Missed(l.ctx, adaptive.Mixture, sample, l.seed()); err != nil {
				return last, err
			}
		}
		if mass > toleratedMass || variance > toleratedVariance {
			last.warn(MissedMass, "An independent search puts %.2g%% of the posterior, and %.2g%% of a variance, where the proposal almost never goes.",
				100*mass, 100*variance)
			if repairs == mostRepairs || byNetwork && mass > toleratedMass {
				return last, nil
			}
			adaptive.Mixture = adaptive.Mixture.With(survey.Mixture(), math.Max(mass, 0.3))
			continue
		}
		if last.check(); last.report.OK() && full {
			err = s.guardUncharted(last, s.start)
		}
		if err != nil || !last.report.Has(diag.HeavyWeights) || repairs == mostRepairs || !adaptive.Refit(sample) {
			return last, err
		}
	}
}

func (l *ladder) drawsOf(s *adapt.Sample) *sampler.Draws {
	return table.Draws(l.scout.program, table.Table{
		Columns: slices.Clone(s.Latents), Rows: s.Len(), LogWeights: s.LogWeights,
		LogEvidence: s.LogTotal() - math.Log(float64(s.Len())), Stats: table.Stats{Invalid: s.Invalid},
	}, l.cfg.MaxMemory).(*sampler.Draws)
}
