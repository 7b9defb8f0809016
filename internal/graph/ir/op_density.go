package ir

import (
	"math"

	"github.com/metappl/metappl/internal/running/dist"
)

var logPDFOp = operation{
	name:   "logpdf",
	fits:   func(_ *Graph, n *Node) bool { return len(n.Args) > 0 && hasParams(n) },
	typeOf: isReal,
	eval:   func(n *Node, values []float64) float64 { return n.Dist(values).LogProb(values[n.Last()]) },
	column: func(n *Node, dst []float64, args [][]float64, scratch *dist.Scratch) {
		if len(dst) == 1 && len(args) == 3 && n.Family.Inline() {
			dst[0] = n.Family.LogProb(args[2][0], []float64{args[0][0], args[1][0]})
			return
		}
		clear(dst)
		n.Family.AddLogProb(dst, args[len(args)-1], args[:len(args)-1], scratch)
	},
	backward: func(k *Kernel) {
		last := len(k.Args) - 1
		k.Node.Family.AddGrad(k.Adjoint, k.Args[last], k.Args[:last], k.Adjoints[last], k.Adjoints[:last], &k.Work.Scratch)
	},
	jumps:      supportMoves,
	restricted: always,
}

// The three commands that score have no kernels here: what scoring means is up to
// the engine that runs them.

var sampleOp = operation{
	name: "a latent",
	fits: func(g *Graph, n *Node) bool {
		return hasParams(n) && n.Name != nil && n.Slot >= 0 && int(n.Slot)+g.Plates[n.Plate].Rows <= g.Latents
	},
	typeOf: func(n *Node, _ []Type) Type {
		switch _, hi := n.Family.Support(nil); {
		case !n.Family.Discrete():
			return Real
		case hi == 1:
			return Boolean
		}
		return Integer
	},
}

var observeOp = operation{
	name: "an observation",
	fits: func(g *Graph, n *Node) bool {
		return len(n.Args) > 0 && hasParams(n) && n.Name != nil && g.Nodes[n.Last()].Known()
	},
	typeOf: func(n *Node, types []Type) Type { return types[n.Last()] },
	eval:   lastValue,
	jumps:  supportMoves,
}

var factorOp = operation{name: "factor", fits: takes(1), typeOf: isReal, eval: lastValue}

func hasParams(n *Node) bool { return n.Family.Arity() < 0 || len(n.Params()) == n.Family.Arity() }

// supportMoves reports whether a draw can take the scored value across an end of
// the support that a parameter sets.
func supportMoves(g *Graph, n *Node) bool {
	drawn := func(id ID) bool { return !g.Nodes[id].Known() }
	for k, param := range n.Params() {
		unbounded := g.Nodes[param].Op == Const && math.IsInf(g.Nodes[param].Value, 0)
		if n.Family.Edge(k) && !unbounded && (drawn(param) || drawn(n.Last())) {
			return true
		}
	}
	return false
}

// Dist returns the distribution of a Sample, Observe or LogPDF of a flat graph,
// given the values of the earlier commands.
func (n *Node) Dist(values []float64) dist.Dist {
	params := n.Params()
	if n.Family.Inline() {
		var p [3]float64
		for k, id := range params {
			p[k] = values[id]
		}
		return dist.Fixed(n.Family, p[0], p[1], p[2])
	}
	p := make([]float64, len(params))
	for k, id := range params {
		p[k] = values[id]
	}
	return dist.New(n.Family, p...)
}
