package sweep

import (
	"math"

	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// generator fills columns with random numbers.
type generator interface {
	Normal(dst []float64)
	Uniform(dst []float64)
}

// blend is the proposal for one latent: each mode's law, weighted by the belief
// that the particle is in that mode.
type blend struct {
	laws []law
	// beliefs has a column of log probabilities for each mode, or is nil if there
	// is only one.
	beliefs [][]float64
}

// priorBeliefs returns the beliefs of n particles that have no latent yet.
func (p *Proposal) priorBeliefs(n int) [][]float64 {
	beliefs := engine.Columns(len(p.modes), n)
	for k, m := range p.modes {
		vec.Fill(beliefs[k], math.Log(m.share))
	}
	return beliefs
}

func (q blend) draw(x []float64, r generator, s *scratch) {
	var choice, passed []float64
	if q.beliefs != nil {
		choice, passed = s.take(len(x)), s.take(len(x))
		r.Uniform(choice)
		clear(passed)
	}
	for k := range q.laws {
		noise, which := s.take(len(x)), s.take(len(x))
		r.Normal(noise)
		if len(q.laws[k].weights) > 1 {
			r.Uniform(which)
		}
		if k == 0 {
			q.laws[k].draw(x, which, noise, s)
			continue
		}
		other := s.take(len(x))
		vec.Exp(other, q.beliefs[k-1])
		vec.Add(passed, passed, other)
		q.laws[k].draw(other, which, noise, s)
		vec.Select(x, choice, passed, other, x)
	}
}

// addLogDensity adds the log density at x to sum, and conditions the beliefs on x.
func (q blend) addLogDensity(sum, x []float64, s *scratch) {
	if q.beliefs == nil {
		q.laws[0].addLogDensity(sum, x, s)
		return
	}
	total := s.scalar(math.Inf(-1))
	for k, belief := range q.beliefs {
		q.laws[k].addLogDensity(belief, x, s)
		total = s.into(vec.LogAddExp, total, belief)
	}
	for _, belief := range q.beliefs {
		vec.Sub(belief, belief, total)
	}
	vec.Add(sum, sum, total)
}
