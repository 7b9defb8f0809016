package marginal

import (
	"context"
	"slices"

	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// Guide is the network as a sequential proposal. By the chain rule, the posterior
// of a site given the earlier ones is its marginal when they join the evidence.
type Guide struct {
	net    *Net
	values []float64 // of each site under the evidence, or NaN
	// relevant lists, for each latent, the sites to show the network if their
	// values are known. It is nil where the prior is already the posterior.
	relevant [][]int
	defence  float64
}

// Guide returns the model conditioned on the evidence, and a proposal for it.
func (n *Net) Guide(model ppl.Model, evidence map[string]float64) (ppl.Model, *Guide, error) {
	values, err := n.known(evidence)
	if err != nil {
		return nil, nil, err
	}
	graph, err := flatGraph(context.Background(), model)
	if err != nil {
		return nil, nil, err
	}
	if model, err = n.condition(model, evidence, values); err != nil {
		return nil, nil, err
	}
	// At most a fifth of the runs take any draw from a prior.
	g := &Guide{net: n, values: values, defence: 0.2 / float64(n.latents+3)}
	if graph != nil {
		g.relevant = n.relevantInGraph(graph, values)
	} else {
		g.relevant = n.relevantInOrder(values)
	}
	return model, g, nil
}

// Guides reports whether the network, and not the prior, proposes a choice.
func (g *Guide) Guides(site ppl.Site, prior ppl.Dist) bool {
	i, ok := g.net.addresses[site]
	return ok && g.relevant[i] != nil && dist.Dist(prior).Family().Proper()
}

// Propose makes one pass of the network for one run.
func (g *Guide) Propose(site ppl.Site, prior ppl.Dist, earlier sampler.History) sampler.Distribution {
	if !g.Guides(site, prior) {
		return prior
	}
	n, i := g.net, g.net.addresses[site]
	s, values := &n.arch.Sites[i], slices.Clone(g.values)
	for site, x := range earlier.Backward() {
		if j, ok := n.addresses[site]; ok {
			values[j] = x
		}
	}
	outputs := make([]float32, 2*s.outputs())
	outputs, exps := outputs[:s.outputs()], outputs[s.outputs():]
	if err := n.forward(matrix(outputs, 1, len(outputs)), s.output, func(in vec.Matrix32) {
		for _, j := range g.relevant[i] {
			n.arch.Sites[j].showValue(in.Data, values[j])
		}
	}); err != nil {
		return prior // which is slower, and as correct
	}
	vec.Exp32(exps, outputs)
	q := newProposal(s.activate(exps, outputs), dist.Dist(prior), g.defence)
	return &q
}
