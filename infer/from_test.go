package infer

import (
	"bytes"
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/method/simplify"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func TestFromIsUsedOrDroppedAndNeverWrong(t *testing.T) {
	// The data give the square of a, so it has two modes, and the prior gives one about four times the other's mass.
	const rows = 1500
	r, x, y := rand.New(rand.NewPCG(1, 2)), make([]float64, rows), make([]bool, rows)
	for i := range x {
		x[i] = r.NormFloat64()
		y[i] = r.Float64() < 1/(1+math.Exp(-x[i]))
	}
	model := must(ppl.Parse("data x, y; a ~ normal(0.7, 1); for i in range(len(y)) { obs(bernoulli_logit(a * a * x[i]), y[i]) }"))
	grid := floats.Span(make([]float64, 300), -1.5, 1.5)
	weights := make([]float64, len(grid))
	for k, a := range grid {
		weights[k] = -(a - 0.7) * (a - 0.7) / 2
		for i := range x {
			weights[k] -= math.Log1p(math.Exp(a * a * x[i] * map[bool]float64{true: -1, false: 1}[y[i]]))
		}
	}
	top := slices.Max(weights)
	for k := range weights {
		weights[k] = math.Exp(weights[k] - top)
	}
	mean, sd := stat.PopMeanStdDev(grid, weights)

	before := must(Posterior(t.Context(), must(model.Bind(ppl.Data{"x": x[15:], "y": y[15:]})), Config{})).Draws
	var file bytes.Buffer
	if err := before.WriteCSV(&file); err != nil {
		t.Fatal(err)
	}
	around := func(name string, centre, spread float64) *sampler.Draws {
		values := make([]float64, 1000)
		for i := range values {
			values[i] = centre + spread*r.NormFloat64()
		}
		return must(sampler.NewDraws(sampler.Table{Names: []string{name}, Columns: [][]float64{values}}))
	}
	now := must(model.Bind(ppl.Data{"x": x, "y": y}))
	for name, c := range map[string]struct {
		from *sampler.Draws
		used bool
	}{
		"fresh": {before, true}, "a file": {must(sampler.ReadCSV(&file, sampler.ReadOptions{})), true},
		"one mode": {around("a", -1, 0.03), false}, "far": {around("a", 300, 1), false}, "constant": {around("a", 1, 0), false},
		"NaN": {around("a", math.NaN(), 1), false}, "another model": {around("b", 1, 1), false}, "empty": {new(sampler.Draws), false},
	} {
		result, err := Posterior(t.Context(), now, Config{From: c.from, Seed: 1})
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		a := must(result.Draws.Var("a"))
		if math.Abs(a.Mean()-mean) > 0.16*sd || math.Abs(a.SD()/sd-1) > 0.15 || result.Attempts[0].Updated != c.used {
			t.Errorf("%s: a is %.3f ± %.3f, want %.3f ± %.3f, after %v", name, a.Mean(), a.SD(), mean, sd, result.Attempts)
		}
	}
}

func TestFromFollowsLabelsAndFillsInNewGroups(t *testing.T) {
	model := must(ppl.Parse(`data g: category, y; s ~ gamma(2, 1)
		for j in range(levels(g)) { a[j] ~ normal(0, s) }
		for i in range(len(y)) { obs(normal(a[g[i]], 0.1), y[i]) }`))
	before := must(Posterior(t.Context(), must(model.Bind(ppl.Data{"g": []string{"b", "c"}, "y": []int{2, -3}})), Config{})).Draws
	g := must((*program.Program)(must(model.Bind(ppl.Data{"g": []string{"a", "b", "c"}, "y": []int{9, 2, -3}}))).Graph())
	e := newEarlier(before, g)
	latents := e.latents(t.Context(), g, 1)
	for slot, want := range map[int]float64{1: 0, 2: 2, 3: -3} {
		if got := stat.Quantile(0.5, stat.Empirical, slices.Sorted(slices.Values(latents[slot])), nil); math.Abs(got-want) > 0.5 {
			t.Errorf("%s starts near %v, want %v", g.Labels.Alias(g.LatentNames()[slot]), got, want)
		}
	}
	for _, name := range []string{"stretched log s", "stretched logit s"} {
		values := []float64{1e-200, 1e-5, 0.3, 0.999}
		back := simplify.Unstretched(name, simplify.Stretched(name, func(string) []float64 { return slices.Clone(values) }))
		if floats.Div(back, values); floats.Distance(back, []float64{1, 1, 1, 1}, 1) > 1e-6 {
			t.Errorf("%s comes back times %v", name, back)
		}
	}
}

func TestMaxMCSE(t *testing.T) {
	// The likelihood is a normal's, written so that no algebra sees it: x is 1 ± sqrt(1/2).
	p := must(ppl.Parse("x ~ normal(0, 1); factor(-square(sinh(asinh(x)) - 2) / 2); over := [x > 1, x > 2]; never := x > 9; wild := exp(x^4)"))
	posterior := distuv.Normal{Mu: 1, Sigma: math.Sqrt(0.5)}
	var errs []float64
	for seed := range uint64(20) {
		result := must(Posterior(t.Context(), p, Config{MaxMCSE: map[string]float64{"over": 0.004, "x": 1}, Seed: seed}))
		for k, v := range must(result.Draws.Array("over")) {
			errs = append(errs, v.Mean()-posterior.Survival(float64(k+1)))
			if v.MCSE() > 0.004 || result.Report.ESS > 60_000 || !result.Report.OK() {
				t.Errorf("%s has an MCSE of %v, at an ESS of %.0f", v.Name(), v.MCSE(), result.Report.ESS)
			}
		}
	}
	if rms := floats.Norm(errs, 2) / math.Sqrt(float64(len(errs))); rms > 0.005 {
		t.Errorf("the errors are about %v", rms)
	}
	for goal, holds := range map[float64]func(ess float64) bool{
		0.1: func(ess float64) bool { return ess < 1000 }, 0.0005: func(ess float64) bool { return ess >= 2000 },
	} {
		if result := must(Posterior(t.Context(), p, Config{MaxMCSE: map[string]float64{"never": goal}})); !holds(result.Report.ESS) {
			t.Errorf("an event that no draw shows was taken to within %v at an ESS of %.0f", goal, result.Report.ESS)
		}
	}
	exact := must(ppl.Parse("x ~ normal(0, 1); obs(normal(x, 1), 2)"))
	if result := must(Posterior(t.Context(), exact, Config{MaxMCSE: map[string]float64{"x": 1e-12}})); len(result.Attempts) != 1 {
		t.Errorf("an exact mean took %v", result.Attempts)
	}
	for _, c := range []struct {
		name    string
		goal    float64
		want    error
		problem diag.Problem
	}{
		{"y", 1, sampler.ErrNoVariable, ""}, {"wild", 1, ErrUnreliable, diag.NoSD}, {"x", 1e-9, ppl.ErrLimit, diag.LowESS},
		{"x", 2e-3, context.Canceled, diag.LowESS},
	} {
		cfg := Config{MaxMCSE: map[string]float64{c.name: c.goal}}
		ctx, cancel := context.WithCancel(t.Context())
		if c.want == context.Canceled {
			cfg.Progress = func(Attempt) { cancel() }
		}
		result, err := Posterior(ctx, p, cfg)
		cancel()
		if !errors.Is(err, c.want) || c.problem != "" && (!result.Report.Has(c.problem) || result.Report.OK()) {
			t.Errorf("%s to within %v: %v", c.name, c.goal, err)
		}
	}
	if _, err := Posterior(t.Context(), p, Config{MaxMCSE: map[string]float64{"x": 0}}); err == nil || !strings.Contains(err.Error(), "positive") {
		t.Errorf("a goal of 0: %v", err)
	}
}
