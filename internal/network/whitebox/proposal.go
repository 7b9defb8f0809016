package whitebox

import (
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// proposal draws each latent of one program from its normal in an Answer.
type proposal struct {
	graph *ir.Graph
	plan  *engine.Plan
	guide
}

// Proposal returns a as a proposal for the bound program g that it answers.
func (a Answer) Proposal(g *ir.Graph) (sampler.Proposal, error) {
	flat, err := g.Flat()
	if err != nil {
		return nil, err
	}
	q := &proposal{graph: g, guide: guide{a, flat.Nodes}}
	q.plan = engine.Compile(flat, &q.guide)
	return q, nil
}

// Propose leaves a site to its prior unless the program has a latent of that
// name, and the prior is normal as that latent's is.
func (q *proposal) Propose(site ppl.Site, prior ppl.Dist, _ sampler.History) sampler.Distribution {
	slot, family := slices.Index(q.graph.LatentNames(), site.String()), dist.Dist(prior).Family()
	if slot < 0 || family != dist.Normal && family != dist.NormalVar {
		return prior
	}
	return ppl.Normal(q.answer.Mean[slot], q.answer.SD[slot])
}

// Plan implements engine.Guided.
func (q *proposal) Plan(g *ir.Graph) *engine.Plan {
	if g != q.graph {
		return nil
	}
	return q.plan
}

// guide is an Answer on the column engine. It needs no working memory.
type guide struct {
	answer Answer
	nodes  []ir.Node
}

func (*guide) Reads(ir.ID) []ir.ID { return nil }

func (g *guide) NewDrawer() engine.Drawer { return g }

func (g *guide) Draw(m *engine.Machine, id ir.ID, x []float64, given bool) bool {
	slot := g.nodes[id].Slot
	mean, sd := g.answer.Mean[slot:slot+1], g.answer.SD[slot:slot+1]
	if !given {
		m.Rand.NormalAffine(x, mean, sd)
	}
	vec.AddNormalLogProb(m.LogQ, x, mean, sd)
	return true
}
