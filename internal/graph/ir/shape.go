package ir

import (
	"slices"

	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// Improper returns the first latent whose prior is improper, or nil.
func (g *Graph) Improper() *Node {
	return g.Find(func(n *Node) bool { return n.Op == Sample && !n.Family.Proper() })
}

// Jumps returns the first command at which the density may be discontinuous, or
// nil: a branch or a step that depends on a draw, or an observation whose
// support does.
func (g *Graph) Jumps() *Node {
	g, _ = g.Prune(func(_ ID, n *Node) bool { return n.Scores() })
	return g.Find(func(n *Node) bool {
		switch n.Op {
		case If, Pick:
			return true
		case Call:
			return n.Proc.Jumps
		case Observe, LogPDF:
			return n.Family == dist.Uniform && slices.ContainsFunc(n.Args, func(id ID) bool { return !g.Nodes[id].Known() })
		}
		return false
	})
}

// LogConcave reports whether the form of the program proves that its log density
// is concave, and so has one mode. It does when every distribution is
// log-concave in a location that is affine in the latents, and has its other
// parameters known.
func (g *Graph) LogConcave() bool {
	known := func(id ID) bool { return g.Nodes[id].Known() }
	affine := make([]bool, len(g.Nodes))
	for i := range g.Nodes {
		n := &g.Nodes[i]
		ofAffine := !slices.ContainsFunc(n.Args, func(id ID) bool { return !affine[id] })
		switch n.Op {
		case Const, Data, Copy, Gather, Sum, Linear:
			affine[i] = ofAffine
		case Call:
			affine[i] = ofAffine && (n.Proc == proc.Add || n.Proc == proc.Sub || n.Proc == proc.Neg ||
				n.Proc == proc.Mul && slices.ContainsFunc(n.Args, known) || n.Proc == proc.Div && known(n.Args[1]))
		case Factor:
			if !ofAffine {
				return false
			}
		case Sample, Observe:
			switch n.Family {
			case dist.Normal, dist.NormalVar, dist.Laplace, dist.Logistic:
				affine[i] = ofAffine && known(n.Args[1])
			case dist.BernoulliLogit, dist.BinomialLogit, dist.PoissonLog:
				affine[i] = ofAffine && n.Op == Observe && (n.Family != dist.BinomialLogit || known(n.Args[0]))
			case dist.Flat:
				affine[i] = true
			}
			if !affine[i] {
				return false
			}
		}
	}
	return true
}
