// Package hmm solves hidden Markov models exactly, by forward filtering and
// backward sampling. It finds the chain in a program's graph.
package hmm

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
)

// ErrNotChain means that a program is not a hidden Markov model.
var ErrNotChain = errors.New("the program is not a hidden Markov model")

// maxEntries caps the sum over steps of the squared number of states.
const maxEntries = 1 << 24

// Posterior is the distribution of a chain's states given its observations.
type Posterior struct {
	// Names lists the latents in the order of the chain.
	Names       []string
	LogEvidence float64

	// earlier[t][b] is the distribution of state t-1, given that state t is b.
	earlier [][]dist.Dist
	last    dist.Dist
}

// Sample returns a draw of the states, in the order of Names.
func (p *Posterior) Sample(r *rand.Rand) []float64 {
	states, next := make([]float64, len(p.Names)), p.last
	for t := range slices.Backward(states) {
		states[t] = next.Sample(r)
		next = p.earlier[t][int(states[t])]
	}
	return states
}

// Solve returns the posterior of a program whose latents each have a finite
// number of values, and in which every density involves at most one latent and
// the one before it. For any other program it returns ErrNotChain.
func Solve(g *ir.Graph) (_ *Posterior, err error) {
	defer fault.Recover(&err)
	g, err = g.Flat()
	if err != nil {
		return nil, err
	}
	c, err := findChain(g)
	if err != nil {
		return nil, err
	}
	p := &Posterior{}
	// filtered[a] is the log density of state a and of all that precedes it.
	filtered, entries := []float64{c.score(c.constants)}, 0.0
	for t, step := range c.steps {
		states := c.states(t, filtered)
		entries += states * float64(len(filtered))
		if entries > maxEntries {
			return nil, step.latent.Pos.Errorf(fault.ErrLimit, "%s has too many states to enumerate", step.latent.Describe(0))
		}
		joint := c.joint(t, filtered, int(states))
		earlier := make([]dist.Dist, len(joint))
		filtered = make([]float64, len(joint))
		for b, logWeights := range joint {
			filtered[b], earlier[b] = normalise(logWeights)
		}
		if !slices.ContainsFunc(filtered, possible) {
			return nil, step.latent.Pos.Errorf(fault.ErrZeroWeight, "%v: no value of %s is possible",
				fault.ErrZeroWeight, step.latent.Label(0))
		}
		p.Names, p.earlier = append(p.Names, step.latent.Label(0)), append(p.earlier, earlier)
	}
	p.LogEvidence, p.last = normalise(filtered)
	if !possible(p.LogEvidence) {
		return nil, errors.WithStack(fault.ErrZeroWeight)
	}
	return p, nil
}

func possible(logWeight float64) bool { return logWeight > math.Inf(-1) }

// normalise returns the log of the weights' sum, and the distribution that they
// define, which takes over their memory.
func normalise(logWeights []float64) (float64, dist.Dist) {
	total := floats.LogSumExp(logWeights)
	for i, w := range logWeights {
		logWeights[i] = math.Exp(w - total)
	}
	return total, dist.New(dist.Categorical, logWeights...)
}
