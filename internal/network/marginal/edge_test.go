package marginal_test

import (
	"context"
	"math"
	"testing"

	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func TestAwkwardModelsGetFiniteAnswers(t *testing.T) {
	tiny := config{Steps: 20, Batch: 64, Depth: 1, Width: 16, Runs: 3000}
	for name, c := range map[string]struct {
		model ppl.Model
		cfg   config
	}{
		"one run":            {program("x ~ normal(0, 1); y ~ bernoulli(0.5)"), config{Steps: 5, Batch: 1, Runs: 1}},
		"certain sites":      {program("x ~ bernoulli(1); y ~ poisson(0); z ~ categorical(0, 1)"), tiny},
		"heavy tails":        {program("x ~ cauchy(0, 1e200); y ~ lognormal(0, 300)"), tiny},
		"piled at the ends":  {program("x ~ beta(0.01, 0.01); y ~ gamma(0.001, 1)"), tiny},
		"a narrow site":      {program("x ~ normal(1, 1e-15); y ~ normal(0, 1e-300)"), tiny},
		"huge counts":        {program("x ~ poisson(1e15); y ~ geometric(1e-9)"), tiny},
		"invalid parameters": {program("x ~ normal(0, 1); y ~ normal(0, x); w := 1 / (x > 0.5)"), tiny},
		"a plate with data": {
			must(program("data y; m ~ normal(0, 5); for i in range(3) { x[i] ~ normal(m, " +
				"1); obs(normal(x[i], 0.5), y[i]) }").Bind(ppl.Data{"y": []float64{1, 2, 3}})), tiny,
		},
		"a bounded loop": {ppl.Func(func(r *ppl.Run) {
			for i := 0; i < 60 && r.Sample("again", ppl.Bernoulli(0.5)) == 1; i++ {
				r.Record("passes", float64(i+1))
			}
		}), tiny},
	} {
		t.Run(name, func(t *testing.T) {
			m := train(t, c.model, c.cfg)
			for name, d := range must(m.Marginals(nil)) {
				for _, x := range []float64{d.Mean(), d.SD(), d.Quantile(0), d.Quantile(1), d.Prob(1), d.Presence()} {
					if math.IsNaN(x) || math.IsInf(x, 0) || d.Quantile(0.1) > d.Quantile(0.9) {
						t.Fatalf("%s has the summary %v, and the deciles %v and %v", name, x, d.Quantile(0.1), d.Quantile(0.9))
					}
				}
			}
			// A factor of zero makes the guide draw every site, and changes no answer.
			model := weighed{c.model}
			cfg := sampler.ImportanceConfig{Samples: 4000}
			want, _ := must(sampler.Importance(t.Context(), model, cfg)).LogEvidence()
			d := must(guided(t, train(t, model, c.cfg), model, nil, cfg))
			got, _ := d.LogEvidence()
			near(t, "the log evidence", got, want, 0.05+6/math.Sqrt(d.ESS()))
		})
	}
}

type weighed struct{ ppl.Model }

func (w weighed) Run(ctx context.Context, h ppl.Handler) error {
	if err := w.Model.Run(ctx, h); err != nil || h.Factor == nil {
		return err
	}
	return h.Factor(ppl.Site{Label: "nothing"}, 0)
}
