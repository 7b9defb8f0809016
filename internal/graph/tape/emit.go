package tape

import (
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/proc"
)

// emit adds a pack's node, after those of the packs that it has claimed.
func (r *roller) emit(p *pack) ir.ID {
	if p.node != noNode {
		return p.node
	}
	n := p.site.Node
	switch {
	case p.terms != nil:
		terms := r.operand(n.Pos, p.columns[0])
		if r.graph.Nodes[terms].Plate == 0 {
			terms = r.add(p.terms, ir.Node{Op: ir.Copy, Pos: n.Pos}, terms)
		}
		p.node = r.add(p.plate, n, terms)
	case p.linear:
		p.node = r.emitPredictor(p)
	case n.Op == ir.Sum:
		p.node = r.emitAdditions(p)
	default:
		args := make([]ir.ID, len(p.columns))
		for k, c := range p.columns {
			args[k] = r.operand(n.Pos, c)
		}
		n.Name = r.nameOf(p)
		p.node = r.add(p.plate, n, args...)
	}
	p.columns = nil
	return p.node
}

func (r *roller) emitAdditions(p *pack) ir.ID {
	pos := p.site.Pos
	total := r.operand(pos, p.columns[0])
	if len(p.columns) == 1 {
		return r.add(p.plate, ir.Node{Op: ir.Copy, Pos: pos}, total)
	}
	for _, c := range p.columns[1:] {
		total = r.add(p.plate, ir.Node{Op: ir.Call, Proc: proc.Add, Pos: pos}, total, r.operand(pos, c))
	}
	return total
}

func (r *roller) emitPredictor(p *pack) ir.ID {
	width, pos := len(p.columns)/2, p.site.Pos
	table, coefficients := &ir.Table{Columns: [][]float64{make([]float64, len(p.rows))}}, make([]ir.ID, width)
	for k := range width {
		table.Columns, coefficients[k] = append(table.Columns, p.columns[k].numbers), r.operand(pos, p.columns[width+k])
	}
	return r.add(p.plate, ir.Node{Op: ir.Linear, Pos: pos, Table: table}, coefficients...)
}

// nameOf returns the names of a pack's rows, and notes where its latents are listed.
func (r *roller) nameOf(p *pack) *ir.Name {
	v := p.site.Variable
	if v == nil {
		return nil
	}
	name := v.Name
	for range v.Shape {
		name.Index = append(name.Index, make([]float64, len(p.rows)))
	}
	for k, row := range p.rows {
		cell := int(p.site.cells[row])
		if p.site.Op == ir.Sample {
			r.latents = append(r.latents, latent{r.graph.Latents + k, v.Order, cell})
		}
		for dimension, n := range slices.Backward(v.Shape) {
			name.Index[dimension][k], cell = float64(cell%n+1), cell/n
		}
	}
	return &name
}

func (r *roller) add(home *plate, n ir.Node, args ...ir.ID) ir.ID {
	n.Plate, n.Args = r.open(home), r.lists.Of(args...)
	return r.graph.Add(n)
}

func (r *roller) open(p *plate) int32 {
	if p == nil {
		return 0
	}
	if p.id == 0 {
		made := ir.Plate{Rows: p.rows, Parent: r.open(p.parent), ParentRow: p.parentRow, Sequential: p.sequential}
		p.id, r.graph.Plates = int32(len(r.graph.Plates)), append(r.graph.Plates, made)
	}
	return p.id
}

func (r *roller) known(pos fault.Pos, home *plate, numbers []float64) ir.ID {
	if len(numbers) == 1 {
		return r.add(nil, ir.Node{Op: ir.Const, Pos: pos, Value: numbers[0]})
	}
	return r.add(home, ir.Node{Op: ir.Data, Pos: pos, Table: &ir.Table{Columns: [][]float64{numbers}}})
}

func (r *roller) locate(v Value) location { return r.sites[v.site].where[v.row] }

// operand returns a node of a column's plate, or of the root, that has its values.
func (r *roller) operand(pos fault.Pos, c *column) ir.ID {
	switch {
	case c.numbers != nil:
		return r.known(pos, c.plate, c.numbers)
	case c.claimed != nil:
		return r.emit(c.claimed)
	case len(c.values) != 1:
		return r.gather(pos, c)
	}
	at := r.locate(c.values[0])
	source := r.packs[at.pack]
	switch {
	case source.plate == nil:
		return source.node
	case source.plate.top() == c.plate.top():
		return r.gather(pos, c)
	}
	id, ok := r.scalars[at]
	if !ok {
		id = r.add(nil, ir.Node{Op: ir.Gather, Pos: pos, Table: &ir.Table{Index: []int32{at.row}}}, source.node)
		r.scalars[at] = id
	}
	return id
}

// gather reads a column from wherever its values are. In a recurrence some may have
// no node yet, and then closeRecalls finishes the work.
func (r *roller) gather(pos fault.Pos, c *column) ir.ID {
	var numbers []float64
	inPlace, later, first := true, false, int32(0)
	for row := range c.plate.rows {
		v := c.at(row)
		if v.Known() {
			numbers, inPlace = append(numbers, v.X), false
			continue
		}
		at := r.locate(v)
		if row == 0 {
			first = at.pack
		}
		inPlace, later = inPlace && at == location{first, int32(row)}, later || r.packs[at.pack].node == noNode
	}
	if inPlace && !later && r.packs[first].plate == c.plate {
		return r.packs[first].node
	}
	var constants []ir.ID
	if numbers != nil {
		if slices.ContainsFunc(numbers, func(x float64) bool { return !Same(Number(x), Number(numbers[0])) }) {
			numbers = make([]float64, len(c.values))
			for row, v := range c.values {
				numbers[row] = v.X
			}
		} else {
			numbers = numbers[:1]
		}
		constants = append(constants, r.known(pos, c.plate, numbers))
	}
	if later {
		c.recall, r.recalls = r.add(c.plate, ir.Node{Op: ir.Recall, Pos: pos}, constants...), append(r.recalls, c)
		return c.recall
	}
	id := r.add(c.plate, ir.Node{Op: ir.Gather, Pos: pos}, constants...)
	r.connect(id, c)
	return id
}

// connect gives a Gather or Recall its sources. It already has the column's constants,
// if there are any.
func (r *roller) connect(id ir.ID, c *column) {
	n, index := &r.graph.Nodes[id], make([]int32, c.plate.rows)
	constants := int32(0)
	if len(n.Args) > 0 {
		constants = int32(r.graph.Rows(n.Args[0]))
	}
	starts, total := map[int32]int32{}, constants
	var previous, start int32
	for row := range index {
		v := c.at(row)
		if v.Known() {
			index[row] = min(int32(row), constants-1)
			continue
		}
		at := r.locate(v)
		if at.pack != previous {
			var seen bool
			previous = at.pack
			start, seen = starts[at.pack]
			if !seen {
				source := r.packs[at.pack]
				start, starts[at.pack], n.Args = total, total, append(n.Args, source.node)
				total += int32(len(source.rows))
			}
		}
		index[row] = start + at.row
	}
	n.Table = &ir.Table{Index: index}
}

func (r *roller) closeRecalls() {
	for _, c := range r.recalls {
		r.connect(c.recall, c)
	}
	r.recalls = nil
}
