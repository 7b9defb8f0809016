package hmm

import (
	"math"

	"github.com/metappl/metappl/internal/graph/ir"
)

// chain is a flat graph with its commands sorted by the latents that they read.
type chain struct {
	nodes     []ir.Node
	values    []float64
	constants []ir.ID
	steps     []step
}

// step holds the commands whose latest latent is one state of the chain.
type step struct {
	id     ir.ID
	latent *ir.Node
	// own compute from this state alone. all has these, the commands that also
	// read the state before, and the densities.
	own, all []ir.ID
}

func findChain(g *ir.Graph) (*chain, error) {
	c := &chain{nodes: g.Nodes, values: make([]float64, len(g.Nodes))}
	// A node's value depends on no states but those from first to last.
	first, last := make([]int, len(g.Nodes)), make([]int, len(g.Nodes))
	for i := range g.Nodes {
		id, n := ir.ID(i), &g.Nodes[i]
		lo, hi := math.MaxInt, -1
		for _, arg := range n.Args {
			lo, hi = min(lo, first[arg]), max(hi, last[arg])
		}
		first[i], last[i] = lo, hi
		if n.Op == ir.Sample {
			if !n.Family.Finite() {
				return nil, n.Pos.Errorf(ErrNotChain, "%s has infinitely many values", n.Describe(0))
			}
			if least, _ := n.Family.Support(knownParams(g, n)); least < 0 {
				return nil, n.Pos.Errorf(ErrNotChain, "%s may be negative, and states count from 0", n.Describe(0))
			}
			hi = len(c.steps)
			lo, first[i], last[i] = min(lo, hi), hi, hi
			c.steps = append(c.steps, step{id: id, latent: n})
		}
		switch {
		case hi < 0:
			c.constants = append(c.constants, id)
		case hi-lo <= 1:
			s := &c.steps[hi]
			s.all = append(s.all, id)
			if lo == hi && !n.Scores() {
				s.own = append(s.own, id)
			}
		case n.Scores():
			return nil, n.Pos.Errorf(ErrNotChain, "%s ties %s to %s, and they are not neighbours",
				n.Describe(0), c.steps[lo].latent.Label(0), c.steps[hi].latent.Label(0))
		}
		if n.Op == ir.Observe {
			// Later commands see the observed value, which is a constant.
			first[i], last[i] = math.MaxInt, -1
			c.values[i] = g.Nodes[n.Last()].Value
		}
	}
	return c, nil
}

// knownParams returns a latent's parameters, with NaN for those that depend on a draw.
func knownParams(g *ir.Graph, n *ir.Node) []float64 {
	params := make([]float64, len(n.Args))
	for k, arg := range n.Args {
		params[k] = math.NaN()
		if g.Nodes[arg].Known() {
			params[k] = g.Nodes[arg].Value
		}
	}
	return params
}

// score runs commands and returns the sum of their log densities, which is -Inf
// if a parameter is invalid.
func (c *chain) score(ids []ir.ID) (total float64) {
	for _, id := range ids {
		n := &c.nodes[id]
		if n.Op != ir.Sample {
			c.values[id] = n.Eval(c.values)
		}
		if n.Op == ir.Factor {
			total += c.values[id]
		} else if n.Scores() {
			total += n.Dist(c.values).LogProb(c.values[id])
		}
	}
	if !(total < math.Inf(1)) {
		return math.Inf(-1)
	}
	return total
}

// eachEarlier sets the state before step t to each of its possible values.
func (c *chain) eachEarlier(t int, filtered []float64, visit func(state int)) {
	for a, logWeight := range filtered {
		if !possible(logWeight) {
			continue
		}
		if t > 0 {
			c.values[c.steps[t-1].id] = float64(a)
			c.score(c.steps[t-1].own)
		}
		visit(a)
	}
}

// states returns how many values step t has. They count from 0.
func (c *chain) states(t int, filtered []float64) (states float64) {
	c.eachEarlier(t, filtered, func(int) {
		if prior := c.steps[t].latent.Dist(c.values); prior.Check() == nil {
			_, hi := prior.Support()
			states = max(states, hi+1)
		}
	})
	return states
}

// joint returns, at [b][a], the log density of all up to step t, where state t
// is b and the one before is a.
func (c *chain) joint(t int, filtered []float64, states int) [][]float64 {
	joint := make([][]float64, states)
	for b := range joint {
		joint[b] = append(joint[b], filtered...)
	}
	c.eachEarlier(t, filtered, func(a int) {
		for b := range joint {
			c.values[c.steps[t].id] = float64(b)
			joint[b][a] += c.score(c.steps[t].all)
		}
	})
	return joint
}
