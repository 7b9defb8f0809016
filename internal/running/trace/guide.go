package trace

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/ppl"
)

// Distribution is what a choice can be drawn from.
type Distribution interface {
	Sample(*rand.Rand) float64
	LogProb(x float64) float64
}

// Guide returns what to draw a choice from in place of its prior. It is asked
// about each choice of a run in order. The nil Guide is the prior.
type Guide func(site ppl.Site, prior ppl.Dist, earlier []Choice) Distribution

// Guided makes a Guide, for one goroutine, of a sampler.Proposal's Propose method.
// In its first run it need not be asked about every choice.
func Guided[H interface{ With(ppl.Site, float64) H }, D Distribution](propose func(ppl.Site, ppl.Dist, H) D) Guide {
	var empty, history H
	length := 0
	return func(site ppl.Site, prior ppl.Dist, earlier []Choice) Distribution {
		if len(earlier) == 0 {
			history, length = empty, 0
		}
		for ; length < len(earlier); length++ {
			history = history.With(earlier[length].Site, earlier[length].Value)
		}
		return propose(site, prior, history)
	}
}

func proper(d ppl.Dist) bool { return dist.Dist(d).Family().Proper() }

// FromPrior draws a choice of model from its prior. The draw is NaN if the prior
// is invalid.
func FromPrior(model ppl.Model, site ppl.Site, prior ppl.Dist, r *rand.Rand) (float64, error) {
	if !proper(prior) {
		return 0, place(model, site).Errorf(fault.ErrImproper,
			"%v ~ %s is improper and cannot be drawn from: give it a proper prior or a proposal", site, prior.Name())
	}
	return prior.Sample(r), nil
}

// FromProposal draws a choice of model from q.
func FromProposal(model ppl.Model, site ppl.Site, prior ppl.Dist, q Distribution, r *rand.Rand) (float64, error) {
	if err := checkProposal(model, site, prior, q); err != nil {
		return 0, err
	}
	if d, ok := q.(ppl.Dist); ok {
		return FromPrior(model, site, d, r)
	}
	return q.Sample(r), nil
}

// checkProposal rejects a q whose density cannot be compared with the prior's.
func checkProposal(model ppl.Model, site ppl.Site, prior ppl.Dist, q Distribution) error {
	if q == nil {
		return place(model, site).Errorf(fault.ErrModel, "the proposal for %v is nil", site)
	}
	if d, ok := q.(ppl.Dist); ok && d.Discrete() != prior.Discrete() {
		return place(model, site).Errorf(fault.ErrModel, "%v ~ %s cannot be proposed from %s: only one of them is discrete",
			site, prior.Name(), d.Name())
	}
	return nil
}

// LogRatio returns the log weight of a draw from a proposal. It is NaN if the
// proposal has no finite density at its own draw.
func LogRatio(logPrior, logQ float64) float64 {
	if logPrior != logZero && !Finite(logQ) {
		return math.NaN()
	}
	if logPrior == logZero {
		return logZero
	}
	return logPrior - logQ
}
