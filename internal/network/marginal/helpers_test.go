package marginal_test

import (
	"math"
	"testing"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/bayesnet"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
)

type (
	config = meta.MarginaliserConfig
	values = map[string]float64
)

var (
	// untrained leaves the weights as they were drawn.
	untrained = config{Steps: 1, Rate: 1e-30, Runs: 4096}
	brief     = config{Steps: 600, Batch: 128, Depth: 2, Width: 32, Runs: 1 << 15}
)

// must is for calls that only a mistake in a test can make fail.
func must[T any](x T, err error) T {
	if err != nil {
		panic(err)
	}
	return x
}

func program(text string) *ppl.Program { return must(ppl.Parse(text)) }

func expr(text string) *ppl.Expr { return must(ppl.ParseExpr(text)) }

func train(t testing.TB, model ppl.Model, cfg config) *infer.Marginaliser {
	t.Helper()
	cfg.Workers = max(cfg.Workers, 1)
	m, err := meta.TrainMarginaliser(t.Context(), model, cfg)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s is %.5g, want %.5g ± %.2g", what, got, want, tolerance)
	}
}

var (
	sprinkler     = must(bayesnet.Sprinkler().Program())
	sprinklerExpr = expr(`(let [cloudy (sample (flip 0.5)) sprinkler (sample (flip (if cloudy 0.1 0.5)))
		rain (sample (flip (if cloudy 0.8 0.2)))
		wet (sample (flip (cond (and sprinkler rain) 0.99 (or sprinkler rain) 0.9 :else 0)))] (and rain wet))`)
	sprinklerFunc = ppl.Func(func(r *ppl.Run) {
		cloudy := r.Sample("cloudy", ppl.Bernoulli(0.5))
		causes := r.Sample("sprinkler", ppl.Bernoulli(0.5-0.4*cloudy)) + r.Sample("rain", ppl.Bernoulli(0.2+0.6*cloudy))
		r.Sample("wet", ppl.Bernoulli(1-math.Pow(0.1, causes)))
	})
	// In switching, x is Bernoulli on some runs and normal on others.
	switching = ppl.Func(func(r *ppl.Run) {
		prior := ppl.Normal(3, 1)
		if r.Sample("coin", ppl.Bernoulli(0.4)) == 1 {
			prior = ppl.Bernoulli(0.25)
		}
		r.Sample("y", ppl.Normal(r.Sample("x", prior), 1))
	})
	// In optional, only some runs have the site x#1.
	optional = ppl.Func(func(r *ppl.Run) {
		if r.Sample("x", ppl.Bernoulli(0.3)) == 1 {
			r.Sample("x", ppl.Bernoulli(0.8))
		}
	})
)
