package engine

import (
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/proc"
)

// Impatient returns a Density whose differential equations fail where they need more than so many times the
// steps that they take at u. It is d itself if there are none.
func (d *Density) Impatient(u []float64, times int) *Density {
	if d.graph.Find(func(n *ir.Node) bool { return n.Op == ir.Apply }) == nil {
		return d
	}
	d.At(u)
	steps := map[*proc.Proc]int{}
	note := func(c *command) {
		if c != nil && c.Node.Op == ir.Apply {
			steps[c.Node.Proc] = max(steps[c.Node.Proc], c.Node.Proc.Many.Steps(c.Rows, c.Args))
		}
	}
	for _, s := range d.steps {
		note(s.command)
	}
	for _, t := range d.tiles {
		t.run(false) // they share their memory
		for _, c := range t.steps {
			note(c)
		}
	}
	limited := map[*proc.Proc]*proc.Proc{}
	for p, taken := range steps {
		limited[p] = p.Many.Limited(times * taken)
	}
	g, _ := d.graph.Prune(func(ir.ID, *ir.Node) bool { return true })
	for i := range g.Nodes {
		if n := &g.Nodes[i]; limited[n.Proc] != nil {
			n.Proc = limited[n.Proc]
		}
	}
	return compile(g, ir.Scoring)
}
