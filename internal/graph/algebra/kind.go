package algebra

import (
	"iter"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// Kind is what a node does, without its arguments.
type Kind struct {
	op     ir.Op
	family dist.Family
	proc   *proc.Proc
}

// Kind returns the node's.
func (n *Node) Kind() Kind { return Kind{n.Op, n.Family, n.Proc} }

// Command returns a command of that kind, which has no arguments yet.
func (k Kind) Command() ir.Node { return ir.Node{Op: k.op, Family: k.family, Proc: k.proc} }

// All yields the nodes that there are so far, each after its arguments.
func (a *Algebra) All() iter.Seq2[Term, *Node] {
	return func(yield func(Term, *Node) bool) {
		for i := range len(a.nodes) {
			if !yield(nodeTag+Term(i), &a.nodes[i]) {
				return
			}
		}
	}
}
