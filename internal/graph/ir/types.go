package ir

import (
	"math"

	"github.com/metappl/metappl/internal/running/proc"
)

// Type says which numbers a node's elements can be, besides NaN. Each type is a
// part of the one before it.
type Type uint8

// The types.
const (
	Real Type = iota
	Integer
	Boolean // 0 or 1
)

// Types returns the type of each node. The caller must not change it.
func (g *Graph) Types() []Type {
	return Memo(g, func(g *Graph) []Type {
		// A later node that a Recall reads is still Real, which is safe.
		types := make([]Type, len(g.Nodes))
		for i := range g.Nodes {
			n := &g.Nodes[i]
			types[i] = operations[n.Op].typeOf(n, types)
		}
		return types
	})
}

func isReal(*Node, []Type) Type { return Real }

// widestFrom is the type rule of an operation whose value is one of its arguments,
// from the first on.
func widestFrom(first int) func(*Node, []Type) Type {
	return func(n *Node, types []Type) Type {
		widest := Boolean
		for _, arg := range n.Args[first:] {
			widest = min(widest, types[arg])
		}
		return widest
	}
}

func typeOfNumbers(numbers ...float64) Type {
	widest := Boolean
	for _, x := range numbers {
		if x != math.Trunc(x) {
			return Real
		}
		if x != 0 && x != 1 {
			widest = Integer
		}
	}
	return widest
}

func callType(n *Node, types []Type) Type {
	operands := min(types[n.Args[0]], types[n.Last()])
	switch n.Proc {
	case proc.Mul, proc.Square, proc.Abs:
		return operands
	case proc.Add, proc.Sub, proc.Neg:
		return min(operands, Integer)
	}
	switch n.Proc.Name {
	case "<", "<=", ">", ">=", "==", "!=", "&&", "||", "not":
		return Boolean
	case "floor", "ceil", "round", "trunc", "sign":
		return Integer
	}
	return Real
}
