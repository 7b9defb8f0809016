// Package bayesnet holds the binary Bayesian networks on which the marginaliser is
// measured, with exact inference that shares no code with the samplers.
package bayesnet

import (
	"fmt"
	"math/bits"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/metappl/metappl/ppl"
)

// Node is a binary variable.
type Node struct {
	Name    string
	Parents []int // earlier nodes
	// Table is the probability of 1 for each setting of the parents, of which
	// the first is the lowest bit.
	Table []float64
}

// Network is at most 64 nodes, with parents before their children.
type Network struct {
	Name  string
	Nodes []Node
}

// Sprinkler returns the network of wet grass, rain and a sprinkler.
func Sprinkler() Network {
	return Network{"Sprinkler", []Node{
		{"cloudy", nil, []float64{0.5}},
		{"sprinkler", []int{0}, []float64{0.5, 0.1}},
		{"rain", []int{0}, []float64{0.2, 0.8}},
		{"wet", []int{1, 2}, []float64{0, 0.9, 0.9, 0.99}},
	}}
}

// Burglary returns the network of an alarm and two neighbours who may call.
func Burglary() Network {
	return Network{"Burglary", []Node{
		{"burglary", nil, []float64{0.001}},
		{"earthquake", nil, []float64{0.002}},
		{"alarm", []int{0, 1}, []float64{0.001, 0.94, 0.29, 0.95}},
		{"john", []int{2}, []float64{0.05, 0.9}},
		{"mary", []int{2}, []float64{0.01, 0.7}},
	}}
}

// Paper returns the eight graphs of the paper's Table 1, with seeded tables.
func Paper() []Network {
	chain := func(i int) []int { return []int{i - 1} }
	star := func(int) []int { return []int{0} }
	grid := func(side int) func(int) []int {
		return func(i int) (parents []int) {
			if i >= side {
				parents = append(parents, i-side)
			}
			if i%side > 0 {
				parents = append(parents, i-1)
			}
			return parents
		}
	}
	r := rand.New(rand.NewPCG(1, 1))
	return []Network{
		random("Chain", 4, chain, r), random("Chain", 16, chain, r), random("Chain", 32, chain, r),
		random("Grid", 9, grid(3), r), random("Grid", 16, grid(4), r),
		random("Star", 4, star, r), random("Star", 8, star, r), random("Star", 32, star, r),
	}
}

// random gives a random half of each table's rows a probability from 0.02 to 0.2,
// and the others one from 0.8 to 0.98. The prior marginals are then near a half,
// and say little about the posterior ones.
func random(shape string, size int, parents func(int) []int, r *rand.Rand) Network {
	n := Network{fmt.Sprint(shape, size), []Node{{"x0", nil, []float64{0.4 + 0.2*r.Float64()}}}}
	for i := 1; i < size; i++ {
		table := make([]float64, 1<<len(parents(i)))
		for k, row := range r.Perm(len(table)) {
			table[row] = 0.02 + 0.18*r.Float64() + 0.78*float64(k%2)
		}
		n.Nodes = append(n.Nodes, Node{fmt.Sprint("x", i), parents(i), table})
	}
	return n
}

// Program returns the network as a program.
func (n Network) Program() (*ppl.Program, error) {
	var text strings.Builder
	for _, node := range n.Nodes {
		fmt.Fprintf(&text, "%s ~ bernoulli(%s)\n", node.Name, n.lookup(node.Parents, node.Table))
	}
	return ppl.Parse(text.String())
}

func (n Network) lookup(parents []int, table []float64) string {
	last, half := len(parents)-1, len(table)/2
	if last < 0 {
		return fmt.Sprint(table[0])
	}
	return fmt.Sprintf("(if (%s > 0) %s else %s)",
		n.Nodes[parents[last]].Name, n.lookup(parents[:last], table[half:]), n.lookup(parents[:last], table[:half]))
}

// chance returns the probability of 1, given a state with a bit for each node.
func (node Node) chance(state uint64) float64 {
	row := 0
	for k, parent := range node.Parents {
		row |= int(state>>parent&1) << k
	}
	return node.Table[row]
}

// Sample returns a state, with a bit for each node, drawn from the prior.
func (n Network) Sample(r *rand.Rand) (state uint64) {
	for i, node := range n.Nodes {
		if r.Float64() < node.chance(state) {
			state |= 1 << i
		}
	}
	return state
}

// Evidence is the values, in State, of the nodes whose bits are in Known.
type Evidence struct{ Known, State uint64 }

// Reveal returns evidence on that many nodes of a state, chosen at random.
func (n Network) Reveal(state uint64, nodes int, r *rand.Rand) Evidence {
	e := Evidence{State: state}
	for _, i := range r.Perm(len(n.Nodes))[:nodes] {
		e.Known |= 1 << i
	}
	return e
}

// Named returns the evidence by the nodes' names.
func (n Network) Named(e Evidence) map[string]float64 {
	named := make(map[string]float64, bits.OnesCount64(e.Known))
	for i, node := range n.Nodes {
		if e.Known>>i&1 == 1 {
			named[node.Name] = float64(e.State >> i & 1)
		}
	}
	return named
}

// Probability returns that of the evidence. It goes through the nodes in order,
// and sums each one out after its last child.
func (n Network) Probability(e Evidence) float64 {
	needed := make([]uint64, len(n.Nodes)+1) // by the nodes from each one on
	for i, node := range slices.Backward(n.Nodes) {
		needed[i] = needed[i+1]
		for _, parent := range node.Parents {
			needed[i] |= 1 << parent
		}
	}
	states := map[uint64]float64{0: 1}
	for i, node := range n.Nodes {
		next := map[uint64]float64{}
		for state, p := range states {
			one := node.chance(state)
			for x, chance := range [2]float64{1 - one, one} {
				if e.Known>>i&1 == 0 || e.State>>i&1 == uint64(x) {
					next[(state|uint64(x)<<i)&needed[i+1]] += p * chance
				}
			}
		}
		states = next
	}
	return states[0]
}

// Posterior returns, for each node without evidence, the probability that it is 1.
func (n Network) Posterior(e Evidence) map[string]float64 {
	total, posterior := n.Probability(e), map[string]float64{}
	for i, node := range n.Nodes {
		if e.Known>>i&1 == 0 {
			posterior[node.Name] = n.Probability(Evidence{e.Known | 1<<i, e.State | 1<<i}) / total
		}
	}
	return posterior
}
