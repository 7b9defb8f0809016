package infer

import (
	"github.com/pkg/errors"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/sampler"
)

// weighing is a plan for importance sampling.
type weighing struct {
	proposal sampler.Proposal // nil for the prior
	// share is the expected ESS per draw, and least is where to give up.
	share, least float64
	// first caps the first run, where a small one will probably show that
	// there is no hope.
	first int
	// guard adds a warning to draws that miss some of the posterior.
	guard func(*answer) error
}

// mostFirstDraws makes sure that there are some draws early, whatever MinESS is.
const mostFirstDraws = 20_000

// weigh makes ever larger runs until one passes, or would have to be too large.
// Each is fresh, so that the earlier weights do not bias the one that is kept.
func (l *ladder) weigh(w weighing) (last *answer, err error) {
	need := max(l.cfg.MinESS, 100)
	most := need / w.least
	if l.scout != nil {
		most = min(most, max(importanceWork/float64(l.scout.work), 4*need))
	}
	samples := min(need/w.share, float64(w.first))
	for doubts := 0; ; {
		d, err := sampler.Importance(l.ctx, l.model, sampler.ImportanceConfig{
			Samples: int(samples) + 1, Proposal: w.proposal, MaxMemory: l.cfg.MaxMemory, Seed: l.seed(), Workers: l.cfg.Workers})
		if d == nil || err != nil && last != nil && d.ESS() < last.report.ESS {
			// Discrete observations may be met only in a larger run.
			if samples *= 20; last == nil && errors.Is(err, sampler.ErrZeroWeight) && samples <= most {
				continue
			}
			return last, err
		}
		last = newAnswer(d)
		if last.requireESS(need); err != nil {
			return last, err
		}
		if ess := d.ESS(); ess < need {
			// A handful of effective draws says little about their share.
			if hopeful := samples * need / (ess + 2); hopeful > most || samples >= most {
				return last, nil
			}
			samples = min(1.25*samples*need/ess, 20*samples, 1.25*most)
			continue
		}
		if last.check(); last.report.OK() && w.guard != nil {
			if err := w.guard(last); err != nil {
				return last, err
			}
		}
		// More draws may reach a bound on the weights, or a rarely drawn region.
		doubtful := last.report.Has(diag.HeavyWeights) || last.report.Has(MissedMass)
		if samples, doubts = 4*samples, doubts+1; !doubtful || doubts > 1 || samples > most {
			return last, nil
		}
	}
}

func (l *ladder) network(network Network) func() (*answer, error) {
	return func() (*answer, error) {
		proposal, err := propose(l.ctx, network, l.scout.program)
		if err != nil {
			return nil, err
		} else if proposal == nil {
			return nil, errors.New("the network returned no proposal")
		}
		w := weighing{proposal: proposal, share: 0.82, least: 4 * leastShare, first: mostFirstDraws}
		if q, ok := proposal.(exact); ok && q.Exact() {
			w.share, l.method = 0.999, ByExact
		} else {
			w.guard = func(a *answer) error { return l.scout.guardWeights(a, proposal) }
		}
		return l.weigh(w)
	}
}

// exact is a proposal that may be, provably, the posterior itself.
type exact interface {
	engine.Guided
	Exact() bool
}

func (l *ladder) prior(least float64) func() (*answer, error) {
	return func() (*answer, error) {
		w := weighing{share: 0.5, least: least, first: int(10 / least)}
		if l.scout != nil {
			w.guard = func(a *answer) error { return l.scout.guardWeights(a, nil) }
		}
		return l.weigh(w)
	}
}
