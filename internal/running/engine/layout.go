package engine

import (
	"github.com/metappl/metappl/internal/graph/ir"
)

// nowhere is the address of a node that has no memory of its own.
const nowhere = -1

// layout gives nodes their places in one memory of values, and the same places in
// another of adjoints. The latents come first, by slot.
type layout struct {
	graph   *ir.Graph
	locator ir.Locator
	// at is the address of each node's first row.
	at   []int32
	size int
	// shared marks the nodes that are windows on the memory of others.
	shared []bool
	// copies maps each cell in which a scan keeps an initial value to the cell
	// that it was copied from.
	copies map[int32]int32
}

func newLayout(g *ir.Graph) layout {
	l := layout{graph: g, locator: ir.Locator{Graph: g}, size: g.Latents}
	l.at, l.shared = make([]int32, len(g.Nodes)), make([]bool, len(g.Nodes))
	for i := range g.Nodes {
		switch n := &g.Nodes[i]; n.Op {
		case ir.Sample:
			l.at[i] = n.Slot
		case ir.Const:
			l.at[i] = l.reserve(0, 1)
		default:
			l.at[i] = nowhere
		}
	}
	return l
}

// lineLength is the number of elements in a cache line.
const lineLength = 8

// wholeLines rounds a number of elements up to fill its cache lines, which keeps
// vector loads aligned.
func wholeLines(n int) int { return (n + lineLength - 1) &^ (lineLength - 1) }

// reserve returns the address of a new column, which has spare cells before it.
func (l *layout) reserve(spare, rows int) int32 {
	start := l.size + spare
	if rows >= lineLength {
		start = wholeLines(start)
	}
	l.size = start + rows
	return int32(start)
}

// own gives a node memory, unless it has some.
func (l *layout) own(id ir.ID) {
	if l.at[id] == nowhere {
		l.at[id] = l.reserve(0, l.graph.Rows(id))
	}
}

// ownData gives addresses to a node's data, which kernels otherwise read in place.
func (l *layout) ownData(id ir.ID) {
	for _, arg := range l.graph.Nodes[id].Args {
		if l.graph.Nodes[arg].Known() {
			l.own(arg)
		}
	}
}

// source follows a row through the copies and gathers that have no memory.
func (l *layout) source(id ir.ID, row int) (ir.ID, int) {
	for l.at[id] == nowhere && moves(&l.graph.Nodes[id]) {
		id, row = l.read(id, row)
	}
	return id, min(row, l.graph.Rows(id)-1)
}

// moves reports whether a command only moves values.
func moves(n *ir.Node) bool { return n.Op == ir.Copy || n.Op.Reads() == ir.IndexedRow }

// read returns what a row of a command that only moves values reads.
func (l *layout) read(id ir.ID, row int) (ir.ID, int) {
	if n := &l.graph.Nodes[id]; n.Op == ir.Copy {
		return n.Args[0], min(row, l.graph.Rows(n.Args[0])-1)
	}
	return l.locator.Source(id, row)
}

// address returns the cell that holds a row of a node.
func (l *layout) address(id ir.ID, row int) int32 {
	id, row = l.source(id, row)
	return l.at[id] + int32(row)
}

// place gives memory to a node that is in no cycle and no tile.
func (l *layout) place(id ir.ID) {
	n := &l.graph.Nodes[id]
	if n.Known() || n.Scores() {
		return
	}
	if isScalar(l.graph, id) || moves(n) && len(n.Args) > 1 {
		l.ownData(id)
	}
	if start, ok := l.window(id); ok {
		l.at[id], l.shared[id] = start, true
	}
	l.own(id)
}

// isScalar reports whether a node runs as one instruction.
func isScalar(g *ir.Graph, id ir.ID) bool { return g.Nodes[id].Op == ir.Call && g.Rows(id) == 1 }

// window reports whether a node only takes consecutive cells, and returns the first.
func (l *layout) window(id ir.ID) (start int32, ok bool) {
	n, last := &l.graph.Nodes[id], l.graph.Rows(id)-1
	if !moves(n) {
		return 0, false
	}
	if len(n.Args) == 1 {
		from, ok := consecutive(l.graph, id)
		return l.at[n.Args[0]] + int32(from), ok
	}
	start = l.address(id, last) - int32(last)
	for row := range last {
		if want, cell := l.address(id, row), start+int32(row); want != cell {
			if original, ok := l.copies[cell]; !ok || original != want {
				return 0, false
			}
		}
	}
	return start, true
}

// consecutive reports whether a command that moves the values of one node takes
// consecutive rows of it, and returns the first.
func consecutive(g *ir.Graph, id ir.ID) (from int, ok bool) {
	n := &g.Nodes[id]
	if g.Nodes[n.Args[0]].Known() {
		return 0, false
	}
	if n.Op == ir.Copy {
		return 0, g.Rows(id) == g.Rows(n.Args[0])
	}
	for row, i := range n.Table.Index {
		if i != n.Table.Index[0]+int32(row) {
			return 0, false
		}
	}
	return int(n.Table.Index[0]), true
}
