package engine

import (
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
)

type stepKind uint8

const (
	kernelStep    stepKind = iota // a command that does not score
	scalarStep                    // a line of scalar arithmetic
	scanStep                      // a regular cycle
	latentStep                    // constrainStep and then priorStep
	normalStep                    // a latentStep for one normal of known scale
	constrainStep                 // sets a Sample's latents from their coordinates
	priorStep                     // scores a Sample's latents
	scoreStep                     // scores an observation or a factor
)

type step struct {
	kind stepKind
	*command
	code *scalarCode
	scan *scan
}

// command is a kernel, with what scoring it needs.
type command struct {
	ir.Kernel
	from, slot int // its first row, and a Sample's first slot
	scores     bool
	constraint ir.Constraint
	transform  transform
	outcomes   *dist.Outcomes
	normal     *fixedNormal
	form       priorForm
}

// compiler turns a graph's schedule into a Density's steps.
type compiler struct {
	layout
	tiling
	density *Density
	purpose ir.Purpose
	// stageOf numbers each node's stage, and exported marks the nodes whose
	// whole column is read by some other stage.
	stageOf  []int32
	exported []bool
	// users counts the readers of each node, and dotted is as findDots says.
	users  []int32
	dotted []bool
	sorted map[*ir.Node]priorForm
}

// compile returns the Density of g as it stands. One made for drawing only sets
// the latents, and scores nothing.
func compile(g *ir.Graph, purpose ir.Purpose) *Density {
	d := &Density{graph: g, steps: make([]step, 0, len(g.Nodes))}
	c := compiler{layout: newLayout(g), tiling: tilingOf(g), density: d, purpose: purpose, sorted: sortedForms(g)}
	stages := g.Schedule(purpose)
	if g.HasRecurrence() {
		c.markExports(stages)
	}
	scans := map[ir.ID]*scan{}
	for _, stage := range stages {
		switch {
		case g.IsCycle(stage):
			scans[stage[0]] = c.placeCycle(stage)
		case !c.tiled[stage[0]]:
			c.place(stage[0])
		}
	}
	c.allocate()
	for _, stage := range stages {
		switch id := stage[0]; {
		case scans[id] != nil:
			d.steps = append(d.steps, step{kind: scanStep, scan: scans[id]})
		case g.IsCycle(stage):
			c.addPasses(stage)
		case !g.Nodes[id].Known() && !c.shared[id] && !c.tiled[id]:
			c.addRows(ir.Span{ID: id, To: g.Rows(id)})
		}
	}
	for id := range ir.ID(len(g.Nodes)) {
		n := &g.Nodes[id]
		if n.Op == ir.Sample && g.Recurrent(n.Plate) && purpose == ir.Scoring {
			d.steps = append(d.steps, step{kind: priorStep, command: c.command(ir.Span{ID: id, To: g.Rows(id)})})
		}
		if !n.Known() && !c.shared[id] {
			d.work += callWork + g.Rows(id)*max(len(n.Args), 1)
		}
		if n.Op == ir.Cholesky {
			d.work += g.Rows(id) * int(slices.Max(n.Table.Index))
		}
		if n.Op == ir.Apply {
			d.work += g.Rows(id) * n.Proc.Many.Work()
		}
	}
	c.addTiles()
	return d
}

// callWork is the cost of starting a kernel, in vector elements.
const callWork = 8

func (c *compiler) markExports(stages []ir.Stage) {
	nodes := c.graph.Nodes
	c.stageOf, c.exported = make([]int32, len(nodes)), make([]bool, len(nodes))
	c.users, c.dotted = make([]int32, len(nodes)), make([]bool, len(nodes))
	for k, stage := range stages {
		for _, id := range stage {
			c.stageOf[id] = int32(k)
		}
	}
	for i := range nodes {
		for _, arg := range nodes[i].Args {
			c.users[arg]++
			// A latent's prior is scored once its cycle is over.
			c.exported[arg] = c.exported[arg] || c.stageOf[arg] != c.stageOf[i] || nodes[i].Op == ir.Sample
		}
	}
}

// allocate makes the memory, and writes the constants that have addresses.
func (c *compiler) allocate() {
	memory := Columns(2, c.size)
	d := c.density
	d.values, d.adjoints = memory[0], memory[1]
	for id, at := range c.at {
		switch n := &c.graph.Nodes[id]; {
		case n.Op == ir.Const:
			d.values[at] = n.Value
		case n.Op == ir.Data && at != nowhere:
			copy(d.values[at:], n.Table.Columns[0])
		}
	}
}

// addRows adds the step that computes some rows of a node.
func (c *compiler) addRows(s ir.Span) {
	n, kind := &c.graph.Nodes[s.ID], kernelStep
	switch {
	case n.Op == ir.Call && s.To-s.From == 1:
		c.code().call(n.Proc, c.address(s.ID, s.From), c.address(n.Args[0], s.From), c.address(n.Last(), s.From))
		return
	case n.Op == ir.Sample && c.graph.Recurrent(n.Plate):
		kind = constrainStep
	case n.Op == ir.Sample:
		kind = latentStep
	case n.Scores():
		kind = scoreStep
	}
	made := c.command(s)
	if kind == latentStep && made.normal != nil {
		kind = normalStep
	}
	if kind == kernelStep && c.piecewiseConstant(s.ID) {
		clear(made.Adjoints)
	}
	c.density.steps = append(c.density.steps, step{kind: kind, command: made})
}

// piecewiseConstant reports whether a node is a comparison or a rounding, whose
// derivative is 0.
func (c *compiler) piecewiseConstant(id ir.ID) bool {
	n := &c.graph.Nodes[id]
	return n.Op == ir.Call && n.Proc.Jumps && c.graph.Types()[id] != ir.Real
}

// code returns the scalar code that ends the steps so far.
func (c *compiler) code() *scalarCode {
	d := c.density
	if len(d.steps) == 0 || d.steps[len(d.steps)-1].kind != scalarStep {
		d.steps = append(d.steps, step{kind: scalarStep, code: new(scalarCode)})
	}
	return d.steps[len(d.steps)-1].code
}

// memory returns the values and adjoints of some rows of a node, or of its only
// row. A known node has no adjoints, and one without memory has neither.
func (c *compiler) memory(s ir.Span) (values, adjoints []float64) {
	rows := min(s.To-s.From, c.graph.Rows(s.ID))
	if rows == 1 && !c.tiled[s.ID] {
		s.ID, s.From = c.source(s.ID, s.From)
	}
	switch n, at := &c.graph.Nodes[s.ID], int(c.at[s.ID]); {
	case n.Op == ir.Data:
		return n.Table.Columns[0][s.From:][:rows], nil
	case n.Op == ir.Const:
		return c.density.values[at:][:rows], nil
	case at != nowhere:
		return c.density.values[at+s.From:][:rows], c.density.adjoints[at+s.From:][:rows]
	}
	return nil, nil
}

// command returns the prepared command for some rows of a node.
func (c *compiler) command(s ir.Span) *command {
	made := c.bind(s)
	c.prepare(made)
	return made
}

// bind gives a command the memory of its rows, and of the rows that they read.
func (c *compiler) bind(s ir.Span) *command {
	g, d := c.graph, c.density
	n := &g.Nodes[s.ID]
	made := &command{Kernel: ir.Kernel{Node: n, Rows: s.To - s.From, Work: &d.workspace}, from: s.From}
	made.slot, made.scores = int(n.Slot)+s.From, n.Scores()
	made.Value, made.Adjoint = c.memory(s)
	if n.Op.Reads() == ir.IndexedRow && len(n.Args) > 1 {
		made.Args, made.Adjoints, made.Index = [][]float64{d.values}, [][]float64{d.adjoints}, make([]int32, made.Rows)
		for i := range made.Index {
			made.Index[i] = c.address(c.read(s.ID, s.From+i))
		}
		return made
	}
	lists := make([][]float64, 2*len(n.Args))
	made.Args, made.Adjoints = lists[:len(n.Args)], lists[len(n.Args):]
	for k, arg := range n.Args {
		read := ir.Span{ID: arg, From: s.From, To: s.To}
		switch n.Op.Reads() {
		case ir.IndexedRow:
			read.From, read.To = 0, g.Rows(arg)
		case ir.ChildRows:
			read.From, _ = g.Terms(n, s.From)
			_, read.To = g.Terms(n, s.To-1)
		case ir.SameRow:
			if g.Rows(arg) == 1 {
				read.From, read.To = 0, 1
			}
		}
		made.Args[k], made.Adjoints[k] = c.memory(read)
	}
	return made
}

// prepare does the work that depends only on the data.
func (c *compiler) prepare(made *command) {
	g, n := c.graph, made.Node
	made.Prepare(g, made.from)
	made.normal = newFixedNormal(g, made, &c.density.discard)
	switch n.Op {
	case ir.Sample:
		made.constraint, made.transform, made.form = ir.ConstraintOf(n.Family), transformOf(n.Family), c.priorForm(made)
	case ir.Observe:
		known := c.known(nil, made, len(n.Params()))
		made.outcomes = n.Family.Outcomes(made.Rows, made.Args[len(known)], known, &made.Work.Scratch)
	}
}
