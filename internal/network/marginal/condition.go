package marginal

import (
	"context"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/ppl"
)

// condition returns the model with the evidence observed. values holds the same
// evidence by site.
func (n *Net) condition(model ppl.Model, evidence map[string]float64, values []float64) (ppl.Model, error) {
	if p, ok := model.(*ppl.Program); ok {
		return p.Condition(evidence)
	}
	if len(evidence) == 0 {
		return model, nil
	}
	c := &conditioned{model: model, evidence: map[ppl.Site]finding{}}
	for address, i := range n.addresses {
		if x := values[i]; !math.IsNaN(x) {
			_, isAtom := slices.BinarySearch(n.arch.Sites[i].Atoms, x)
			c.evidence[address] = finding{n.arch.Sites[i].Name, x, isAtom}
		}
	}
	return c, nil
}

// conditioned is a model some of whose choices have become observations.
type conditioned struct {
	model    ppl.Model
	evidence map[ppl.Site]finding
}

type finding struct {
	name  string
	value float64
	// atom means that some runs give the value with positive probability. A
	// density is nothing beside that, so a continuous prior cannot explain it.
	atom bool
}

// Run gives weight zero to a run that lacks a site of the evidence.
func (c *conditioned) Run(ctx context.Context, h ppl.Handler) (err error) {
	defer fault.Recover(&err)
	if h.Sample == nil {
		return c.model.Run(ctx, h)
	}
	ruleOut := func(site ppl.Site) error {
		if h.Factor == nil {
			return nil
		}
		return h.Factor(site, math.Inf(-1))
	}
	inner, met := h, 0
	inner.Sample = func(site ppl.Site, prior ppl.Dist) (x float64, err error) {
		found, ok := c.evidence[site]
		if !ok {
			return h.Sample(site, prior)
		}
		met++
		if h.Record != nil {
			h.Record(found.name, found.value)
		}
		if found.atom && !prior.Discrete() {
			err = ruleOut(site)
		} else if h.Observe != nil {
			err = h.Observe(site, prior, found.value)
		}
		return found.value, err
	}
	if err := c.model.Run(ctx, inner); err != nil || met == len(c.evidence) {
		return err
	}
	return ruleOut(ppl.Site{Label: "evidence on a site that the run lacks"})
}
