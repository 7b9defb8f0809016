package sweep

import (
	"github.com/metappl/metappl/internal/engine"
	"github.com/metappl/metappl/internal/ir"
	"github.com/metappl/metappl/internal/vec"
)

// guide is a Proposal on the column engine. Its graph is the model's in another
// order: an atom comes before the latents whose laws read it, and an observation
// before the next latent from which the rest of the program is foreseen, which is
// where SMC may resample.
type guide struct {
	*Proposal
	nodes []ir.Node
	args  ir.IDs
	// moved is one more than the place of each of the model's nodes, or 0.
	moved []ir.ID
	// By slot, each latent's number and the nodes that it reads.
	number []int32
	reads  [][]ir.ID
}

func (p *Proposal) compile() *engine.Plan {
	old := p.graph
	g := &guide{
		Proposal: p, nodes: make([]ir.Node, 0, len(old.Nodes)), moved: make([]ir.ID, len(old.Nodes)),
		number: make([]int32, old.Latents), reads: make([][]ir.ID, old.Latents),
	}
	var reads []ir.ID
	read := func(atom int32) { reads = append(reads, g.emit(p.atoms[atom].node)) }
	scored := 0
	score := func(before int) {
		for ; scored < before; scored++ {
			g.emitAll(p.latents[scored].scores)
		}
	}
	for i := range p.latents {
		reads = reads[:0]
		if c := &p.conditionals[i]; c.foreseen {
			score(i)
			eachForm(c.ahead, eachAtom(read))
		}
		p.eachRead(int32(i), read)
		slot := g.nodes[g.emit(p.atoms[p.latents[i].atom].node)].Slot
		g.number[slot], g.reads[slot] = int32(i), g.args.Of(reads...)
	}
	score(len(p.latents))
	g.emitAll(p.constants)
	return engine.Compile(&ir.Graph{Nodes: g.nodes, Plates: old.Plates, Latents: old.Latents}, g)
}

// emit returns the new place of a node, after adding it and what it depends on if
// they are missing. It keeps its own stack, since a chain may be very long.
func (g *guide) emit(id ir.ID) ir.ID {
	var room [16]ir.ID
	for stack := append(room[:0], id); len(stack) > 0; {
		top, depth := stack[len(stack)-1], len(stack)
		if g.moved[top] == 0 {
			n := g.graph.Nodes[top]
			for k := len(n.Args) - 1; k >= 0; k-- {
				if g.moved[n.Args[k]] == 0 {
					stack = append(stack, n.Args[k])
				}
			}
			if len(stack) > depth {
				continue
			}
			n.Args = g.args.Of(n.Args...)
			for k, arg := range n.Args {
				n.Args[k] = g.moved[arg] - 1
			}
			g.nodes = append(g.nodes, n)
			g.moved[top] = ir.ID(len(g.nodes))
		}
		stack = stack[:depth-1]
	}
	return g.moved[id] - 1
}

func (g *guide) emitAll(ids []ir.ID) {
	for _, id := range ids {
		g.emit(id)
	}
}

// Reads lists the nodes that a latent's law and look-ahead depend on.
func (g *guide) Reads(id ir.ID) []ir.ID { return g.reads[g.nodes[id].Slot] }

// NewDrawer returns a drawer, which borrows its memory for each column.
func (g *guide) NewDrawer() engine.Drawer { return &drawer{guide: g} }

// drawer is the source of the atoms' columns in a machine.
type drawer struct {
	*guide
	machine *engine.Machine
}

func (d *drawer) column(atom int32) []float64 {
	return d.machine.Column(d.moved[d.atoms[atom].node] - 1)
}

// Draw draws or scores a latent.
func (d *drawer) Draw(m *engine.Machine, id ir.ID, x []float64, given bool) bool {
	n := &d.nodes[id]
	i := d.number[n.Slot]
	if d.conditionals[i].sd == 0 {
		return false
	}
	w := d.network.borrow()
	defer w.release()
	d.machine = m
	d.setLaw(&w.law, i, len(x), m.Column(n.Args[0]), evaluator{&w.scratch, d})
	if mark := w.used; !given {
		noise, choice := w.take(len(x)), w.take(len(x))
		if m.Rand.Normal(noise); d.conditionals[i].approximate {
			m.Rand.Uniform(choice)
		}
		w.law.draw(x, choice, noise, &w.scratch)
		w.used = mark
	}
	w.law.addLogDensity(m.LogQ, x, &w.scratch)
	return true
}

// LookAhead evaluates the factors that the later latents have passed back.
func (d *drawer) LookAhead(m *engine.Machine, id ir.ID, dst []float64) {
	w := d.network.borrow()
	defer w.release()
	d.machine = m
	ahead := evaluator{&w.scratch, d}.logProduct(d.conditionals[d.number[d.nodes[id].Slot]].ahead, false)
	// A particle that has overflowed is hopeless, but the forecast must be finite.
	ceiling(ahead)
	vec.Max(dst, ahead, w.scalar(-1e300))
}
