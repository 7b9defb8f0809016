package engine

import (
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

type stepKind uint8

// Chains of scalar arithmetic are long in time series, so those steps skip the
// kernels.
const (
	columnStep stepKind = iota
	addStep
	subStep
	mulStep
	divStep
	sqrtStep
	callStep
)

type step struct {
	kind stepKind
	// For a scalar step: the result, the operands, and their adjoints.
	y, a, b, dy, da, db *float64
	// A scalar step has proc, and any other has columns.
	proc *proc.Proc
	*columns
}

// columns is a command on some rows of its plate.
type columns struct {
	node           *ir.Node
	rows           int
	value, adjoint []float64
	// adjoints is nil at an argument that needs nothing passed to it.
	args, adjoints [][]float64
	transform      transform
	linear         *linear
	outcomes       *dist.Outcomes
	normal         *fixedNormal
	// index is a Gather's, or the parent's rows for a Sum over a nested plate.
	index []int32
}

// wholeLines rounds a number of elements up to fill its cache lines, which keeps
// vector loads aligned.
func wholeLines(n int) int { return (n + 7) &^ 7 }

// place returns where a column of some rows starts, if memory is free from at.
func place(at, rows int) int {
	if rows < 8 {
		return at
	}
	return wholeLines(at)
}

// window reports whether a node is a Copy or Gather that takes consecutive rows
// of its source, and so can share its memory, and returns the first.
func window(g *ir.Graph, id ir.ID) (from int, ok bool) {
	n := &g.Nodes[id]
	if n.Op != ir.Copy && n.Op != ir.Gather || len(n.Args) != 1 || g.Nodes[n.Args[0]].Known() {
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

// allocate makes room for the nodes that are not tiled.
func (d *Density) allocate(tiled []bool) {
	g := d.graph
	size, widest := g.Latents, 1
	for i := range g.Nodes {
		n, rows := &g.Nodes[i], g.Rows(ir.ID(i))
		if tiled[i] {
			rows = min(rows, tileRows)
		} else if n.Known() {
			continue
		} else if !n.Scores() {
			size = place(size, rows) + rows
		}
		sources := 0
		for _, arg := range n.Args {
			if n.Op == ir.Sum || n.Op == ir.Gather && (len(n.Args) > 1 || g.Nodes[arg].Known()) {
				sources += g.Rows(arg)
			}
		}
		widest = max(widest, rows, sources)
	}
	memory := Columns(2, size)
	d.values, d.adjoints, d.buffer = memory[0], memory[1], make([]float64, widest)
}

// compile gives each node its memory and its step.
func (d *Density) compile() {
	g, t := d.graph, tilingOf(d.graph)
	d.allocate(t.tiled)
	d.steps = make([]step, 0, len(g.Nodes))
	values, adjoints := make([][]float64, len(g.Nodes)), make([][]float64, len(g.Nodes))
	next, discard := g.Latents, new(float64)
	for i := range g.Nodes {
		id := ir.ID(i)
		n, rows := &g.Nodes[i], g.Rows(id)
		switch from, shared := window(g, id); {
		case n.Known():
			values[i] = g.Values(id)
			continue
		case shared:
			values[i], adjoints[i] = values[n.Args[0]][from:][:rows], adjoints[n.Args[0]][from:][:rows]
			continue
		case n.Op == ir.Sample:
			values[i], adjoints[i] = d.values[n.Slot:][:rows], d.adjoints[n.Slot:][:rows]
		case !n.Scores() && !t.tiled[i]:
			next = place(next, rows)
			values[i], adjoints[i] = d.values[next:][:rows], d.adjoints[next:][:rows]
			next += rows
		}
		switch d.work += 8 + rows*max(len(n.Args), 1); {
		case n.Op == ir.Call && rows == 1:
			d.steps = append(d.steps, scalarStep(n, id, values, adjoints, discard))
		case !t.tiled[i]:
			c := d.newColumns(id, rows, values, adjoints)
			d.prepare(c, 0)
			c.normal = newFixedNormal(g, c, discard)
			d.steps = append(d.steps, step{columns: c})
		}
	}
	d.addTiles(t, values, adjoints)
}

func (d *Density) newColumns(id ir.ID, rows int, values, adjoints [][]float64) *columns {
	n := &d.graph.Nodes[id]
	lists := make([][]float64, 2*len(n.Args))
	c := &columns{node: n, rows: rows, value: values[id], adjoint: adjoints[id], args: lists[:len(n.Args)], adjoints: lists[len(n.Args):]}
	for k, arg := range n.Args {
		c.args[k], c.adjoints[k] = values[arg], adjoints[arg]
	}
	return c
}

// prepare does the work that depends only on the data, for rows that start at from.
func (d *Density) prepare(c *columns, from int) {
	switch g, n := d.graph, c.node; n.Op {
	case ir.Sample:
		c.transform = transformOf(n.Family)
	case ir.Linear:
		c.linear = newLinear(n.Table.Columns, from, c.rows)
	case ir.Gather:
		c.index = n.Table.Index[from:][:c.rows]
	case ir.Sum:
		c.index = g.Plates[g.Nodes[n.Args[0]].Plate].ParentRow
	case ir.Observe:
		known := make([][]float64, len(n.Params()))
		for k, arg := range n.Params() {
			if g.Nodes[arg].Known() {
				known[k] = c.args[k]
			}
		}
		c.outcomes = n.Family.Outcomes(c.rows, c.args[len(known)], known, &d.scratch)
	}
}

func scalarStep(n *ir.Node, id ir.ID, values, adjoints [][]float64, discard *float64) step {
	adjoint := func(k int) *float64 {
		if k >= len(n.Args) || adjoints[n.Args[k]] == nil {
			return discard
		}
		return &adjoints[n.Args[k]][0]
	}
	s := step{
		kind: callStep, proc: n.Proc,
		y: &values[id][0], a: &values[n.Args[0]][0], b: &values[n.Last()][0], dy: &adjoints[id][0], da: adjoint(0), db: adjoint(1),
	}
	switch n.Proc {
	case proc.Add:
		s.kind = addStep
	case proc.Sub:
		s.kind = subStep
	case proc.Mul:
		s.kind = mulStep
	case proc.Div:
		s.kind = divStep
	case proc.Sqrt:
		s.kind = sqrtStep
	case proc.Square:
		s.kind, s.db = mulStep, s.da
	}
	return s
}
