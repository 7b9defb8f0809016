package ir

import (
	"slices"

	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/internal/running/vec"
)

var dataOp = operation{
	name:     "data",
	fits:     func(g *Graph, n *Node) bool { return len(n.Args) == 0 && hasColumns(g, n) },
	typeOf:   func(n *Node, _ []Type) Type { return typeOfNumbers(n.Table.Columns[0]...) },
	flatSize: (*Graph).Rows,
	unroll: func(u *unroller, id ID, row int) ID {
		n := &u.in.Nodes[id]
		return u.out.push(Node{Op: Const, Pos: n.Pos, Value: n.Table.Columns[0][row], Name: n.Name, Slot: int32(row), Row: int32(row)})
	},
	affine: alwaysAffine,
}

// hasColumns reports whether n's table has a full column for each argument, and
// one more.
func hasColumns(g *Graph, n *Node) bool {
	short := func(column []float64) bool { return len(column) != g.Plates[n.Plate].Rows }
	return n.Table != nil && len(n.Table.Columns) == len(n.Args)+1 && !slices.ContainsFunc(n.Table.Columns, short)
}

// gatherOp's kernel has one argument, so an engine gives it an Index into memory
// that holds all of the node's.
var gatherOp = operation{
	name:  "an index",
	reads: IndexedRow,
	fits: func(g *Graph, n *Node) bool {
		total := 0
		for _, arg := range n.Args {
			total += g.Rows(arg)
		}
		return n.Table != nil && len(n.Table.Index) == g.Plates[n.Plate].Rows &&
			slices.Min(n.Table.Index) >= 0 && int(slices.Max(n.Table.Index)) < total
	},
	typeOf: widestFrom(0),
	prepare: func(k *Kernel, _ *Graph, from int) {
		if k.Index == nil {
			k.Index = k.Node.Table.Index[from:][:k.Rows]
		}
		k.runs = runsOf(k.Index)
	},
	forward: func(k *Kernel) { k.gather(k.Value, k.Args[0]) },
	backward: func(k *Kernel) {
		if k.Adjoints[0] != nil {
			k.scatterAdd(k.Adjoints[0], k.Adjoint)
		}
	},
	flatSize: func(*Graph, ID) int { return 0 },
	unroll:   func(u *unroller, id ID, row int) ID { return u.at(u.locator.Source(id, row)) },
	affine:   alwaysAffine,
	monotone: risesFrom(0),
}

// sumOp's kernel has the terms of its own rows as its argument.
var sumOp = operation{
	name:  "sum",
	reads: ChildRows,
	fits: func(g *Graph, n *Node) bool {
		return len(n.Args) == 1 && g.Nodes[n.Args[0]].Plate != 0 && g.Plates[g.Nodes[n.Args[0]].Plate].Parent == n.Plate
	},
	typeOf: func(n *Node, types []Type) Type { return min(types[n.Args[0]], Integer) },
	prepare: func(k *Kernel, g *Graph, from int) {
		if k.Rows == 1 {
			return
		}
		first, _ := g.Terms(k.Node, from)
		k.Index = g.Plates[g.Nodes[k.Node.Args[0]].Plate].ParentRow[first:][:len(k.Args[0])]
		if from > 0 {
			k.Index = slices.Clone(k.Index)
			for i := range k.Index {
				k.Index[i] -= int32(from)
			}
		}
		k.runs = runsOf(k.Index)
	},
	forward: func(k *Kernel) {
		if k.Rows == 1 {
			k.Value[0] = vec.Sum(k.Args[0])
			return
		}
		clear(k.Value)
		k.scatterAdd(k.Value, k.Args[0])
	},
	backward: func(k *Kernel) {
		if len(k.Adjoints[0]) == 0 {
			return
		}
		spread := k.Adjoint
		if k.Rows > 1 {
			spread = k.Work.column(len(k.Index))
			k.gather(spread, k.Adjoint)
		}
		vec.Add(k.Adjoints[0], k.Adjoints[0], spread)
	},
	flatSize: func(g *Graph, id ID) int { return g.Rows(id) + g.Rows(g.Nodes[id].Args[0]) },
	unroll: func(u *unroller, id ID, row int) ID {
		n := &u.in.Nodes[id]
		from, to := u.in.Terms(n, row)
		if from == to {
			return u.constant(n, 0)
		}
		total := u.at(n.Args[0], from)
		for i := from + 1; i < to; i++ {
			total = u.call(n, proc.Add, total, u.at(n.Args[0], i))
		}
		return total
	},
	affine:   alwaysAffine,
	monotone: risesFrom(0),
}
