package marginal

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/dist"
	"github.com/metappl/metappl/internal/vec"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// Guide is the network as a sequential proposal. By the chain rule, the posterior
// of a site given the earlier ones is its marginal when they join the evidence.
type Guide struct {
	net      *Net
	evidence []float32 // as a row of inputs
	// The sites from horizon on come after all that weights a run, so their
	// priors are already their posteriors.
	horizon int
	defence float64
}

// Guide returns the model conditioned on the evidence, and a proposal for it.
func (n *Net) Guide(model ppl.Model, evidence map[string]float64) (ppl.Model, *Guide, error) {
	values, err := n.known(evidence)
	if err != nil {
		return nil, nil, err
	}
	if model, err = n.condition(model, evidence, values); err != nil {
		return nil, nil, err
	}
	// At most a fifth of the runs take any draw from a prior.
	g := &Guide{net: n, evidence: make([]float32, n.inputs), horizon: n.latents, defence: 0.2 / float64(n.latents+3)}
	n.show(g.evidence, values)
	if !n.arch.Weighted && !slices.ContainsFunc(n.arch.Sites[:n.latents], func(s Site) bool { return s.Optional }) {
		for g.horizon > 0 && math.IsNaN(values[g.horizon-1]) {
			g.horizon--
		}
	}
	return model, g, nil
}

// Propose makes one pass of the network for one run.
func (g *Guide) Propose(site ppl.Site, prior ppl.Dist, earlier sampler.History) sampler.Distribution {
	n := g.net
	i, ok := n.addresses[site]
	if !ok || i >= g.horizon || !dist.Dist(prior).Family().Proper() {
		return prior
	}
	s := &n.arch.Sites[i]
	outputs := make([]float32, 2*s.outputs())
	outputs, exps := outputs[:s.outputs()], outputs[s.outputs():]
	if err := n.forward(matrix(outputs, 1, len(outputs)), s.output, func(in vec.Matrix32) {
		copy(in.Data, g.evidence)
		for site, x := range earlier.Backward() {
			if j, ok := n.addresses[site]; ok {
				n.arch.Sites[j].showValue(in.Data, x)
			}
		}
	}); err != nil {
		return prior // which is slower, and as correct
	}
	vec.Exp32(exps, outputs)
	q := newProposal(s.activate(exps, outputs), dist.Dist(prior), g.defence)
	return &q
}
