package masked

import (
	"math/rand/v2"
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/proc"
)

// subsample returns a flat graph with the same latents, in which each plate of n
// rows keeps k random ones and their log likelihood counts n/k times. Its log
// density is an unbiased estimate of the program's: the paper's equation 4.
func (l *listing) subsample(k int, r *rand.Rand) *ir.Graph {
	out, moved := ir.New(), map[ir.ID]ir.ID{}
	var add func(id ir.ID) ir.ID
	withArgs := func(id ir.ID) ir.Node {
		n := l.flat.Nodes[id]
		n.Args = slices.Clone(n.Args)
		for j, arg := range n.Args {
			n.Args[j] = add(arg)
		}
		return n
	}
	add = func(id ir.ID) ir.ID {
		if _, ok := moved[id]; !ok {
			moved[id] = out.Add(withArgs(id))
			out.Nodes[moved[id]].Slot = l.flat.Nodes[id].Slot
		}
		return moved[id]
	}
	for _, e := range l.entries {
		if e.scores == nil {
			add(e.id)
			continue
		}
		rows := minibatch(len(e.scores[0]), k, r)
		weight := out.Add(ir.Node{Op: ir.Const, Value: float64(len(e.scores[0])) / float64(len(rows))})
		for _, row := range rows {
			for _, scores := range e.scores {
				n := withArgs(scores[row])
				term := n.Args[0]
				if n.Op == ir.Observe {
					term = out.Add(ir.Node{Op: ir.LogPDF, Pos: n.Pos, Family: n.Family, Args: n.Args})
				}
				term = out.Add(ir.Node{Op: ir.Call, Pos: n.Pos, Proc: proc.Mul, Args: []ir.ID{weight, term}})
				out.Add(ir.Node{Op: ir.Factor, Pos: n.Pos, Args: []ir.ID{term}})
			}
		}
	}
	return out
}
