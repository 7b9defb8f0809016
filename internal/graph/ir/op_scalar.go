package ir

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/internal/running/vec"
)

var constOp = operation{
	name:   "a constant",
	fits:   takes(0),
	typeOf: func(n *Node, _ []Type) Type { return typeOfNumbers(n.Value) },
	eval:   func(n *Node, _ []float64) float64 { return n.Value },
	affine: alwaysAffine,
}

var copyOp = operation{
	name:     "a copy",
	fits:     takes(1),
	typeOf:   widestFrom(0),
	eval:     lastValue,
	column:   func(_ *Node, dst []float64, args [][]float64, _ *dist.Scratch) { Broadcast(dst, args[0]) },
	backward: func(k *Kernel) { Accumulate(k.Adjoints[0], k.Adjoint, unit) },
	affine:   alwaysAffine,
	monotone: risesFrom(0),
}

func lastValue(n *Node, values []float64) float64 { return values[n.Last()] }

var callOp = operation{
	name:   "a procedure",
	fits:   func(_ *Graph, n *Node) bool { return n.Proc != nil && len(n.Args) == n.Proc.Arity },
	typeOf: callType,
	eval:   func(n *Node, values []float64) float64 { return n.Proc.Eval(values[n.Args[0]], values[n.Last()]) },
	column: func(n *Node, dst []float64, args [][]float64, _ *dist.Scratch) {
		n.Proc.Column(dst, args[0], second(args))
	},
	backward: func(k *Kernel) {
		for arg, adjoint := range k.Adjoints {
			if adjoint != nil {
				Accumulate(adjoint, k.Adjoint, k.Partial(k.Work.column(len(k.Value)), arg))
			}
		}
	},
	affine: func(n *Node, varies func(ID) bool) bool {
		p := n.Proc
		return p.Additive || p.Arity == 2 && (p.Linear[0] && !varies(n.Args[1]) || p.Linear[1] && !varies(n.Args[0]))
	},
	monotone:  func(n *Node, k int) int8 { return n.Proc.Monotone[k] },
	stableLog: func(n *Node) *proc.Proc { return n.Proc.Log },
	jumps:     func(_ *Graph, n *Node) bool { return n.Proc.Jumps },
	restricted: func(g *Graph, n *Node) bool {
		if n.Proc == proc.Div {
			return !g.Nodes[n.Last()].Known() || slices.Contains(g.Values(n.Last()), 0)
		}
		return n.Proc.Restricted
	},
}

func second(args [][]float64) []float64 {
	if len(args) < 2 {
		return nil
	}
	return args[1]
}

// Partial returns the derivative of a Call in one argument, for each row or for
// all. It may store it in buffer, which has an element for each row.
func (k *Kernel) Partial(buffer []float64, arg int) []float64 {
	return k.Node.Proc.ColumnPartial(buffer, arg, k.Args[0], second(k.Args), k.Value)
}

var ifOp = operation{
	name:   "if",
	fits:   takes(4),
	typeOf: widestFrom(2),
	eval: func(n *Node, values []float64) float64 {
		if values[n.Args[0]] > values[n.Args[1]] {
			return values[n.Args[2]]
		}
		return values[n.Args[3]]
	},
	column: func(_ *Node, dst []float64, args [][]float64, _ *dist.Scratch) {
		vec.Select(dst, args[0], args[1], args[2], args[3])
	},
	backward: func(k *Kernel) {
		for row, g := range k.Adjoint {
			if proc.At(k.Args[0], row) > proc.At(k.Args[1], row) {
				AddAt(k.Adjoints[2], row, g)
			} else {
				AddAt(k.Adjoints[3], row, g)
			}
		}
	},
	monotone: risesFrom(2),
	jumps:    always,
}

var pickOp = operation{
	name:   "an index that depends on a draw",
	fits:   func(_ *Graph, n *Node) bool { return len(n.Args) > 0 },
	typeOf: widestFrom(1),
	eval: func(n *Node, values []float64) float64 {
		if k, ok := Option(values[n.Args[0]], len(n.Args)-1); ok {
			return values[n.Args[1+k]]
		}
		return math.NaN()
	},
	column: func(_ *Node, dst []float64, args [][]float64, _ *dist.Scratch) {
		for i := range dst {
			if k, ok := Option(proc.At(args[0], i), len(args)-1); ok {
				dst[i] = proc.At(args[1+k], i)
			} else {
				dst[i] = math.NaN()
			}
		}
	},
	backward: func(k *Kernel) {
		for row, g := range k.Adjoint {
			if option, ok := Option(proc.At(k.Args[0], row), len(k.Args)-1); ok {
				AddAt(k.Adjoints[1+option], row, g)
			}
		}
	},
	monotone:   risesFrom(1),
	jumps:      always,
	restricted: always,
}

// Option returns x as an index among so many options, if it is one.
func Option(x float64, options int) (int, bool) {
	k := int(x)
	return k, float64(k) == x && k >= 0 && k < options
}
