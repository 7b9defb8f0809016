package sweep

import (
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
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
		if c := &p.modes[0].conditionals[i]; c.foreseen && len(p.modes) == 1 {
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
// they are missing.
func (g *guide) emit(id ir.ID) ir.ID {
	argumentsFirst(g.graph, id, g.moved, func(id ir.ID) ir.ID {
		n := g.graph.Nodes[id]
		n.Args = g.args.Of(n.Args...)
		for k, arg := range n.Args {
			n.Args[k] = g.moved[arg] - 1
		}
		g.nodes = append(g.nodes, n)
		return ir.ID(len(g.nodes))
	})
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
	// beliefs has each particle's log probability of each mode, given the latents so
	// far. It need not be resampled, since with several modes SMC never pauses.
	beliefs [][]float64
	// first keeps the laws of the first latent, which are the same for all particles.
	first []law
}

func (d *drawer) column(atom int32) []float64 {
	return d.machine.Column(d.moved[d.atoms[atom].node] - 1)
}

// Draw draws or scores a latent.
func (d *drawer) Draw(m *engine.Machine, id ir.ID, x []float64, given bool) bool {
	n := &d.nodes[id]
	i := d.number[n.Slot]
	if !d.informs(i) {
		return false
	}
	w := d.network.borrow()
	defer w.release()
	d.machine = m
	if i == 0 && len(d.modes) > 1 {
		d.beliefs = d.priorBeliefs(len(x))
	}
	q := blend{d.laws(i, n, w), d.beliefs}
	if mark := w.used; !given {
		q.draw(x, &m.Rand, &w.scratch)
		w.used = mark
	}
	q.addLogDensity(m.LogQ, x, &w.scratch)
	return true
}

// laws returns each mode's law for a latent at the machine's particles.
func (d *drawer) laws(i int32, n *ir.Node, w *workspace) []law {
	if i == 0 && d.first != nil {
		return d.first
	}
	laws := w.laws[:len(d.modes)]
	for k := range laws {
		d.setLaw(&laws[k], &d.modes[k], i, d.machine.Len(), d.machine.Column(n.Args[0]), evaluator{&w.scratch, d})
		if i == 0 {
			d.first = append(d.first, laws[k].clone())
		}
	}
	return laws
}

// LookAhead evaluates the factors that the later latents have passed back.
func (d *drawer) LookAhead(m *engine.Machine, id ir.ID, dst []float64) {
	w := d.network.borrow()
	defer w.release()
	d.machine = m
	ahead := evaluator{&w.scratch, d}.logProduct(d.modes[0].conditionals[d.number[d.nodes[id].Slot]].ahead, false)
	// A particle that has overflowed is hopeless, but the forecast must be finite.
	ceiling(ahead)
	vec.Max(dst, ahead, w.scalar(-1e300))
}
