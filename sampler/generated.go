package sampler

import (
	"math"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/engine"
)

// nodes calls visit on each node that may be a derived variable, with its number of rows.
func (v *derivation) nodes(visit func(n *ir.Node, rows int)) {
	graphs := []*ir.Graph{v.graph}
	if v.graph.Generated != nil {
		// If there is an error, asking for one of its variables gives it.
		if generated, err := v.graph.Generated(); err == nil {
			graphs = append(graphs, generated)
		}
	}
	for _, g := range graphs {
		for i := range g.Nodes {
			visit(&g.Nodes[i], g.Rows(ir.ID(i)))
		}
	}
}

// generate computes an array of the program's generated quantities, if it has that one. An array
// that needs random numbers is computed with all the others, so that they agree.
func (v *derivation) generate(base string) error {
	generated, err := v.graph.Generated()
	if err != nil {
		return err
	}
	wanted := func(_ ir.ID, n *ir.Node) bool { return isDerived(n) && n.Name.Base == base }
	pruned, _ := generated.Prune(wanted)
	if pruned.Find(func(n *ir.Node) bool { return n.Op == ir.Sample && !n.Name.Variable }) != nil {
		wanted = func(_ ir.ID, n *ir.Node) bool { return isDerived(n) && !v.done[n.Name.Base] }
		pruned, _ = generated.Prune(wanted)
	}
	return v.read(pruned, wanted, func(g *ir.Graph, job *engine.Job) {
		job.Given, job.Seed = make([][]float64, g.Latents), v.draws.ownSeed()
		for slot, name := range generated.LatentNames() {
			if k, ok := v.draws.find(name); ok {
				job.Given[slot] = v.draws.columns[k]
			}
		}
	})
}

// ownSeed returns a seed that the draws determine, so that it differs when the sampler's does.
func (d *Draws) ownSeed() (seed uint64) {
	for _, column := range d.columns {
		seed = par.Split(seed^math.Float64bits(column[0]), d.n)
	}
	return seed
}
