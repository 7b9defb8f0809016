package infer_test

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/known"
	"github.com/metappl/metappl/internal/evidence/posteriordb"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func parse(t testing.TB, source string, opts ...ppl.Option) *ppl.Program {
	t.Helper()
	p, err := ppl.Parse(source, opts...)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func parseExpr(t *testing.T, source string) *ppl.Expr {
	t.Helper()
	e, err := ppl.ParseExpr(source)
	if err != nil {
		t.Fatal(err)
	}
	return e
}

// wantMoments allows five standard errors of 1,000 effective draws.
func wantMoments(t *testing.T, result *infer.Result, name string, want known.Moments) {
	t.Helper()
	v, err := result.Draws.Var(name)
	if err != nil {
		t.Fatal(err)
	}
	if !(math.Abs(v.Mean()-want.Mean) < 0.16*want.SD && math.Abs(v.SD()/want.SD-1) < 0.25) {
		t.Errorf("%s has mean %.5g and sd %.5g, want %.5g, after %v", name, v.Mean(), v.SD(), want, result.Attempts)
	}
	last := result.Attempts[len(result.Attempts)-1]
	if !result.Report.OK() || result.Report.ESS < 1000 || last.Method != result.Method || last.Rejected != "" {
		t.Errorf("passed after %v with the report\n%v", result.Attempts, result.Report)
	}
}

func TestPosteriorOnRealModels(t *testing.T) {
	posteriordb.Each(t, func(t *testing.T, m posteriordb.Model) {
		result, err := infer.Posterior(t.Context(), m.Program, infer.Config{})
		if err != nil {
			t.Fatal(err)
		}
		if err := m.Agrees(result.Draws); err != nil {
			t.Error(err, result.Attempts)
		}
	})
}

func TestPosteriorOnKnownFamilies(t *testing.T) {
	for _, family := range append(slices.Concat(known.Classes(), known.Everyday()), known.Composed()) {
		t.Run(family.Name, func(t *testing.T) {
			r := rand.New(rand.NewPCG(6, 6))
			for range 2 {
				c, err := family.Sample(r)
				if err != nil {
					t.Fatal(err)
				}
				result, err := infer.Posterior(t.Context(), c.Program, infer.Config{})
				if err != nil {
					t.Fatal(err)
				}
				if off, name := c.Error(result.Draws); off > 0.2 {
					t.Errorf("%s is %.2f sd off after %v", name, off, result.Attempts)
				}
			}
		})
	}
}

// walk observes a random walk at every step, so that only SMC or MH can follow it.
func walk(steps int) ppl.Func {
	return func(r *ppl.Run) {
		x := 0.0
		for range steps {
			x = r.Sample("x", ppl.Normal(x, 1))
			r.Observe("y", ppl.Normal(x, 1), 0)
		}
		r.Record("last", x)
	}
}

func TestEachStepAnswers(t *testing.T) {
	const geometric = "(defn tally [n] (if (sample (flip 0.5)) n (tally (+ n 1))))"
	nan := math.NaN()
	for _, c := range []struct {
		model       ppl.Model
		method      infer.Method
		name        string
		want        known.Moments
		logEvidence float64
	}{
		{parse(t, "x ~ normal(0, 1); obs(normal(x, 1), 2)"), infer.ByDirect, "x", known.Moments{Mean: 1, SD: 0.70711}, -2.26551},
		{parseExpr(t, "(let [x (sample (normal 0 1))] (do (observe (normal x 1) 2) x))"), infer.ByExact, "result", known.Moments{Mean: 1, SD: 0.70711}, -2.26551},
		{parse(t, "for i in range(20) { x[i] ~ normal(0, 1); obs(normal(abs(x[i]), 1), 0) }"), infer.ByNetwork, "x[7]", known.Moments{SD: 0.70711}, -25.31024},
		{parse(t, "x ~ bernoulli(0.2); obs(bernoulli(0.1 + 0.8 * x), 1)"), infer.ByPrior, "x", known.Moments{Mean: 0.69231, SD: 0.46154}, -1.34707},
		{parse(t, "x ~ beta(1, 1); obs(binomial(9998, x), 999)"), infer.ByFit, "x", known.Moments{Mean: 0.1, SD: 0.003}, -9.21024},
		{parse(t, "for i in range(210) { x[i] ~ gamma(2, 1); obs(poisson(x[i]), 14) }"), infer.ByNested, "x[7]", known.Moments{Mean: 8, SD: 2}, -1760.28397},
		{parse(t, "for i in range(210) { x[i] ~ gamma(2, 1) }; obs(poisson(sum(x)), 1680)"), infer.ByNUTS, "x[7]", known.Moments{Mean: 5, SD: 3.5254}, nan},
		{parse(t, "k ~ bernoulli(0.5); x ~ normal(0, 100); obs(normal(x + k, 0.01), 0)"), infer.ByWidened, "x", known.Moments{Mean: -0.5, SD: 0.5}, -5.52413},
		{parse(t, "x ~ normal(0, 3); z ~ normal(0, 3); obs(laplace(hypot(x, z), 0.002), 4)"), infer.ByTempered, "x", known.Moments{SD: 2.82843}, -1.69982},
		{parse(t, "k ~ bernoulli(0.5); x ~ flat(); obs(normal(x + k, 1), 0)"), infer.ByMH, "x", known.Moments{Mean: -0.5, SD: 1.11803}, nan},
		{parseExpr(t, geometric+"(let [n (tally 0)] (do (observe (flip (/ 1 (pow 2 n))) true) n))"), infer.ByPrior, "result", known.Moments{Mean: 1.0 / 3, SD: 2.0 / 3}, -0.40547},
		{walk(40), infer.BySMC, "last", known.Moments{SD: 0.78615}, -55.8443},
		{ppl.Func(func(r *ppl.Run) { r.Observe("y", ppl.Normal(r.Sample("x", ppl.Normal(0, 1)), 1), 20) }), infer.ByWidened, "x", known.Moments{Mean: 10, SD: 0.70711}, -101.26551},
		{ppl.Func(func(r *ppl.Run) { r.Observe("y", ppl.Normal(r.Sample("x", ppl.Flat()), 1), 20) }), infer.ByMH, "x", known.Moments{Mean: 20, SD: 1}, nan},
	} {
		var result *infer.Result
		var err error
		if p, ok := c.model.(*ppl.Program); ok {
			result, err = infer.Unsimplified(t.Context(), p, infer.Config{})
		} else {
			result, err = infer.Posterior(t.Context(), c.model, infer.Config{})
		}
		if err != nil {
			t.Fatal(c.method, err)
		}
		if result.Method != c.method {
			t.Errorf("the attempts are %v, want %s to pass", result.Attempts, c.method)
		}
		wantMoments(t, result, c.name, c.want)
		if got, ok := result.LogEvidence(); ok == math.IsNaN(c.logEvidence) || math.Abs(got-c.logEvidence) > 0.2 {
			t.Errorf("%s: the log evidence is %v (%v), want %v", c.method, got, ok, c.logEvidence)
		}
	}
}

func TestPosteriorIgnoresWorkers(t *testing.T) {
	for _, source := range []string{
		"x ~ normal(0, 3); obs(normal(nl(x), 1), 2)",
		"x ~ beta(1, 1); obs(binomial(9998, x), 999)",
		"k ~ bernoulli(0.5); x ~ normal(0, 100); obs(normal(x + k, 0.01), 0)",
	} {
		var first []float64
		for _, workers := range []int{1, 2, 7} {
			result, err := infer.Posterior(t.Context(), parse(t, source), infer.Config{Seed: 3, Workers: workers})
			if err != nil {
				t.Fatal(err)
			}
			x, _ := result.Draws.Var("x")
			if first == nil {
				first = x.Values()
			} else if !slices.Equal(first, x.Values()) {
				t.Errorf("%s: %d workers change the draws", source, workers)
			}
		}
	}
}

func TestPosteriorReachesMinESS(t *testing.T) {
	result, err := infer.Posterior(t.Context(), parse(t, "x ~ gamma(2, 1); obs(poisson(x), 40)"), infer.Config{MinESS: 50_000})
	if err != nil || result.Report.ESS < 50_000 {
		t.Errorf("got %v, %v", result, err)
	}
}

func TestPosteriorReturnsItsBestDrawsWhenCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	p := parse(t, "x ~ gamma(2, 1); obs(poisson(x), 40)")
	poor := fixedNetwork{ppl.Gamma(2, 1)}
	result, err := infer.Posterior(ctx, p, infer.Config{Network: poor, Progress: func(infer.Attempt) { cancel() }})
	if !errors.Is(err, context.Canceled) || result == nil || result.Method != infer.ByApproximation || result.Report.OK() || len(result.Report.Variables) != 1 {
		t.Errorf("got %v, %v", result, err)
	}
	if result, err := infer.Posterior(ctx, p, infer.Config{}); !errors.Is(err, context.Canceled) || result != nil {
		t.Errorf("with an ended context: got %v, %v", result, err)
	}
}

func TestPosteriorErrors(t *testing.T) {
	panics := ppl.WithUnary("f", func(float64) float64 { panic("oops") }, nil)
	for _, c := range []struct {
		model ppl.Model
		want  error
		text  string
	}{
		{nil, ppl.ErrModel, "nil"},
		{(*ppl.Program)(nil), ppl.ErrModel, "nil"},
		{(*ppl.Expr)(nil), ppl.ErrModel, "nil"},
		{parse(t, "data y; x ~ normal(0, 1); obs(normal(x, 1), y)"), ppl.ErrData, "Bind"},
		{parse(t, "x ~ uniform(0, 1)\nobs(uniform(0, x), 2)"), sampler.ErrZeroWeight, "line 2"},
		{parse(t, "x ~ normal(0, 1); obs(normal(f(x), 1), 2)", panics), ppl.ErrPanic, "oops"},
		{parseExpr(t, "(+ 1 (sample (flip 0.5)) [2])"), ppl.ErrModel, "line 1"},
	} {
		if result, err := infer.Posterior(t.Context(), c.model, infer.Config{}); result != nil || !errors.Is(err, c.want) || !strings.Contains(err.Error(), c.text) {
			t.Errorf("got %v, want %v with %q", err, c.want, c.text)
		}
	}
	for _, minESS := range []float64{-1, math.NaN(), math.Inf(1)} {
		if _, err := infer.Posterior(t.Context(), parse(t, "x ~ normal(0, 1)"), infer.Config{MinESS: minESS}); err == nil {
			t.Errorf("MinESS %v is accepted", minESS)
		}
	}
}

func TestPosteriorWithoutLatents(t *testing.T) {
	result, err := infer.Posterior(t.Context(), parse(t, "obs(poisson(1), 0)"), infer.Config{})
	if err != nil {
		t.Fatal(err)
	}
	if got, _ := result.LogEvidence(); math.Abs(got+1) > 1e-9 {
		t.Errorf("the log evidence is %v, want -1", got)
	}
}

func BenchmarkPosterior(b *testing.B) {
	for _, name := range posteriordb.Names() {
		m, err := posteriordb.Load(name)
		if err != nil {
			b.Skip(err)
		}
		b.Run(name, func(b *testing.B) {
			for seed := uint64(0); b.Loop(); seed++ {
				if _, err := infer.Posterior(b.Context(), m.Program, infer.Config{Seed: seed, Workers: 1}); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func BenchmarkPosteriorPGM19(b *testing.B) {
	source := "z1 ~ N(3.93, 348.16); z2 ~ N(z1, 57.5); obs(N(z2, 14.04), 53.97); obs(N(mm(z1), 40.34), 0.12)"
	for seed := uint64(0); b.Loop(); seed++ {
		if _, err := infer.Posterior(b.Context(), parse(b, source), infer.Config{Seed: seed, Workers: 1}); err != nil {
			b.Fatal(err)
		}
	}
}
