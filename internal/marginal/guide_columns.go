package marginal

import (
	"math"
	"math/bits"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/dist"
	"github.com/metappl/metappl/internal/engine"
	"github.com/metappl/metappl/internal/ir"
	"github.com/metappl/metappl/internal/proc"
	"github.com/metappl/metappl/internal/vec"
)

// columnGuide is a Guide for one flat graph, batched over particles.
type columnGuide struct {
	*Guide
	graph *ir.Graph
	// site is the latent that each node draws, or -1.
	site []int
	// reads lists, for each Sample that the network draws, the earlier ones that
	// it is shown.
	reads map[ir.ID][]ir.ID
}

// Plan returns the column form of the guide.
func (g *Guide) Plan(bound *ir.Graph) *engine.Plan {
	flat, err := bound.Flat()
	if err != nil {
		return nil
	}
	c := &columnGuide{Guide: g, graph: flat, site: g.net.nodeSites(flat), reads: map[ir.ID][]ir.ID{}}
	drawn := map[int]ir.ID{}
	for id, i := range c.site {
		if i < 0 {
			continue
		}
		if g.relevant[i] != nil {
			var reads []ir.ID
			for _, j := range g.relevant[i] {
				if earlier, ok := drawn[j]; ok {
					reads = append(reads, earlier)
				}
			}
			c.reads[ir.ID(id)] = reads
		}
		drawn[i] = ir.ID(id)
	}
	return engine.Compile(flat, c)
}

func (c *columnGuide) Reads(id ir.ID) []ir.ID { return c.reads[id] }

func (c *columnGuide) NewDrawer() engine.Drawer {
	return &drawer{columnGuide: c, groupOf: map[uint64]int{}}
}

// drawer keeps nothing from one site to the next, since SMC reorders particles.
type drawer struct {
	*columnGuide
	keys          []uint64
	groupOf       map[uint64]int
	groups        []int // of each particle
	leaders       []int // the first particle of each group
	outputs, exps []float32
	params        []float64
	proposals     []remembered
}

// remembered is a proposal with its log probabilities of some recent values, which
// would otherwise be most of a discrete model's work.
type remembered struct {
	proposal
	recent [8]struct {
		x, logProb float64
		set        bool
	}
}

func (q *remembered) logProb(x float64) float64 {
	slot := &q.recent[uint(int(x))%uint(len(q.recent))]
	if !slot.set || slot.x != x {
		slot.x, slot.logProb, slot.set = x, q.LogProb(x), true
	}
	return slot.logProb
}

func (d *drawer) Draw(m *engine.Machine, id ir.ID, x []float64, given bool) bool {
	earlier, ok := d.reads[id]
	if !ok {
		return false
	}
	sites := d.net.arch.Sites
	node, s := &d.graph.Nodes[id], &sites[d.site[id]]
	d.group(m, earlier, node.Args)
	rows, width, arity := len(d.leaders), s.outputs(), len(node.Args)
	d.outputs, d.exps = sized(d.outputs, rows*width), sized(d.exps, rows*width)
	outputs, exps := matrix(d.outputs, rows, width), matrix(d.exps, rows, width)
	if err := d.net.forward(outputs, s.output, func(in vec.Matrix32) {
		for _, j := range d.relevant[d.site[id]] {
			sites[j].showValue(in.Row(0), d.values[j])
		}
		for row := 1; row < rows; row++ {
			copy(in.Row(row), in.Row(0))
		}
		for _, id := range earlier {
			column := m.Column(id)
			for row, i := range d.leaders {
				sites[d.site[id]].showValue(in.Row(row), column[i])
			}
		}
	}); err != nil {
		return false // the prior is slower, and as correct
	}
	vec.Exp32(d.exps, d.outputs)
	d.params, d.proposals = sized(d.params, rows*arity), sized(d.proposals, rows)
	for row, i := range d.leaders {
		params := d.params[row*arity:][:arity]
		for k, arg := range node.Args {
			params[k] = proc.At(m.Column(arg), i)
		}
		h := s.activate(exps.Row(row), outputs.Row(row))
		d.proposals[row] = remembered{proposal: newProposal(h, dist.New(node.Family, params...), d.defence)}
	}
	r := rand.New(&m.Rand)
	for i, row := range d.groups {
		if !given {
			x[i] = d.proposals[row].Sample(r)
		}
		m.LogQ[i] += d.proposals[row].logProb(x[i])
	}
	return true
}

// group puts together the particles whose values of the nodes hash alike, so that
// they share a row of the network. In a discrete model most do.
func (d *drawer) group(m *engine.Machine, nodes ...[]ir.ID) {
	const golden = 0x9e3779b97f4a7c15
	d.keys, d.groups, d.leaders = sized(d.keys, m.Len()), sized(d.groups, m.Len()), d.leaders[:0]
	clear(d.keys)
	clear(d.groupOf)
	for _, ids := range nodes {
		for _, id := range ids {
			if column := m.Column(id); len(column) > 1 {
				for i, x := range column {
					hi, lo := bits.Mul64((d.keys[i]+golden)^math.Float64bits(x), golden)
					d.keys[i] = hi ^ lo
				}
			}
		}
	}
	for i, key := range d.keys {
		row, ok := d.groupOf[key]
		if !ok {
			row = len(d.leaders)
			d.groupOf[key], d.leaders = row, append(d.leaders, i)
		}
		d.groups[i] = row
	}
}
