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
	}
	return r.noncentred, err
}

// compareForms finds which form a normal approximation fits better, by their bounds on the evidence (Gorinova, Moore
// and Hoffman, "Automatic Reparameterisation of Probabilistic Programs"). Chains suffer more from a funnel's neck than from
// a correlation, which their metric can learn, so the written form must win clearly.
func (r *run) compareForms() (*answer, error) {
	const clearlyPerLatent = 0.05
	inner, err := r.inNoncentredForm()
	if err != nil || r.meanField == nil {
		return nil, err
	}
	inner.take(fitMeanField)
	margin := clearlyPerLatent * float64(r.facts.latents)
	r.facts.looser = inner.meanField != nil && inner.meanField.LogEvidence > r.meanField.LogEvidence-margin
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
