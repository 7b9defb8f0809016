package marginal

import (
	"math/rand/v2"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/internal/running/vec"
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
	return &drawer{columnGuide: c}
}

// drawer keeps nothing from one site to the next, since SMC reorders particles.
type drawer struct {
	*columnGuide
	pass
	params []float64
}

func (d *drawer) Draw(m *engine.Machine, id ir.ID, x []float64, given bool) bool {
	earlier, ok := d.reads[id]
	if !ok {
		return false
	}
	node := &d.graph.Nodes[id]
	d.begin(m.Len())
	d.tellColumns(m, earlier)
	d.tellColumns(m, node.Args)
	arity := len(node.Args)
	if !d.propose(d.Guide, d.site[id], func(in vec.Matrix32) {
		for _, id := range earlier {
			s, column := &d.net.arch.Sites[d.site[id]], m.Column(id)
			for row, i := range d.leaders {
				s.showValue(in.Row(row), column[i])
			}
		}
	}, func(row, i int) dist.Dist {
		if row == 0 {
			d.params = sized(d.params, len(d.leaders)*arity)
		}
		params := d.params[row*arity:][:arity]
		for k, arg := range node.Args {
			params[k] = proc.At(m.Column(arg), i)
		}
		return dist.New(node.Family, params...)
	}) {
		return false // the prior is slower, and as correct
	}
	r := rand.New(&m.Rand)
	for i, row := range d.groups {
		if !given {
			x[i] = d.proposals[row].Sample(r)
		}
		m.LogQ[i] += d.proposals[row].LogProb(x[i])
	}
	return true
}

// tellColumns tells the pass the values of those nodes that differ among particles.
func (d *drawer) tellColumns(m *engine.Machine, nodes []ir.ID) {
	for _, id := range nodes {
		if column := m.Column(id); len(column) > 1 {
			for i, x := range column {
				d.tell(i, x)
			}
		}
	}
}
