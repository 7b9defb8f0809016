package infer

import (
	"cmp"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/internal/method/fit"
	"github.com/metappl/metappl/internal/method/nested"
	"github.com/metappl/metappl/internal/method/table"
	"github.com/metappl/metappl/internal/network/amortise"
	"github.com/metappl/metappl/sampler"
)

// nestedModel returns the model's split into shared and inner latents, or nil if it has none that pays.
func (r *run) nestedModel() (*nested.Model, error) {
	if !r.facts.nestable() {
		return nil, nil
	}
	m, err := nested.Of(r.ctx, r.graph)
	if m == nil || !m.Modulated && m.Inner() <= limits.manyLatents {
		return nil, err
	}
	if float64(m.Work()) > limits.nestedGradients*r.evaluationWork() {
		return nil, nil
	}
	return m, nil
}

func (r *run) weighNested() (*answer, error) {
	m, err := r.nestedModel()
	if m == nil {
		return nil, err
	}
	return r.nest(m, r.earlierHints(m))
}

// nest is the adaptive mixture over the shared latents, with the inner ones from their approximation. hints, which may be nil,
// says where to search first.
func (r *run) nest(m *nested.Model, hints *adapt.Mixture) (*answer, error) {
	survey, err := m.Search(r.ctx, hints, r.seed())
	if err != nil {
		return nil, err
	}
	return r.weighWithin(&nested.Sampler{Survey: survey, Mixture: r.update(survey.Mixture, m.Work())})
}

// nestAmortised is nest from a network's guess. The search is short if the network has earned that.
func (r *run) nestAmortised(guess *amortise.Guess) (*answer, error) {
	m, err := amortise.Split(r.ctx, r.graph)
	if err != nil {
		return nil, err
	}
	s, outside, err := guess.Survey(r.ctx, m, guess.Trusted(), r.seed())
	if err != nil {
		return nil, err
	} else if outside > limits.networkMiss {
		return nil, missedModes(outside)
	}
	// Without the network, weights would fare no better.
	r.taken = append(r.taken, weighNested)
	return r.weighWithin(s)
}

// weighWithin draws until a nested sample passes. It gives up early if chains would be the cheaper correction.
func (r *run) weighWithin(s *nested.Sampler) (last *answer, err error) {
	// A run grows by at most mostGrowth at once, since the first draws may flatter it.
	const margin, mostGrowth = 1.05, 6
	s.MaxMemory, s.Seed, s.Workers = r.cfg.MaxMemory, r.seed(), r.cfg.Workers
	if s.Heavy && r.facts.latents <= limits.manyLatents {
		return nil, nil // the full search and its checks see far tails better
	}
	r.nested, r.facts.nested = s, true
	least := limits.leastNestedEfficiency
	if s.Walled() && !s.Heavy {
		r.facts.nested, least = false, limits.leastEfficiency
	}
	err = s.Adapt(r.ctx, r.need(), least)
	if s.Heavy && err == nil {
		return nil, nil
	}
	for repairs, mendings := 0, 0; ; {
		ess, size := s.ESS(), float64(s.Len())
		if ess == 0 {
			return nil, cmp.Or(err, errors.Wrap(sampler.ErrZeroWeight, "no nested draw is possible"))
		}
		if err == nil && ess < r.need() && ess >= least*size {
			err = s.Extend(r.ctx, int(min(margin*r.need()/ess-1, mostGrowth)*size))
			continue
		}
		// One draw from a thin part of the mixture can spoil a run, and where no chains follow that is worth mending.
		if err == nil && ess < r.need() && !r.facts.nested && mendings < limits.mostRepairs {
			var mended bool
			mended, err = s.Mend(r.ctx, int(r.need()))
			mendings++
			if mended {
				continue
			}
		}
		t := s.Table()
		last = newAnswer(r.draws(t))
		last.weighed, last.nested = true, true
		if err != nil {
			return last, err
		}
		if r.wantsMoreNested(t, ess) {
			err = s.Extend(r.ctx, s.Len())
			continue
		}
		if doubt := s.Doubt(r.ctx, t, limits.missedMass, limits.missedVariance); doubt != nil && ess >= r.need() {
			last.warn(MissedMass, "The nested approximation is too narrow: %v.", doubt)
			return last, r.ctx.Err()
		}
		err = r.judge(last)
		if err != nil || !last.report.Has(diag.HeavyWeights) || repairs > 0 {
			return last, err
		}
		// More draws may reach a bound on the weights.
		repairs++
		err = s.Extend(r.ctx, s.Len())
	}
}

// wantsMoreNested is wantsMore for nested draws. Among hundreds of latents some variance is always a little rough, so it asks
// only that none be mostly one draw's.
func (r *run) wantsMoreNested(t table.Table, ess float64) bool {
	return ess >= r.need() && ess < limits.mostForVariance/2*r.need() && r.cfg.afford(r.facts.latents, 2*t.Rows) == nil &&
		fit.Concentrated(t.Columns, t.LogWeights, limits.nestedVarianceError)
}

// runWhitened runs chains in the space that the nested approximation whitens.
func (r *run) runWhitened() (*answer, error) {
	// A first run makes drawsPerNeed for each effective draw that is needed, and no run over mostPerNeed.
	const drawsPerNeed, mostPerNeed, leastSamples, mostSamples, retuning = 2.5, 40, 200, 2000, 60
	chains, careful := r.nested.Chains(limits.acceptance), limits.carefulAcceptances
	return r.runChains(ensemble{
		chains: nested.ChainCount, nested: true, budget: mostPerNeed * max(r.need(), 1000),
		next: func(samples int) (table.Table, float64, error) {
			t, err := chains.Run(r.ctx, samples)
			return t, float64(t.Rows), err
		},
		retune: func(diverged float64) bool {
			if len(careful) == 0 || diverged > limits.hopelessDivergences {
				return false
			}
			chains.Retune(careful[0], retuning)
			careful = careful[1:]
			return true
		},
	}, min(max(int(drawsPerNeed*r.need())/nested.ChainCount, leastSamples), mostSamples))
}
