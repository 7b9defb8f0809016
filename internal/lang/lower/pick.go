package lower

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/syntax"
)

// longTable is the fewest options of a pick that share their constants.
const longTable = 16

// isLongTable reports whether the one drawn index picks among many known numbers, the same in every row.
func (l *lowerer) isLongTable(array *entity, index []value, drawn int) bool {
	if array.data == nil || array.gaps != nil || array.shape[drawn] < longTable {
		return false
	}
	for dimension, v := range index {
		if dimension != drawn && len(v.known) != 1 {
			return false
		}
	}
	return true
}

// pickFromTable is read for such an index. Most equal options share a node, since a Bayesian network may have a
// million probabilities and few distinct ones.
func (l *lowerer) pickFromTable(e *syntax.Expr, array *entity, index []value, drawn int) value {
	count, fixed := array.shape[drawn], slices.Clone(index)
	// Reading the last option checks the other indices, and notes how far the array is read.
	fixed[drawn] = l.number(float64(count - 1))
	l.read(e, array, fixed, true)
	last, stride := 0, 1
	for dimension, v := range fixed {
		i, _ := ir.Option(v.known[0], array.shape[dimension])
		last = last*array.shape[dimension] + i
		if dimension > drawn {
			stride *= array.shape[dimension]
		}
	}
	const hashBits, golden = 9, 0x9e3779b97f4a7c15
	var recent [1 << hashBits]ir.ID // by a hash of the value; 0 is none, as the index is an earlier node
	args := append(make([]ir.ID, 0, 1+count), index[drawn].node)
	for at := last - (count-1)*stride; at <= last; at += stride {
		x := array.data.values[at]
		id := &recent[math.Float64bits(x)*golden>>(64-hashBits)]
		if *id == 0 || math.Float64bits(l.graph.Nodes[*id].Value) != math.Float64bits(x) {
			*id = l.add(l.root, ir.Node{Op: ir.Const, Pos: e.Pos, Value: x}).node
		}
		args = append(args, *id)
	}
	f := l.root
	if index[drawn].frame != l.root {
		f = l.frame
	}
	return l.add(f, ir.Node{Op: ir.Pick, Pos: e.Pos, Args: args})
}
