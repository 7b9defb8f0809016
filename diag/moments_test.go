package diag_test

import (
	"context"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func TestHeavyTailsGetACaution(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for name, c := range map[string]struct {
		draw    func() float64
		moments int
	}{
		"normal":          {r.NormFloat64, 2},
		"exponential":     {r.ExpFloat64, 2},
		"a rare event":    {func() float64 { return math.Floor(r.Float64() + 0.001) }, 2},
		"Pareto, 1.9":     {func() float64 { return math.Pow(r.Float64(), -1/1.9) }, 1},
		"Cauchy":          {func() float64 { return r.NormFloat64() / r.NormFloat64() }, 0},
		"exp of a square": {func() float64 { return math.Exp(math.Pow(r.NormFloat64(), 2)) }, 0},
	} {
		const runs = 40
		right := 0
		for range runs {
			report := diag.Check(drawsOfX(series(2000, func(int) float64 { return c.draw() }), nil, 0))
			moments := report.Variables[0].Moments
			if !report.OK() || report.Has(diag.NoMean) != (moments == 0) || report.Has(diag.NoSD) != (moments == 1) {
				t.Fatalf("%s: %v", name, report)
			}
			if moments == c.moments || c.moments == 1 && moments == 0 {
				right++
			}
		}
		if right < runs*8/10 {
			t.Errorf("%s: %d of %d samples have %d usable moments", name, right, runs, c.moments)
		}
	}
}

func TestDerivedVariablesDoNotDecideTheVerdict(t *testing.T) {
	// Only draws of negligible weight overflow in gap, but half of all are NaN in root.
	p := sure(ppl.Parse("x ~ normal(0, 1); gap := exp(x^2 / 8) - exp(x^2 / 8 - 1); root := sqrt(x)"))
	wide := sampler.ProposalMap(func(string, ppl.Dist) ppl.Dist { return ppl.Cauchy(0, 1) })
	d := sure(sampler.Importance(t.Context(), p, sampler.ImportanceConfig{Proposal: wide}))
	report := diag.Check(d)
	if !report.OK() || !strings.Contains(report.String(), "Note: root could not be computed") {
		t.Error(report)
	}
	gap := sure(d.Var("gap"))
	wantNear(t, "the mean of gap", gap.Mean(), (1-1/math.E)/math.Sqrt(0.75), 0.01)
	wantNear(t, "its sd", gap.SD(), (1-1/math.E)*math.Sqrt(math.Sqrt2-1/0.75), 0.02)
}

func TestAnArrayAsLongAsTheDataIsLeftOut(t *testing.T) {
	const source = "data x; b ~ normal(0, 1); twice := 2 * b; for i in range(len(x)) { m[i] := b * x[i] }"
	p := sure(sure(ppl.Parse(source)).Bind(ppl.Data{"x": series(500, func(i int) float64 { return float64(i) })}))
	d := sure(sampler.Importance(t.Context(), p, sampler.ImportanceConfig{Samples: 200}))
	if report := diag.Check(d); len(report.Variables) != 2 || !strings.Contains(report.String(), "elements of m are too many") {
		t.Error(report)
	}
	wantNear(t, "m[2]", sure(d.Var("m[2]")).Mean(), sure(d.Var("twice")).Mean(), 1e-12)
}

func TestRHatAllowsForTheNumberOfVariables(t *testing.T) {
	// Each variable's four chains are sound, and worth about 1,000 draws.
	r, table := rand.New(rand.NewPCG(1, 1)), sampler.Table{Chains: 4}
	for k := range 200 {
		x := r.NormFloat64()
		table.Names = append(table.Names, strings.Repeat("x", k+1))
		table.Columns = append(table.Columns, series(3000, func(int) float64 { x = 0.5*x + math.Sqrt(0.75)*r.NormFloat64(); return x }))
	}
	if report := diag.Check(sure(sampler.NewDraws(table))); !report.OK() {
		t.Error(report.Warnings)
	}
	for i := range 750 {
		table.Columns[7][i] += 0.7
	}
	d := sure(sampler.NewDraws(table))
	if report := diag.Check(d); !report.Has(diag.HighRHat) {
		t.Errorf("a shifted chain passed, with R-hat %v", report.RHat)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if report := diag.CheckContext(ctx, d); report.OK() || !report.Has(diag.Unfinished) {
		t.Errorf("with an ended context: %v", report)
	}
}

func TestLOOWarnsOfFactors(t *testing.T) {
	p := sure(ppl.Parse("mu ~ normal(0, 1); obs(normal(mu, 3), [1, 0, 2]); factor(logpdf(normal(mu, 100), 2))"))
	d := sure(sampler.Importance(t.Context(), p, sampler.ImportanceConfig{}))
	if cv := sure(diag.LOO(t.Context(), p, d, diag.LOOConfig{})); cv.OK() || cv.Warnings[0].Problem != diag.Unpredicted {
		t.Error(cv)
	}
	if report := diag.Check(sure(sampler.Predictive(t.Context(), p, d, sampler.PredictiveConfig{}))); !report.Has(diag.Unpredicted) {
		t.Error(report)
	}
}
