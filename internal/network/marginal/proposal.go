package marginal

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/metappl/metappl/internal/running/dist"
)

// proposal is a head cut down to the support of the prior that a run has reached,
// and mixed with that prior. The mixture reaches whatever the prior does, and
// bounds the site's weight however wrong the network is.
type proposal struct {
	head  head // the atoms that the prior rules out have probability zero
	prior dist.Dist
	// atoms and spread are the head's probabilities that are left, and
	// (lo, hi) is the part of the Scale that the second lies in.
	atoms, spread float64
	lo, hi        float64
	defence       float64 // the prior's share
}

// leastInside is the least share of a head's normal components that must lie in
// the support. It bounds the work of rejection sampling.
const leastInside = 1.0 / 64

// newProposal overwrites the head's values.
func newProposal(h head, prior dist.Dist, defence float64) proposal {
	q, discrete := proposal{head: h, prior: prior, defence: defence}, prior.Family().Discrete()
	for k, x := range h.Atoms {
		if !discrete || !hasMass(prior, x) {
			h.values[k] = 0
		}
	}
	q.atoms = h.total(0, len(h.Atoms))
	if h.Scale != nil && h.Whole == discrete {
		q.lo, q.hi = prior.Support()
		q.lo, q.hi = q.lo-h.slack(), q.hi+h.slack()
		if inside := h.between(q.lo, q.hi); inside > leastInside*h.spread() {
			q.spread = inside
		}
	}
	if !(q.atoms+q.spread > 0) {
		q.defence = 1
	}
	return q
}

// hasMass reports whether a discrete distribution can give x.
func hasMass(d dist.Dist, x float64) bool {
	if d.Family() == dist.Categorical { // whose LogProb reads every weight
		return x >= 0 && x < float64(d.NumParams()) && x == math.Floor(x) && d.Param(int(x)) > 0
	}
	return possible(d.LogProb(x))
}

// Sample draws a value.
func (q *proposal) Sample(r *rand.Rand) float64 {
	h, u := q.head, r.Float64()
	if u < q.defence {
		return q.prior.Sample(r)
	}
	u = (u - q.defence) / (1 - q.defence) * (q.atoms + q.spread)
	if u < q.atoms || q.spread == 0 {
		return h.Atoms[pick(h.values[:len(h.Atoms)], u)]
	}
	for {
		_, mean, sd := h.component(pick(h.values[len(h.Atoms):][:h.components], r.Float64()*h.spread()))
		if x := h.Scale.value(mean + sd*r.NormFloat64()); x >= q.lo && x <= q.hi {
			if h.Whole {
				return math.Floor(x + 0.5)
			}
			return x
		}
	}
}

// pick returns the class in which the running sum of weights passes u. Rounding
// never takes it to a class of weight zero.
func pick(weights []float32, u float64) (class int) {
	for k, w := range weights {
		if w > 0 {
			class, u = k, u-float64(w)
			if u < 0 {
				break
			}
		}
	}
	return class
}

// LogProb returns the log density, or the log mass if the prior is discrete.
func (q *proposal) LogProb(x float64) float64 {
	h, learned := q.head, 0.0
	switch k, isAtom := slices.BinarySearch(h.Atoms, x); {
	case isAtom && q.atoms > 0:
		learned = float64(h.values[k])
	case q.spread == 0 || x < q.lo || x > q.hi:
	case !h.Whole:
		learned = h.density(x)
	case x == math.Floor(x):
		learned = h.between(x-0.5, x+0.5)
	}
	logPrior := q.prior.LogProb(x)
	if !(learned > 0) {
		return math.Log(q.defence) + logPrior
	}
	return math.Log((1-q.defence)*learned/(q.atoms+q.spread) + q.defence*math.Exp(logPrior))
}
