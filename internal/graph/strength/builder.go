package strength

import (
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// builder appends the replacement of a score.
type builder struct {
	*ir.Graph
	score *ir.Node
	// needed is negative at the old nodes that only replaced scores read.
	needed []ir.ID
}

// add appends a node, in the root unless it or an argument has a plate.
func (b *builder) add(n ir.Node, args ...ir.ID) ir.ID {
	n.Pos, n.Args = b.score.Pos, args
	for _, arg := range args {
		if n.Op.Reads() == ir.SameRow {
			n.Plate = max(n.Plate, b.Nodes[arg].Plate)
		}
	}
	return b.Add(n)
}

func (b *builder) constant(x float64) ir.ID { return b.add(ir.Node{Op: ir.Const, Value: x}) }

func (b *builder) call(p *proc.Proc, args ...ir.ID) ir.ID {
	return b.add(ir.Node{Op: ir.Call, Proc: p}, args...)
}

func (b *builder) factor(term ir.ID) { b.add(ir.Node{Op: ir.Factor}, term) }

func (b *builder) observe(family dist.Family, args ...ir.ID) {
	b.add(ir.Node{Op: ir.Observe, Family: family, Name: &ir.Name{Base: "an outcome", Observed: true}}, args...)
}

// selection is a new plate that stands for some rows of an old one.
type selection struct {
	*builder
	plate int32
	rows  []int32
	taken map[ir.ID]ir.ID
	// depth counts the gathers that were followed to the old plate.
	depth int
}

// mostDepth bounds that count, since two gathers of one node each copy it.
const mostDepth = 2

func (b *builder) selectRows(rows []int32) *selection {
	b.Plates = append(b.Plates, ir.Plate{Rows: len(rows)})
	return &selection{builder: b, plate: int32(len(b.Plates) - 1), rows: rows, taken: map[ir.ID]ir.ID{}}
}

func allRows(count int) []int32 {
	rows := make([]int32, count)
	for i := range rows {
		rows[i] = int32(i)
	}
	return rows
}

// pick returns some rows of a column, which may have one element for all.
func pick(column []float64, rows []int32) []float64 {
	picked := make([]float64, len(rows))
	for i, row := range rows {
		picked[i] = proc.At(column, int(row))
	}
	return picked
}

func (s *selection) data(column []float64) ir.ID {
	return s.add(ir.Node{Op: ir.Data, Plate: s.plate, Table: &ir.Table{Columns: [][]float64{column}}})
}

// take returns the selected rows of an old node. What no other score needs is computed for those rows alone.
func (s *selection) take(id ir.ID) ir.ID {
	if s.Nodes[id].Plate == 0 {
		return id
	}
	if _, ok := s.taken[id]; !ok {
		s.taken[id] = s.copyOf(id)
	}
	return s.taken[id]
}

func (s *selection) copyOf(id ir.ID) ir.ID {
	n := s.Nodes[id]
	free := s.needed[id] < 0 && !s.Recurrent(n.Plate)
	switch {
	case n.Op == ir.Data:
		return s.data(pick(n.Table.Columns[0], s.rows))
	case free && n.Op == ir.Linear:
		table := new(ir.Table)
		for _, column := range n.Table.Columns {
			table.Columns = append(table.Columns, pick(column, s.rows))
		}
		return s.add(ir.Node{Op: ir.Linear, Plate: s.plate, Table: table}, n.Args...)
	case free && byRow(&n):
		args := make([]ir.ID, len(n.Args))
		for k, arg := range n.Args {
			args[k] = s.take(arg)
		}
		return s.add(ir.Node{Op: n.Op, Plate: s.plate, Proc: n.Proc, Family: n.Family}, args...)
	case free && n.Op == ir.Gather:
		through := s.through(&n)
		if len(n.Args) == 1 && s.Rows(n.Args[0]) >= s.Rows(id) && s.depth < mostDepth {
			return through.take(n.Args[0])
		}
		return through.gather(n.Args...)
	}
	return s.gather(id)
}

// byRow reports whether each row of a command is a function of the same row of its arguments, and of nothing else.
func byRow(n *ir.Node) bool { return n.Op == ir.Call || n.Op == ir.LogPDF }

// through returns the selection of what the rows of a Gather read.
func (s *selection) through(n *ir.Node) *selection {
	return &selection{s.builder, s.plate, ir.Compose(n.Table.Index, s.rows), map[ir.ID]ir.ID{}, s.depth + 1}
}

func (s *selection) gather(args ...ir.ID) ir.ID {
	return s.add(ir.Node{Op: ir.Gather, Plate: s.plate, Table: &ir.Table{Index: s.rows}}, args...)
}

// log returns the logarithm of the selected rows of an old node.
func (s *selection) log(id ir.ID) ir.ID {
	switch n := s.Nodes[id]; {
	case isCall(&n, proc.Exp):
		return s.take(n.Args[0])
	case n.Op == ir.Gather && len(n.Args) == 1 && isCall(&s.Nodes[n.Args[0]], proc.Exp):
		through, power := s.through(&n), s.Nodes[n.Args[0]].Args[0]
		if s.Rows(power) >= s.Rows(id) || s.Nodes[power].Plate == 0 {
			return through.take(power)
		}
		return through.gather(power)
	}
	return s.call(proc.Log, s.take(id))
}
