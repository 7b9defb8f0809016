package ir

import (
	"iter"
	"slices"
)

// Span is some consecutive rows of a node.
type Span struct {
	ID       ID
	From, To int
}

// Walk visits the rows of some nodes in the order of a run. The nodes must be in
// order, and lie within one child of the root. That plate and each recurrence go
// pass by pass; any other plate goes a node at a time.
func (g *Graph) Walk(ids []ID) iter.Seq[Span] {
	return func(yield func(Span) bool) {
		if len(ids) == 0 {
			return
		}
		top := g.Top(g.Nodes[ids[0]].Plate)
		body := g.itinerary(top, ids)
		for pass := range g.Plates[top].Rows {
			if !travel(body, pass, yield) {
				return
			}
		}
	}
}

// Top returns the child of the root that a plate lies within, or 0 for the root.
func (g *Graph) Top(plate int32) int32 {
	for g.Plates[plate].Parent != 0 {
		plate = g.Plates[plate].Parent
	}
	return plate
}

// leg is a node, or a nested recurrence with its body, within a plate that goes
// pass by pass.
type leg struct {
	id   ID
	body []leg
	// owner gives the pass of each row. It is nil for a node of that very plate.
	owner []int32
	next  int
}

func (g *Graph) itinerary(plate int32, ids []ID) []leg {
	legs, owners := make([]leg, 0, len(ids)), map[int32][]int32{}
	for len(ids) > 0 {
		own, count := g.Nodes[ids[0]].Plate, 1
		next := leg{id: ids[0]}
		if nested := g.recurrenceBelow(plate, own); nested != plate {
			for count < len(ids) && g.recurrenceBelow(plate, g.Nodes[ids[count]].Plate) == nested {
				count++
			}
			own, next.body = nested, g.itinerary(nested, ids[:count])
		}
		if own != plate && owners[own] == nil {
			owners[own] = g.ownerRows(own, plate)
		}
		next.owner = owners[own]
		legs, ids = append(legs, next), ids[count:]
	}
	return legs
}

// recurrenceBelow returns the outermost recurrence that holds inner and lies
// strictly within outer, or else outer.
func (g *Graph) recurrenceBelow(outer, inner int32) int32 {
	found := outer
	for ; inner != outer; inner = g.Plates[inner].Parent {
		if g.Plates[inner].Sequential {
			found = inner
		}
	}
	return found
}

// ownerRows gives, for each row of a plate, its row in an ancestor other than the root.
func (g *Graph) ownerRows(plate, ancestor int32) []int32 {
	rows := g.Plates[plate].ParentRow
	for p := g.Plates[plate].Parent; p != ancestor; p = g.Plates[p].Parent {
		rows = Compose(g.Plates[p].ParentRow, rows)
	}
	return rows
}

func travel(legs []leg, pass int, yield func(Span) bool) bool {
	for k := range legs {
		l := &legs[k]
		from, to := pass, pass+1
		if l.owner != nil {
			from = l.next
			for l.next < len(l.owner) && int(l.owner[l.next]) == pass {
				l.next++
			}
			to = l.next
		}
		if l.body == nil && from < to && !yield(Span{l.id, from, to}) {
			return false
		}
		for row := from; l.body != nil && row < to; row++ {
			if !travel(l.body, row, yield) {
				return false
			}
		}
	}
	return true
}

// Compose returns outer[inner[i]] for each i.
func Compose(outer, inner []int32) []int32 {
	composed := make([]int32, len(inner))
	for i, row := range inner {
		composed[i] = outer[row]
	}
	return composed
}

// Terms returns the rows of its argument that a row of a Sum adds.
func (g *Graph) Terms(sum *Node, row int) (from, to int) {
	plate := &g.Plates[g.Nodes[sum.Args[0]].Plate]
	if plate.ParentRow == nil {
		return 0, plate.Rows
	}
	from, _ = slices.BinarySearch(plate.ParentRow, int32(row))
	to, _ = slices.BinarySearch(plate.ParentRow[from:], int32(row+1))
	return from, from + to
}

// Locator finds what the rows of Gathers and Recalls read.
type Locator struct {
	Graph *Graph
	// starts holds, for a node of many arguments, where each one's rows begin.
	starts map[ID][]int
}

// Source returns the node and the row that a row of a Gather or Recall reads.
func (l *Locator) Source(id ID, row int) (ID, int) {
	const few = 4 // arguments, which are quicker to count through than to search
	n := &l.Graph.Nodes[id]
	index := int(n.Table.Index[row])
	if len(n.Args) <= few {
		k := 0
		for ; index >= l.Graph.Rows(n.Args[k]); k++ {
			index -= l.Graph.Rows(n.Args[k])
		}
		return n.Args[k], index
	}
	starts := l.starts[id]
	if starts == nil {
		total := 0
		for _, arg := range n.Args {
			starts, total = append(starts, total), total+l.Graph.Rows(arg)
		}
		if l.starts == nil {
			l.starts = map[ID][]int{}
		}
		l.starts[id] = starts
	}
	k, _ := slices.BinarySearch(starts, index+1)
	return n.Args[k-1], index - starts[k-1]
}
