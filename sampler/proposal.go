package sampler

import (
	"iter"
	"math/rand/v2"

	"github.com/metappl/metappl/ppl"
)

// Proposal chooses what each random choice of a run is drawn from, in place of
// its prior. Samplers correct for the difference, so a proposal changes only
// how fast they converge, provided that it can reach every value that the
// posterior allows. It must be safe for concurrent use.
type Proposal interface {
	// Propose returns the distribution for a site, given its prior and the
	// run's earlier choices. Returning prior leaves the site alone.
	Propose(site ppl.Site, prior ppl.Dist, earlier History) Distribution
}

// Distribution is a distribution over one value. ppl.Dist is one.
type Distribution interface {
	// Sample draws a value. The generator must not be nil.
	Sample(*rand.Rand) float64
	// LogProb returns the log density or log mass at x.
	LogProb(x float64) float64
}

// ProposalMap is a Proposal that depends only on a site's label and its prior.
type ProposalMap func(label string, prior ppl.Dist) ppl.Dist

// Propose calls m. If m is nil so is the result, which samplers refuse.
func (m ProposalMap) Propose(site ppl.Site, prior ppl.Dist, _ History) Distribution {
	if m == nil {
		return nil
	}
	return m(site.Label, prior)
}

// History holds the choices that a run has made so far. The zero History is
// empty.
type History struct{ last *choice }

// choice is a link of a list that particles share after resampling.
type choice struct {
	site   ppl.Site
	value  float64
	before *choice
}

// With returns h extended by one choice, and leaves h unchanged.
func (h History) With(site ppl.Site, value float64) History {
	return History{&choice{site, value, h.last}}
}

// Backward yields the choices from the latest to the first.
func (h History) Backward() iter.Seq2[ppl.Site, float64] {
	return func(yield func(ppl.Site, float64) bool) {
		for c := h.last; c != nil && yield(c.site, c.value); c = c.before {
		}
	}
}

// Value returns the choice made at a site, and whether there is one.
func (h History) Value(site ppl.Site) (float64, bool) {
	for s, value := range h.Backward() {
		if s == site {
			return value, true
		}
	}
	return 0, false
}
