package simplify

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/metappl/metappl/internal/method/junction"
	"github.com/metappl/metappl/internal/method/resample"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// A state of probability 1e-5 can hold most of a variance, and a thousand equally weighted draws
// would lack it. So a share of the draws, defensiveShare in all, goes to the rare states, with
// weights to match. It is divided among at most mostDefended parts, and ignores states below leastMass.
const (
	defensiveShare = 0.2
	mostDefended   = 20
	leastMass      = 1e-12
)

// choose returns so many indices in proportion to some weights, systematically and in a random order.
// A share of them goes by a low power of the weights instead, and if it is not 0 each gets a log weight.
func choose(logWeights []float64, count int, share float64, r *rand.Rand) (chosen []int32, own []float64) {
	const power = 0.1
	total, proposal := logSum(logWeights), logWeights
	if share > 0 {
		flattened := make([]float64, len(logWeights))
		for i, x := range logWeights {
			flattened[i] = power * (x - total)
			if x-total < math.Log(leastMass) {
				flattened[i] = math.Inf(-1)
			}
		}
		proposal = make([]float64, len(logWeights))
		vec.Add(proposal, logWeights, []float64{math.Log1p(-share) - total})
		vec.Add(flattened, flattened, []float64{math.Log(share) - logSum(flattened)})
		vec.LogAddExp(proposal, proposal, flattened)
	}
	var weights resample.Weights
	weights.Set(proposal)
	chosen = make([]int32, count)
	weights.Systematic(chosen, r.Float64())
	r.Shuffle(count, func(i, j int) { chosen[i], chosen[j] = chosen[j], chosen[i] })
	for k := 0; k < count && share > 0; k++ {
		own = append(own, logWeights[chosen[k]]-total-proposal[chosen[k]])
	}
	return chosen, own
}

// resampled returns the columns of so many draws, and their log weights if a share is defensive.
func (d *draws) resampled(count int, share float64, r *rand.Rand) (columns map[variable][]float64, logWeights []float64) {
	logWeights = d.LogWeights
	if logWeights == nil {
		logWeights, share = make([]float64, d.Len), 0
	}
	chosen, logWeights := choose(logWeights, count, share, r)
	columns = make(map[variable][]float64, len(d.columns))
	memory := engine.UnclearedColumns(len(d.columns), count)
	for v, column := range d.columns {
		columns[v], memory = memory[0], memory[1:]
		vec.Gather(columns[v], column, chosen)
	}
	return columns, logWeights
}

// reweigh multiplies the weights by independent ones, if there are any. It overwrites those.
func (d *draws) reweigh(logWeights []float64) {
	if logWeights == nil {
		return
	}
	sum, squares := vec.SumExp(logWeights, 0)
	d.ESS *= sum * sum / squares / float64(d.Len)
	if d.LogWeights != nil {
		vec.Add(logWeights, logWeights, d.LogWeights)
	}
	d.LogWeights = logWeights
}

// mostListedStates caps the joint states of a network among which rare ones are looked for.
const mostListedStates = 1 << 16

// eachState visits the joint states of a network in order, or reports false if they are over most.
func (n *network) eachState(most int, visit func(state []int) bool) bool {
	state, size := make([]int, len(n.vars)), jointSize(n.counts)
	for range size {
		if size > most || !visit(state) {
			return false
		}
		for k := range state {
			state[k] = (state[k] + 1) % n.counts[k]
			if state[k] > 0 {
				break
			}
		}
	}
	return true
}

func jointSize(counts []int) int {
	size := 1.0
	for _, count := range counts {
		size *= float64(count)
	}
	return int(min(size, junction.Countless))
}

// listRareStates gives the log probability of each joint state to the networks that have rare ones,
// and on which the draw of a continuous latent depends.
func (s *simplifier) listRareStates(c *completion) {
	// A thousand draws give a state of this probability some tens.
	const rare = 0.02
	if len(c.networks) == 0 {
		return
	}
	var terms []term
	for _, step := range c.steps {
		if !step.family.Discrete() {
			terms = append(terms, step.params...)
		}
	}
	read := s.VarsOf(terms...)
	for _, n := range c.networks {
		if !slices.ContainsFunc(n.vars, func(v variable) bool { _, ok := slices.BinarySearch(read, v); return ok }) {
			continue
		}
		var logs []float64
		found := false
		n.eachState(mostListedStates, func(state []int) bool {
			p := n.tree.Probability(state)
			logs, found = append(logs, math.Log(p)), found || p > leastMass && p < rare
			return true
		})
		if found {
			n.logProbabilities = logs
		}
	}
}

// drawDefensively is Tree.Draw from the list of a network's states. It returns the draws' log weights.
func (n *network) drawDefensively(columns [][]float64, share float64, r *rand.Rand) []float64 {
	chosen, logWeights := choose(n.logProbabilities, len(columns[0]), share, r)
	for i, index := range chosen {
		for k, count := range n.counts {
			columns[k][i], index = float64(index%int32(count)), index/int32(count)
		}
	}
	return logWeights
}

// defended returns the share of the draws that goes to the rare states of each of a plan's networks
// and lesser parts.
func (p *plan) defended() float64 {
	count := max(len(p.parts)-1, 0)
	for _, n := range p.networks {
		if n.logProbabilities != nil {
			count++
		}
	}
	if count == 0 || count > mostDefended {
		return 0
	}
	return defensiveShare / float64(count)
}
