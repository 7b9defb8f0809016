package ir

import (
	"slices"

	"github.com/metappl/metappl/internal/running/vec"
)

// WideRows is the fewest rows that repay starting a kernel.
const WideRows = 8

type transposed struct{ *Graph }

// Transposed returns a graph for scoring in which the cycles of many independent
// series, as of a panel, have their loops exchanged: each pass then steps all the
// series at once. Its plates are interleaved, so it can be scheduled but not
// unrolled. It is computed once.
func (g *Graph) Transposed() *Graph {
	if !g.HasRecurrence() {
		return g
	}
	return Memo(g, func(g *Graph) transposed {
		t := transposer{in: g, out: g.derive(len(g.Nodes)), order: map[int32]*exchange{}}
		t.cycleOf = make([]int, len(g.Nodes))
		for k, stage := range g.Schedule(Scoring) {
			if !g.IsCycle(stage) || !g.isPanel(stage) {
				continue
			}
			for _, id := range stage {
				t.cycleOf[id] = k + 1
			}
			t.exchange(g.Nodes[stage[0]].Plate)
		}
		if len(t.order) == 0 {
			return transposed{g}
		}
		live, _ := t.run().Prune(func(_ ID, n *Node) bool { return n.Scores() })
		return transposed{live}
	}).Graph
}

// isPanel reports whether a cycle is arithmetic in one recurrence, which many
// independent rows each run.
func (g *Graph) isPanel(cycle Stage) bool {
	own := g.Nodes[cycle[0]].Plate
	parent := g.Plates[own].Parent
	odd := func(id ID) bool { return g.Nodes[id].Plate != own || g.Nodes[id].Op == Sample || g.Nodes[id].Op == Sum }
	return g.Plates[own].Sequential && !g.Recurrent(parent) && g.Plates[parent].Rows >= WideRows && !slices.ContainsFunc(cycle, odd)
}

// exchange is a plate that has the rows of a nested recurrence, pass by pass.
type exchange struct {
	plate int32
	// old gives each of its rows' row in the recurrence, and fresh is the inverse.
	old, fresh []int32
}

type transposer struct {
	in, out *Graph
	order   map[int32]*exchange
	// cycleOf numbers the cycles that are transposed, from 1.
	cycleOf []int
}

func (t *transposer) exchange(plate int32) {
	if t.order[plate] != nil {
		return
	}
	series := t.in.Plates[plate].ParentRow
	var byPass [][]int32
	for row, first := 0, 0; row < len(series); row++ {
		if series[row] != series[first] {
			first = row
		}
		if row-first == len(byPass) {
			byPass = append(byPass, nil)
		}
		byPass[row-first] = append(byPass[row-first], int32(row))
	}
	outer := int32(len(t.out.Plates))
	e := &exchange{plate: outer + 1, old: slices.Concat(byPass...), fresh: make([]int32, len(series))}
	passes := make([]int32, 0, len(series))
	for pass, rows := range byPass {
		for _, row := range rows {
			e.fresh[row], passes = int32(len(passes)), append(passes, int32(pass))
		}
	}
	t.out.Plates = append(t.out.Plates, Plate{Rows: len(byPass), Sequential: true})
	t.out.Plates = append(t.out.Plates, Plate{Rows: len(series), Parent: outer, ParentRow: passes})
	t.order[plate] = e
}

// run gives each node of a cycle a twin in the exchanged plate, and leaves in its
// place a Gather from the twin.
func (t *transposer) run() *Graph {
	moved, twin := make([]ID, len(t.in.Nodes)), make([]ID, len(t.in.Nodes))
	for i, n := range t.in.Nodes {
		if t.cycleOf[i] == 0 {
			moved[i] = t.out.push(n)
			continue
		}
		e, own := t.order[n.Plate], n.Plate
		n.Plate, n.Args = e.plate, slices.Clone(n.Args)
		for k, arg := range n.Args {
			switch {
			case n.Op.Reads() == IndexedRow: // renumbered below
			case t.cycleOf[arg] == t.cycleOf[i]:
				n.Args[k] = twin[arg]
			default:
				n.Args[k] = t.carried(moved[arg], e)
			}
		}
		twin[i] = t.out.push(n)
		moved[i] = t.out.push(Node{Op: Gather, Plate: own, Pos: n.Pos, Args: []ID{twin[i]}, Table: &Table{Index: e.fresh}})
	}
	for i := range t.in.Nodes {
		switch n := &t.in.Nodes[i]; {
		case t.cycleOf[i] == 0:
			t.out.Nodes[moved[i]].Args = renumbered(nil, n.Args, moved)
		case n.Op.Reads() == IndexedRow:
			t.reindex(ID(i), &t.out.Nodes[twin[i]], moved, twin)
		}
	}
	return t.out
}

// carried returns a node of the new graph as an argument in an exchanged plate.
func (t *transposer) carried(id ID, e *exchange) ID {
	n := t.out.Nodes[id]
	switch {
	case n.Plate == 0:
		return id
	case n.Op == Data:
		column := make([]float64, len(e.old))
		vec.Gather(column, n.Table.Columns[0], e.old)
		return t.out.push(Node{Op: Data, Plate: e.plate, Pos: n.Pos, Table: &Table{Columns: [][]float64{column}}})
	}
	return t.out.push(Node{Op: Gather, Plate: e.plate, Pos: n.Pos, Args: []ID{id}, Table: &Table{Index: e.old}})
}

// reindex has the twin of a Gather or Recall read the twins of its cycle.
func (t *transposer) reindex(id ID, made *Node, moved, twin []ID) {
	n, locator := &t.in.Nodes[id], Locator{Graph: t.in}
	for k, arg := range n.Args {
		made.Args[k] = moved[arg]
		if t.cycleOf[arg] == t.cycleOf[id] {
			made.Args[k] = twin[arg]
		}
	}
	e := t.order[n.Plate]
	index := Compose(n.Table.Index, e.old)
	for row, old := range e.old {
		if source, at := locator.Source(id, int(old)); t.cycleOf[source] == t.cycleOf[id] {
			index[row] += e.fresh[at] - int32(at)
		}
	}
	made.Table = &Table{Index: index}
}
