package sampler

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/metappl/metappl/ppl"
)

func TestPredictiveDraws(t *testing.T) {
	// The posterior of b is normal with mean 1.4 and variance 1/10.
	p := bindText(t, "data x, y; b ~ N(0, 0.2); for i in range(len(x)) { obs(N(b * x[i], 1), y[i]) }", ppl.Data{"x": []int{1, 2}, "y": []int{4, 5}})
	must := func(d *Draws, err error) *Draws {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return d
	}
	prior := must(PriorPredictive(t.Context(), p, PredictiveConfig{Samples: 20_000}))
	wantMoments(t, prior, prior.ESS(), "y[1]", 0, math.Sqrt(1.8))

	weighted := must(Importance(t.Context(), p, ImportanceConfig{Samples: 400_000}))
	chains := must(NUTS(t.Context(), p, NUTSConfig{}))
	for _, posterior := range []*Draws{weighted, chains} {
		ess := posterior.ESS() / 3
		wantMoments(t, must(Predictive(t.Context(), p, posterior, PredictiveConfig{})), ess, "y[1]", 2.8, math.Sqrt(1.4))
		fresh := must(Predictive(t.Context(), p, posterior, PredictiveConfig{Data: ppl.Data{"x": []int{0, 0, 10}}}))
		wantMoments(t, fresh, ess, "y[2]", 14, math.Sqrt(11))

		pointwise := must(LogLikelihood(t.Context(), p, posterior, PredictiveConfig{}))
		b := variableOf(t, posterior, "b").Values()[9]
		got, want := variableOf(t, pointwise, "y[1]").Values()[9], distuv.Normal{Mu: 2 * b, Sigma: 1}.LogProb(5)
		if math.Abs(got-want) > 1e-12 || !slices.Equal(pointwise.Names(), []string{"y[0]", "y[1]"}) || pointwise.Chains() != posterior.Chains() {
			t.Errorf("log likelihood %v, want %v; names %v", got, want, pointwise.Names())
		}
	}
	if _, err := Predictive(t.Context(), bindText(t, "c ~ N(0, 1)", nil), chains, PredictiveConfig{}); !errors.Is(err, ErrNoVariable) {
		t.Errorf("draws of another program gave %v", err)
	}
}

func TestPredictiveKeepsAConditionedValueAndDrawsNewGroups(t *testing.T) {
	p, err := bindText(t, "data n; s ~ gamma(1, 1); mu ~ N(0, 1); for j in range(n) { a[j] ~ normal(mu, s); obs(N(a[j], 1), 0) }", ppl.Data{"n": 0}).Condition(map[string]float64{"s": 3})
	if err != nil {
		t.Fatal(err)
	}
	posterior, err := Importance(t.Context(), p, ImportanceConfig{})
	if err != nil {
		t.Fatal(err)
	}
	d, err := Predictive(t.Context(), p, posterior, PredictiveConfig{Data: ppl.Data{"n": 2}})
	if err != nil {
		t.Fatal(err)
	}
	wantMoments(t, d, d.ESS(), "obs.1[1]", 0, math.Sqrt(11))
}

func sure[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestPredictiveHasItsOwnRandomNumbers(t *testing.T) {
	for _, c := range []struct {
		source   string
		mean, sd float64
	}{
		{"p ~ uniform(0, 1); y ~ bernoulli(p) -> 1", 2.0 / 3, math.Sqrt(2.0 / 9)},
		{"mu ~ normal(0, 1); y ~ normal(mu, 1) -> 0", 0, math.Sqrt(1.5)},
	} {
		p := bindText(t, c.source, nil)
		for _, posterior := range []*Draws{sure(Importance(t.Context(), p, ImportanceConfig{})), sure(SMC(t.Context(), p, SMCConfig{}))} {
			d := sure(Predictive(t.Context(), p, posterior, PredictiveConfig{}))
			wantMoments(t, d, d.ESS(), "y", c.mean, c.sd)
		}
	}
	p := bindText(t, "mu ~ normal(0, 1); y ~ normal(mu, 1) -> 0", nil)
	prior := sure(PriorPredictive(t.Context(), bindText(t, "mu ~ normal(0, 1)", nil), PredictiveConfig{Samples: 10_000}))
	wantMoments(t, sure(Predictive(t.Context(), p, prior, PredictiveConfig{})), 10_000, "y", 0, math.Sqrt2)
}

func TestFreshLatentsBelongToNewRows(t *testing.T) {
	for _, row := range []string{
		"e[i] ~ normal(0, 3); obs(normal(b * x[i] + e[i], 1), y[i])",
		"e ~ normal(0, 3); obs(normal(b * x[i] + e, 1), y[i])",
		"e[i] ~ N(0, 5); f[i] ~ normal(e[i], 2); obs(normal(b * x[i] + f[i], 1), y[i])",
	} {
		p := bindText(t, "data x, y; b ~ normal(0, 1); for i in range(len(x)) { "+row+" }", ppl.Data{"x": []int{0, 0}, "y": []int{5, -5}})
		posterior := sure(NUTS(t.Context(), p, NUTSConfig{}))
		cfg := PredictiveConfig{Data: ppl.Data{"x": []int{0, 0, 0}, "y": []int{1, 1, 1}}}
		wantMoments(t, sure(Predictive(t.Context(), p, posterior, cfg)), 500, "y[0]", 4.5, math.Sqrt(1.9))
		if _, err := LogLikelihood(t.Context(), p, posterior, cfg); !errors.Is(err, ErrNoVariable) || !strings.Contains(err.Error(), "Fresh") {
			t.Errorf("%s: scoring a row without its latent gave %v", row, err)
		}
		cfg.Fresh = []string{"e"}
		for _, name := range []string{"y[0]", "y[1]", "y[2]"} {
			wantMoments(t, sure(Predictive(t.Context(), p, posterior, cfg)), 4000, name, 0, math.Sqrt(10))
			got := logMeanExp(variableOf(t, sure(LogLikelihood(t.Context(), p, posterior, cfg)), name).Values())
			if want := (distuv.Normal{Sigma: math.Sqrt(10)}).LogProb(1); math.Abs(got-want) > 0.1 {
				t.Errorf("%s: %s has log predictive density %v, want %v", row, name, got, want)
			}
		}
		for _, cfg := range []PredictiveConfig{{Fresh: []string{"E"}}, {Fresh: []string{"e[7]"}}, {Keep: []string{"b"}}, {Keep: []string{"x"}}} {
			if _, err := Predictive(t.Context(), p, posterior, cfg); err == nil {
				t.Errorf("%s: %+v is accepted", row, cfg)
			}
		}
	}
}

func TestSummariesAreKeptOrWarnedOf(t *testing.T) {
	const mean = "sum(x[i] for i in range(len(x))) / len(x)"
	for _, c := range []struct{ summary, centred, warning string }{
		{"m := " + mean, "x[i] - m", "m has changed"},
		{"n := len(x); total := sum(x[i] for i in range(n)); m := total / n", "x[i] - m", "m has changed"},
		{"m := x[0]", "x[i] - m", "m has changed"},
		{"m := [0, " + mean + "]", "x[i] - m[1]", "m has changed"},
		{"for k in range(2) { m[k] := k * " + mean + " }; for i in range(len(x)) { c[i] := x[i] - m[1] }", "c[i]", "m has changed"},
		{"m := 0", "x[i] - sum(x[k] for k in range(len(x))) / len(x)", "The summary of the data on line 1"},
		{"m := mean(x); c := x - m", "c[i]", "m has changed"},
		{"m := max(x); c := [x[k] - m for k in range(len(x))]", "c[i]", "m has changed"},
		{"c := x - mean(x)", "c[i]", "The summary of the data"},
		{"fn centred(v) { return v - mean(v) }; c := centred(x)", "c[i]", "The summary of the data"},
		{"c := max(x, 0) * len(x) / len(x)", "c[i]", ""},
		{"m := len(x)", "sum(x[i] / 2 for k in range(2))", ""},
	} {
		source := "data x, y; " + c.summary + "; a ~ flat(); b ~ flat(); for i in range(len(x)) { obs(normal(a + b * (" + c.centred + "), 0.1), y[i]) }"
		p := bindText(t, source, ppl.Data{"x": []int{1, 2, 3}, "y": []int{1, 2, 3}})
		posterior := sure(NUTS(t.Context(), p, NUTSConfig{Samples: 300}))
		if d := sure(Predictive(t.Context(), p, posterior, PredictiveConfig{Data: ppl.Data{"x": []int{1, 2, 3}}})); d.Warnings() != nil {
			t.Errorf("%s: the same rows give %q", c.summary, d.Warnings())
		}
		cfg := PredictiveConfig{Data: ppl.Data{"x": []int{10}, "y": []int{10}}}
		for _, d := range []*Draws{sure(Predictive(t.Context(), p, posterior, cfg)), sure(LogLikelihood(t.Context(), p, posterior, cfg))} {
			if got := d.Warnings(); len(got) != min(len(c.warning), 1) || !strings.Contains(strings.Join(got, ""), c.warning) {
				t.Errorf("%s: the warnings are %q, want %q", c.summary, got, c.warning)
			}
		}
		if !strings.HasPrefix(c.warning, "m ") {
			continue
		}
		meant := sure(Predictive(t.Context(), p, posterior, PredictiveConfig{Data: cfg.Data, Fresh: []string{"m"}}))
		cfg.Keep = []string{"m"}
		kept, scored := sure(Predictive(t.Context(), p, posterior, cfg)), sure(LogLikelihood(t.Context(), p, posterior, cfg))
		wantMoments(t, kept, 300, "y[0]", 10, 0.1*math.Sqrt(1+1.0/3+32))
		if density := logMeanExp(variableOf(t, scored, "y[0]").Values()); math.Abs(density+0.37) > 0.4 {
			t.Errorf("%s: the log predictive density is %v, want -0.37", c.summary, density)
		}
		if got := slices.Concat(meant.Warnings(), kept.Warnings(), scored.Warnings()); got != nil {
			t.Errorf("%s: the warnings are %q", c.summary, got)
		}
	}
}

func TestFactorsAreWarnedOf(t *testing.T) {
	p := bindText(t, "mu ~ normal(0, 1)\nfactor(logpdf(normal(mu, 1), 2))", nil)
	prior := sure(PriorPredictive(t.Context(), p, PredictiveConfig{}))
	for _, d := range []*Draws{prior, sure(Predictive(t.Context(), p, prior, PredictiveConfig{}))} {
		if got := strings.Join(d.Warnings(), " "); !strings.Contains(got, "line 2") || !strings.Contains(got, "nothing to predict") {
			t.Errorf("the warnings are %q", got)
		}
	}
}
