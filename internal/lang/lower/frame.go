package lower

import (
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/vec"
)

// frame is a plate that is being lowered.
type frame struct {
	plate     int32
	rows      int
	parent    *frame
	parentRow []int32 // nil under the root
	// passes is the number of the innermost recurrence's passes that have rows
	// here, at most, and 0 outside recurrences.
	passes int
}

// value is what an expression lowers to: one element per row of its frame.
type value struct {
	frame *frame
	// known is nil if the value depends on a draw. It has one element exactly
	// when frame is the root.
	known []float64
	// node is noNode for a known value that no command has needed yet.
	node ir.ID
	// array is set, and nothing else, if the value is an array.
	array *array
}

const noNode ir.ID = -1

func (l *lowerer) number(x float64) value {
	known := l.single()
	known[0] = x
	return l.constant(known)
}

// single returns room for one number, from an allocation that many share.
func (l *lowerer) single() []float64 {
	const batch = 16
	if len(l.cells) == 0 {
		l.cells = make([]float64, batch)
	}
	room := l.cells[:1:1]
	l.cells = l.cells[1:]
	return room
}

// constant wraps a column of the current frame, or a single number.
func (l *lowerer) constant(known []float64) value {
	if len(known) == 1 {
		return value{frame: l.root, known: known, node: noNode}
	}
	return value{frame: l.frame, known: known, node: noNode}
}

// materialise returns v's node, adding one if it has none.
func (l *lowerer) materialise(pos fault.Pos, v value) ir.ID {
	switch {
	case v.node != noNode:
		return v.node
	case v.frame == l.root:
		return l.add(l.root, ir.Node{Op: ir.Const, Pos: pos, Value: v.known[0]}).node
	}
	return l.add(v.frame, ir.Node{Op: ir.Data, Pos: pos, Table: &ir.Table{Columns: [][]float64{v.known}}}).node
}

// inFrame returns a node of the current frame that has v's value.
func (l *lowerer) inFrame(pos fault.Pos, v value) value {
	switch {
	case v.frame == l.frame:
		v.node = l.materialise(pos, v)
		return v
	case v.known != nil:
		return l.inFrame(pos, value{frame: l.frame, known: slices.Repeat(v.known, l.frame.rows), node: noNode})
	}
	return l.add(l.frame, ir.Node{Op: ir.Copy, Pos: pos, Args: l.args.Of(v.node)})
}

// within runs body in a new child of the current frame. parentRow gives the
// current frame's row for each of the child's, and is nil under the root.
func (l *lowerer) within(pos fault.Pos, rows int, parentRow []int32, body func()) {
	l.spend(pos, 1, rows)
	parent := l.frame
	if parent == l.root {
		l.opened = ir.ID(len(l.graph.Nodes))
	}
	l.frame = &frame{plate: int32(len(l.graph.Plates)), rows: rows, parent: parent, parentRow: parentRow}
	l.frame.passes = min(parent.passes, rows)
	l.graph.Plates = append(l.graph.Plates, ir.Plate{Rows: rows, Parent: parent.plate, ParentRow: parentRow})
	body()
	l.frame = parent
}

// lift returns v, which is of the current frame or an ancestor, as a value of
// the current frame or the root.
func (l *lowerer) lift(v value) value {
	if v.frame == l.frame || v.frame == l.root || v.array != nil {
		return v
	}
	index := l.frame.parentRow
	for f := l.frame.parent; f != v.frame; f = f.parent {
		index = ir.Compose(f.parentRow, index)
	}
	if v.known == nil {
		return l.gather(l.frame, l.graph.Nodes[v.node].Pos, []ir.ID{v.node}, index)
	}
	lifted := l.column(fault.Pos{})
	vec.Gather(lifted, v.known, index)
	return l.constant(lifted)
}

func (l *lowerer) gather(f *frame, pos fault.Pos, sources []ir.ID, index []int32) value {
	return l.add(f, ir.Node{Op: ir.Gather, Pos: pos, Args: sources, Table: &ir.Table{Index: index}})
}

// rowsWhere returns the current frame's rows for which holds is true, and the
// others.
func (l *lowerer) rowsWhere(holds func(row int) bool) (in, out []int32) {
	for row := range l.frame.rows {
		if holds(row) {
			in = append(in, int32(row))
		} else {
			out = append(out, int32(row))
		}
	}
	return in, out
}

// onRows runs body on some rows of the current frame.
func (l *lowerer) onRows(pos fault.Pos, rows []int32, body func()) {
	switch len(rows) {
	case 0:
	case l.frame.rows:
		body()
	default:
		l.within(pos, len(rows), rows, body)
	}
}
