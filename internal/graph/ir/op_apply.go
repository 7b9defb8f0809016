package ir

import "github.com/metappl/metappl/internal/running/dist"

var applyOp = operation{
	name: "a differential equation",
	fits: func(_ *Graph, n *Node) bool {
		return n.Proc != nil && n.Proc.Many != nil && len(n.Args) == n.Proc.Arity
	},
	typeOf: isReal,
	eval: func(n *Node, values []float64) float64 {
		args, result := make([][]float64, len(n.Args)), make([]float64, 1)
		for k, id := range n.Args {
			args[k] = values[id : id+1]
		}
		n.Proc.Many.Column(result, args)
		return result[0]
	},
	column:     func(n *Node, dst []float64, args [][]float64, _ *dist.Scratch) { n.Proc.Many.Column(dst, args) },
	backward:   func(k *Kernel) { k.Node.Proc.Many.Backward(k.Adjoint, k.Args, k.Adjoints) },
	restricted: always,
}
