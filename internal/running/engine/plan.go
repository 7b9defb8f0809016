// Package engine runs a program once per block of values, and not once per
// value: a register is a column, and a command is one vector kernel.
//
// A Plan's columns run over particles, for sampling. A Density's columns run
// over the rows of a plate, for the gradient at one point.
package engine

import (
	"sync"

	"github.com/metappl/metappl/internal/graph/ir"
)

// Guided is a proposal that has a column form.
type Guided interface {
	// Plan returns a plan that draws from the proposal, or nil if the proposal
	// was not made for the bound program g.
	Plan(g *ir.Graph) *Plan
}

// Guide draws the latents of a flat graph in place of their priors.
type Guide interface {
	// Reads lists the earlier nodes, besides its arguments, whose columns the
	// guide needs at a Sample.
	Reads(id ir.ID) []ir.ID
	// NewDrawer returns the working memory of one goroutine.
	NewDrawer() Drawer
}

// Drawer is a Guide at work.
type Drawer interface {
	// Draw fills x with draws for a Sample, unless given is set, in which case
	// x already holds values. Either way it adds their log densities to m.LogQ.
	// It returns false, having done nothing, to leave the latent to its prior.
	Draw(m *Machine, id ir.ID, x []float64, given bool) bool
}

// Twister is a Drawer that can tell SMC how well each particle will fit the
// observations still to come.
type Twister interface {
	// LookAhead sets dst, just before a Sample, to an estimate of the log
	// likelihood of everything after it, up to a constant. It must be finite.
	LookAhead(m *Machine, id ir.ID, dst []float64)
}

// Plan is a flat graph with a register for each node. It is immutable.
type Plan struct {
	graph *ir.Graph
	guide Guide
	// steps lists the nodes that do work.
	steps []ir.ID
	// register is a node's register, or for a constant the complement of its
	// place in constants.
	register  []int32
	constants []float64
	registers int
	// lastUse is the last node that reads each node.
	lastUse  []ir.ID
	machines sync.Pool
}

// Compile plans a run of the flat graph g. guide may be nil. The columns of the
// nodes in keep can be read once the run is over.
func Compile(g *ir.Graph, guide Guide, keep ...ir.ID) *Plan {
	count := ir.ID(len(g.Nodes))
	p := &Plan{graph: g, guide: guide, register: make([]int32, count), lastUse: make([]ir.ID, count), steps: make([]ir.ID, 0, count)}
	for _, id := range keep {
		p.lastUse[id] = count
	}
	// No node is read by node 0, so a last use of 0 means none.
	for id := count - 1; id >= 0; id-- {
		if p.needed(id) {
			p.eachInput(id, func(arg ir.ID) { p.lastUse[arg] = max(p.lastUse[arg], id) })
		}
	}
	var free []int32
	released := make([]bool, count)
	for id := range count {
		release := func(arg ir.ID) {
			if p.lastUse[arg] <= id && p.register[arg] >= 0 && !released[arg] {
				free, released[arg] = append(free, p.register[arg]), true
			}
		}
		switch n := &g.Nodes[id]; {
		case n.Op == ir.Const:
			p.register[id], p.constants = ^int32(len(p.constants)), append(p.constants, n.Value)
			continue
		case !p.needed(id):
			p.register[id] = -1
			continue
		case n.Op == ir.Observe || n.Op == ir.Factor:
			p.register[id] = -1
		case len(free) > 0:
			p.register[id], free = free[len(free)-1], free[:len(free)-1]
		default:
			p.register[id] = int32(p.registers)
			p.registers++
		}
		p.steps = append(p.steps, id)
		p.eachInput(id, release)
		release(id)
	}
	return p
}

func (p *Plan) needed(id ir.ID) bool { return p.lastUse[id] > 0 || p.graph.Nodes[id].Scores() }

func (p *Plan) eachInput(id ir.ID, visit func(ir.ID)) {
	n := &p.graph.Nodes[id]
	for _, arg := range n.Args {
		visit(arg)
	}
	if n.Op == ir.Sample && p.guide != nil {
		for _, arg := range p.guide.Reads(id) {
			visit(arg)
		}
	}
}

// Graph returns the flat graph that the plan runs.
func (p *Plan) Graph() *ir.Graph { return p.graph }

// Guided reports whether the plan has a guide.
func (p *Plan) Guided() bool { return p.guide != nil }

// Steps lists the nodes that a run executes, in order.
func (p *Plan) Steps() []ir.ID { return p.steps }

// Width returns the number of particles in a block: few enough that the working
// set stays in cache, and that a program with many live values fits in memory.
func (p *Plan) Width() int {
	const mostValues, widest = 1 << 21, 512
	return min(max(mostValues/(p.registers+1)&^(lineLength-1), lineLength), widest)
}

type unguided struct {
	plan *Plan
	err  error
}

// Prior returns the quickest plan that draws the bound program g from its
// prior. Its observations need not be g's one by one.
func Prior(g *ir.Graph) (*Plan, error) { return Sequential(g.Reduced()) }

// Sequential returns the plan that draws the bound program g from its prior, and
// meets the observations in the order of the text.
func Sequential(g *ir.Graph) (*Plan, error) {
	made := ir.Memo(g, func(g *ir.Graph) unguided {
		flat, err := g.Flat()
		if err != nil {
			return unguided{err: err}
		}
		return unguided{plan: Compile(flat, nil)}
	})
	return made.plan, made.err
}
