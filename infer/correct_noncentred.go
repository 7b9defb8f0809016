package infer

import (
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/graph/noncentre"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/method/table"
	"github.com/metappl/metappl/ppl"
)

// inNoncentredForm returns the run on the model without its funnels, which is made once.
func (r *run) inNoncentredForm() (_ *run, err error) {
	if r.noncentred == nil {
		r.noncentred, err = r.inForm(noncentre.Of(r.graph))
	}
	return r.noncentred, err
}

// inForm returns a run on a form of the model in which some latents are non-centred.
func (r *run) inForm(g *ir.Graph) (*run, error) {
	cfg := r.cfg
	cfg.Network, cfg.Seed = nil, r.seed()
	cfg.Progress = func(a Attempt) {
		a.Noncentred = true
		r.record(a)
	}
	inner, err := newRun(r.ctx, (*ppl.Program)(program.FromGraph(g)), cfg)
	if err != nil {
		return nil, err
	}
	// These come to the same in any form.
	for _, s := range []step{weighNested, chooseForm} {
		if slices.Contains(r.taken, s) {
			inner.taken = append(inner.taken, s)
		}
	}
	return inner, nil
}

// chooseForm makes non-centred the arrays of which the data say little, and leaves the others as they are. Either form has a
// funnel where the other suits. A standard latent's sd shows how much is left of its prior.
func (r *run) chooseForm() (*answer, error) {
	// The approximation understates an sd, and a short array's funnel is the worse, since it says less of its scale.
	const weakSD, shortWeakSD, short = 0.45, 0.2, 100
	inner, err := r.inNoncentredForm()
	if err != nil {
		return nil, err
	}
	inner.take(fitMeanField)
	if inner.meanField == nil {
		return nil, nil
	}
	sds := map[string][]float64{}
	for id, n := range r.graph.Nodes {
		if n.Op == ir.Sample {
			sds[n.Name.Base] = append(sds[n.Name.Base], inner.meanField.SD[n.Slot:][:r.graph.Rows(ir.ID(id))]...)
		}
	}
	for _, own := range sds {
		slices.Sort(own)
	}
	someStay := false
	mixed := noncentre.OfSome(r.graph, func(n *ir.Node) bool {
		own := sds[n.Name.Base]
		weak := own[len(own)/2] > weakSD || own[len(own)/2] > shortWeakSD && len(own) < short
		r.facts.weak, someStay = r.facts.weak || weak, someStay || !weak
		return weak
	})
	if r.facts.weak && someStay {
		r.noncentred, err = r.inForm(mixed)
	}
	return nil, err
}

// runNoncentred returns that run's best draws as the model's own. Their verdict stays that of the latents that
// were sampled.
func (r *run) runNoncentred() (*answer, error) {
	inner, err := r.inNoncentredForm()
	if err != nil {
		return nil, err
	}
	inner.follow()
	found := inner.best
	if found == nil || inner.fatal != nil {
		return nil, inner.fatal
	}
	d := found.draws
	t := table.Table{Rows: d.Len(), LogWeights: d.LogWeights(), Chains: d.Chains(), Stats: table.Stats(d.Stats())}
	t.LogEvidence, _ = d.LogEvidence()
	t.Columns, err = columnsOf(d, r.graph.LatentNames())
	if err != nil {
		return nil, err
	}
	a := newAnswer(r.draws(t))
	a.method, a.judged = found.method, found.judged
	if found.summarised {
		a.summarise(r.ctx)
	}
	a.report.ESS, a.report.RHat, a.report.Warnings = found.report.ESS, found.report.RHat, found.report.Warnings
	return a, r.ctx.Err()
}

// latentsOnly returns g without what its latents' priors do not need.
func latentsOnly(g *ir.Graph) *ir.Graph {
	latents, _ := g.Prune(func(_ ir.ID, n *ir.Node) bool { return n.Op == ir.Sample })
	return latents
}
