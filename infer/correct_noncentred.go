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
	if r.noncentred != nil {
		return r.noncentred, nil
	}
	cfg := r.cfg
	cfg.Network, cfg.Seed = nil, r.seed()
	cfg.Progress = func(a Attempt) {
		a.Noncentred = true
		r.record(a)
	}
	r.noncentred, err = newRun(r.ctx, (*ppl.Program)(program.FromGraph(noncentre.Of(r.graph))), cfg)
	if err == nil && slices.Contains(r.taken, weighNested) {
		// Nesting comes to the same in either form.
		r.noncentred.taken = append(r.noncentred.taken, weighNested)
	}
	return r.noncentred, err
}

// chooseForm finds whether the data say little of some centred array, which then has a funnel as it is written. The sd of a
// standard latent shows how much is left of its prior.
func (r *run) chooseForm() (*answer, error) {
	// The approximation understates an sd, and a short array's funnel is the worse, since it says less of its scale.
	const weakSD, shortWeakSD, short = 0.45, 0.2, 100
	inner, err := r.inNoncentredForm()
	if err != nil {
		return nil, err
	}
	inner.take(fitMeanField)
	sds := map[string][]float64{}
	for id, n := range r.graph.Nodes {
		if inner.meanField != nil && noncentre.Centred(r.graph, &n) {
			sds[n.Name.Base] = append(sds[n.Name.Base], inner.meanField.SD[n.Slot:][:r.graph.Rows(ir.ID(id))]...)
		}
	}
	for _, own := range sds {
		slices.Sort(own)
		median := own[len(own)/2]
		r.facts.weak = r.facts.weak || median > weakSD || median > shortWeakSD && len(own) < short
	}
	return nil, nil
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
