package infer_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/known"
	"github.com/metappl/metappl/ppl"
)

func withData(t testing.TB, source string, data ppl.Data) *ppl.Program {
	t.Helper()
	p, err := parse(t, source).Bind(data)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

const hierarchy = "; for j in range(len(y)) { t[j] ~ normal(0, tau); obs(normal(t[j], 1), y[j]) }"

func TestMassInTheTailsIsFound(t *testing.T) {
	const overflowing = `for v in range(2) { m[v] ~ normal(3, 1) }; sigma ~ halfnormal(0.5)
		obs(lognormal(m[0], sigma), [12, 30, 25, 8, 41, 19]); obs(lognormal(m[1], sigma), [22, 35, 15, 60, 28, 17])
		lift := exp(m[1] + sigma^2 / 2) - exp(m[0] + sigma^2 / 2)`
	far := ppl.Func(func(r *ppl.Run) { r.Observe("y", ppl.Normal(math.Exp(3*r.Sample("x", ppl.Normal(0, 1))-12), 1), 10) })
	for _, c := range []struct {
		kind, name string
		model      ppl.Model
		want       known.Moments
	}{
		{"a vague scale", "tau",
			withData(t, "data y; tau ~ gamma(0.001, 0.001)"+hierarchy, ppl.Data{"y": []float64{-2.1, -2.7, -3.4, 1, 2.1}}),
			known.Moments{Mean: 1.59375, SD: 1.545}},
		{"a derived variable that overflows", "lift", parse(t, overflowing), known.Moments{Mean: 7.75735, SD: 10.06}},
		{"a far region", "x", parse(t, "x ~ normal(0, 1); obs(logistic(exp(5 * x - 25), 0.3), 10)"),
			known.Moments{Mean: 5.459, SD: 0.016}},
		{"a far region of a Func", "x", far, known.Moments{Mean: 4.757, SD: 0.035}},
		{"a far region and an idle latent", "x", parse(t,
			"x ~ normal(0, 1); z ~ bernoulli(0.5); obs(normal(exp(3 * x - 12), 1), 10)"),
			known.Moments{Mean: 4.757, SD: 0.035}},
		{"a count far above its prior", "n", parse(t, "n ~ poisson(100); obs(binomial(n, 0.5), 150)"),
			known.Moments{Mean: 200, SD: 7.07}},
		{"a peak within a plateau", "x", parse(t, "x ~ logistic(0, 5000); obs(laplace(min(x, 2), 0.1), [-1.1, -0.9])"),
			known.Integrate(-3, 1, func(x float64) float64 { return -10 * (math.Abs(x+1.1) + math.Abs(x+0.9)) })},
	} {
		t.Run(c.kind, func(t *testing.T) {
			for seed := range *hardSeeds {
				result, err := infer.Posterior(t.Context(), c.model, infer.Config{Seed: seed})
				if err != nil {
					t.Fatal(seed, err)
				}
				wantMoments(t, result, c.name, c.want)
			}
		})
	}
}

func TestAdviceNamesTheVariableAndTheCause(t *testing.T) {
	y := ppl.Data{"y": []float64{3.807, 0.914, 1.450, 0.681, -6.118, 3.141, 1.859, 1.832}}
	squash := ppl.WithUnary("squash", func(x float64) float64 { return 1 / (1 + math.Exp(-x)) }, nil)
	for _, c := range []struct {
		model   ppl.Model
		problem diag.Problem
		says    string
	}{
		{withData(t, "data y; tau ~ halfflat(); factor(-log(tau))"+hierarchy, y), infer.Improper, "along tau"},
		{withData(t, "data y; m ~ normal(0, 9); u ~ flat(); for j in range(8) { t ~ logistic(m, exp(u)); obs(cauchy(t, "+
			"1), y[j]) }", y),
			infer.Improper, "along u"},
		{parse(t, "a ~ flat(); b ~ flat(); obs(normal(a * b, 0.1), 3)"), infer.Improper, "proper prior"},
		{parse(t, "k ~ halfflat(); v ~ halfflat(); for x in range(1, 6) { obs(normal(v * x / (k + x), 0.05), 4 * x / (1 + x)) }"),
			infer.Improper, "proper prior"},
		{parse(t, "m ~ normal(0, 5); s ~ exponential(1); obs(normal(m, s), [2, 2, 2])"), infer.Improper, "fitted perfectly"},
		{parse(t, "z ~ normal(0, 1); x ~ normal(38, 1); obs(bernoulli(squash(x)), 0); obs(normal(z * x, 9), 0)", squash),
			infer.Wall, "x pile up against a wall at 36.7"},
		{parse(t, "a ~ normal(0, 9); b ~ normal(0, 9); obs(normal(sin(3 * a), 0.001), 0.5); obs(normal(sin(a * b), 0.001), 0.5)"),
			infer.SeveralModes, "two modes"},
		{parse(t, "a ~ lognormal(0, 3); b ~ lognormal(0, 3); obs(normal(log(a + sqrt(b)) + log(b), 1e-7), 0)"),
			infer.NotIdentified, "a and b are not identified"},
	} {
		for seed := range *hardSeeds {
			result, err := infer.Posterior(t.Context(), c.model, infer.Config{Seed: seed})
			if !errors.Is(err, infer.ErrUnreliable) || result.Report.Warnings[0].Problem != c.problem || !strings.Contains(err.Error(), c.says) {
				t.Errorf("seed %d: got %v, want %s with %q", seed, err, c.problem, c.says)
			}
		}
	}
}

func TestAnEdgeThatTheModelMeansIsNoWall(t *testing.T) {
	for source, want := range map[string]known.Moments{
		"x ~ normal(0, 1); obs(normal(x, 1), 0); z ~ normal(0, x); obs(normal(z, 1e6), 0)": {Mean: 0.5642, SD: 0.4263},
		"x ~ normal(0, 1); obs(uniform(-9, x), 0); factor(log(x + 9))":                     {Mean: 0.7979, SD: 0.6028},
		"x ~ normal(0, 1); obs(bernoulli(max(tanh(x), 0)), 1)": known.Integrate(0, 8, func(x float64) float64 {
			return math.Log(math.Tanh(x)) - x*x/2
		}),
	} {
		result, err := infer.Posterior(t.Context(), parse(t, source), infer.Config{})
		if err != nil {
			t.Fatal(source, err)
		}
		wantMoments(t, result, "x", want)
	}
}

func TestAnInfiniteMeanGetsACaution(t *testing.T) {
	p := parse(t, "mu ~ normal(3, 2); s ~ exponential(1); obs(lognormal(mu, s), [12, 31, 18, 55, 9, 24, 40, 15, 22, "+
		"70]); aov := exp(mu + s^2 / 2)")
	// A seed whose draws happen not to reach far can show only that the sd is unsettled.
	const seeds = 20
	noMean := 0
	for seed := range uint64(seeds) {
		result, err := infer.Posterior(t.Context(), p, infer.Config{Seed: seed})
		if err != nil {
			t.Fatal(err)
		}
		aov := result.Report.Variables[2]
		if result.Report.Has(diag.NoMean) {
			noMean++
		} else if !result.Report.Has(diag.NoSD) || aov.Mean > 2*aov.Median {
			t.Errorf("seed %d: %v", seed, result)
		}
		if math.Abs(aov.Median-31) > 2 {
			t.Errorf("seed %d: the median is %v", seed, aov.Median)
		}
	}
	if noMean < seeds*8/10 {
		t.Errorf("only %d of %d seeds caution about the mean", noMean, seeds)
	}
}

func TestManyLatentsWithANarrowSum(t *testing.T) {
	const source = "for k in range(201) { b[k] ~ normal(0, 1) }; obs(studentt(30, sum(b[k] for k in range(201)), 0.01), 3)"
	result, err := infer.Posterior(t.Context(), parse(t, source), infer.Config{})
	if err != nil {
		t.Fatal(err)
	}
	wantMoments(t, result, "b[7]", known.Moments{Mean: 3.0 / 201, SD: math.Sqrt(200.0 / 201)})
}

// endsAfter is a context that ends when it has been asked so many times.
type endsAfter struct {
	context.Context
	asks atomic.Int64
}

func (c *endsAfter) Err() error {
	if c.asks.Add(-1) < 0 {
		return context.DeadlineExceeded
	}
	return nil
}

func TestAnEarlyDeadlineGivesTheApproximation(t *testing.T) {
	const source = `data y, g; mu ~ normal(0, 2); tau ~ halfnormal(1); for j in range(%d) { z[j] ~ normal(0, 1) }
		for i in range(len(y)) { obs(bernoulli_logit(mu + tau * z[g[i]]), y[i]) }`
	for _, groups := range []int{5, 100, 1000} {
		r, y, g := rand.New(rand.NewPCG(1, 1)), make([]bool, 10*max(groups, 100)), make([]int, 10*max(groups, 100))
		for i := range y {
			y[i], g[i] = r.Float64() < 0.73, i%groups
		}
		ctx := &endsAfter{Context: t.Context()}
		ctx.asks.Store(150)
		result, err := infer.Posterior(ctx, withData(t, fmt.Sprintf(source, groups), ppl.Data{"y": y, "g": g}),
			infer.Config{Workers: 1})
		if !errors.Is(err, context.DeadlineExceeded) || result == nil || result.Report.OK() {
			t.Fatalf("%d groups: got %v, %v", groups, result, err)
		}
		if mu, _ := result.Draws.Var("mu"); math.Abs(mu.Mean()-1) > 0.3 {
			t.Errorf("%d groups: mu has mean %v by %s, want about 1", groups, mu.Mean(), result.Method)
		}
	}
}

func TestLimitsAreRefusedAtOnce(t *testing.T) {
	small := parse(t, "mu ~ normal(0, 1); obs(normal(mu, 1), 2)")
	endless, err := ppl.ParseExpr("(defn f [n] (f (inc n))) (f (sample (normal 0 1)))", ppl.WithLimits(ppl.Limits{Steps: 10_000}))
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		model ppl.Model
		cfg   infer.Config
		says  string
	}{
		{small, infer.Config{MinESS: 2e8}, "MinESS is 200000000"},
		{small, infer.Config{MaxMemory: 1000}, "over the limit of 1000 bytes"},
		{parse(t, "for i in range(5000) { x[i] ~ normal(0, 1) }"), infer.Config{MinESS: 1e6}, "5000 latents"},
		{endless, infer.Config{}, "step limit"},
	} {
		attempts := 0
		c.cfg.Progress = func(infer.Attempt) { attempts++ }
		result, err := infer.Posterior(t.Context(), c.model, c.cfg)
		if result != nil || !errors.Is(err, ppl.ErrLimit) || errors.Is(err,
			infer.ErrUnreliable) || !strings.Contains(err.Error(), c.says) || attempts > 1 {
			t.Errorf("got %v after %d attempts, want %q", err, attempts, c.says)
		}
	}
}

func TestPosteriorOnTheCorpus(t *testing.T) {
	for stream, share := range known.Corpus() {
		t.Run(share.Name, func(t *testing.T) {
			c, err := share.Sample(rand.New(rand.NewPCG(6, uint64(stream))))
			if err != nil {
				t.Fatal(err)
			}
			result, err := infer.Posterior(t.Context(), c.Model(), infer.Config{})
			if c.Improper && errors.Is(err, infer.ErrUnreliable) {
				return
			} else if err != nil {
				t.Fatal(err)
			}
			if miss, what := c.Miss(result.Draws, result.Report.ESS); miss > 1 {
				t.Errorf("%s after %v", what, result.Attempts)
			}
		})
	}
}
