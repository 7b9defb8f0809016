package ir

import (
	"math"
	"slices"
)

// Improper returns the first latent whose prior is improper, or nil.
func (g *Graph) Improper() *Node {
	return g.Find(func(n *Node) bool { return n.Op == Sample && !n.Family.Proper() })
}

// Weighing returns the first factor that is more than one finite number, or nil. Such a number
// changes the evidence, and not the distribution of the runs.
func (g *Graph) Weighing() *Node {
	return g.Find(func(n *Node) bool {
		if n.Op != Factor {
			return false
		}
		term := &g.Nodes[n.Args[0]]
		return term.Op != Const || math.IsInf(term.Value, 0)
	})
}

// Jumps returns the first command at which the density may be discontinuous, or
// nil: a branch or a step that depends on a draw, or an observation whose
// support does.
func (g *Graph) Jumps() *Node {
	g, _ = g.Prune(func(_ ID, n *Node) bool { return n.Scores() })
	return g.Find(g.Discontinuous)
}

// LogConcave reports whether the form of the program proves that its log density
// is concave, and so has one mode. It does when every distribution is
// log-concave in a location that is affine in the latents, and has its other
// parameters known.
func (g *Graph) LogConcave() bool {
	drawn := func(id ID) bool { return !g.Nodes[id].Known() }
	// Every node is taken to be affine until it, or one of its arguments, is found
	// not to be. A Recall's argument can be found so after the Recall.
	curved := make([]bool, len(g.Nodes))
	ofAffine := func(n *Node) bool { return !slices.ContainsFunc(n.Args, func(id ID) bool { return curved[id] }) }
	for changed := true; changed; {
		changed = false
		for i := range g.Nodes {
			if n := &g.Nodes[i]; !curved[i] && !n.Scores() && !(ofAffine(n) && n.Affine(drawn)) {
				curved[i], changed = true, true
			}
		}
	}
	return g.Find(func(n *Node) bool { return n.Scores() && !(ofAffine(n) && concaveInLocation(n, drawn)) }) == nil
}

func concaveInLocation(n *Node, drawn func(ID) bool) bool {
	if n.Op == Factor {
		return true
	}
	// A bounded latent is searched in other coordinates, where its density need not be concave.
	location, concave := n.Family.ConcaveIn()
	if c := ConstraintOf(n.Family); n.Op == Sample && (n.Family.Discrete() || c.Lower.Finite() || c.Upper.Finite()) {
		return false
	}
	for k, param := range n.Params() {
		concave = concave && (k == location || !drawn(param))
	}
	return concave
}
