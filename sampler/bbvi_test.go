package sampler

import (
	"context"
	"math"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/ppl"
)

func parseExpr(t testing.TB, src string, opts ...ppl.Option) *ppl.Expr {
	t.Helper()
	e, err := ppl.ParseExpr(src, opts...)
	if err != nil {
		t.Fatal(err)
	}
	return e
}

// bothForms returns a first-order model as an Expr and as a Program.
func bothForms(t testing.TB, src string) map[string]ppl.Model {
	t.Helper()
	e := parseExpr(t, src)
	p, err := e.Program()
	if err != nil {
		t.Fatal(err)
	}
	return map[string]ppl.Model{"expr": e, "program": p}
}

// On a continuous model, the Expr takes the score function and the Program the
// reparameterised gradient.
func TestBBVIRecoversConjugatePosteriors(t *testing.T) {
	for _, c := range []struct {
		prior, observations string
		from, want          ppl.Dist
	}{
		{"N 1 5", "(observe (N x 2) 9) (observe (N x 2) 8)", ppl.NormalVar(1, 5), ppl.NormalVar(7.25, 5.0/6)},
		{"normal 0 100", "(observe (normal x 0.01) 300)", ppl.Normal(0, 100), ppl.Normal(300-3e-6, 0.01)},
		{"flat", "(observe (normal x 20) -5000)", ppl.Flat(), ppl.Normal(-5000, 20)},
		{"beta 2 3", "(observe (binomial 10 x) 7)", ppl.Beta(2, 3), ppl.Beta(9, 6)},
		{"uniform 0 1", "(observe (binomial 5000 x) 2)", ppl.Uniform(0, 1), ppl.Beta(3, 4999)},
		{"gamma 2 1", "(observe (poisson x) 5) (observe (poisson x) 3)", ppl.Gamma(2, 1), ppl.Gamma(10, 3)},
		{"gamma 0.01 0.01", "(observe (poisson x) 900)", ppl.Gamma(0.01, 0.01), ppl.Gamma(900.01, 1.01)},
		{"invgamma 3 2", "(observe (N 0 x) 2)", ppl.InvGamma(3, 2), ppl.InvGamma(3.5, 4)},
		{"lognormal 0 1", "(observe (normal (log x) 1) 1)", ppl.LogNormal(0, 1), ppl.LogNormal(0.5, math.Sqrt(0.5))},
		{"bernoulli 0.2", "(observe (bernoulli (if (= x 1) 0.9 0.1)) 1)", ppl.Bernoulli(0.2), ppl.Bernoulli(0.18 / 0.26)},
		{"categorical 1 2 1", "(factor (log (nth [3 1 4] x)))", ppl.Categorical(1, 2, 1), ppl.Categorical(3, 2, 4)},
		{"poisson 10", "(observe (binomial x 0.3) 0)", ppl.Poisson(10), ppl.Poisson(7)},
		{"binomial 10 0.5", "(factor (* x (log 3)))", ppl.Binomial(10, 0.5), ppl.Binomial(10, 0.75)},
		{"geometric 0.2", "(factor (* x (log 0.5)))", ppl.Geometric(0.2), ppl.Geometric(0.6)},
	} {
		for kind, model := range bothForms(t, "(let [x (sample ("+c.prior+"))] "+c.observations+")") {
			v, err := BBVI(t.Context(), model, BBVIConfig{Samples: 8, Workers: 1})
			if err != nil {
				t.Fatal(err)
			}
			got := v.Approximation(ppl.Site{Label: "x"}, c.from).(ppl.Dist)
			if !(math.Abs(got.Mean()-c.want.Mean()) < 0.02*c.want.SD() && math.Abs(got.SD()/c.want.SD()-1) < 0.02) {
				t.Errorf("%s as %s: fitted %v, want %v", c.prior, kind, got, c.want)
			}
			d, err := Importance(t.Context(), model, ImportanceConfig{Samples: 2000, Proposal: v})
			if err != nil {
				t.Fatal(err)
			}
			if wantEvidence(t, d, v.ELBO(), 0.03); d.ESS() < 0.95*2000 {
				t.Errorf("%s as %s: the ESS is %v of 2000", c.prior, kind, d.ESS())
			}
		}
	}
}

// The best product of normals has a normal posterior's means, and the variances of
// its conditionals.
func TestBBVIFindsTheMeanFieldOptimum(t *testing.T) {
	for kind, model := range bothForms(t, "(let [a (sample (normal 0 1)) b (sample (normal a 1))] (observe (normal b 1) 3))") {
		v, err := BBVI(t.Context(), model, BBVIConfig{})
		if err != nil {
			t.Fatal(err)
		}
		for label, mean := range map[string]float64{"a": 1, "b": 2} {
			if q := v.Approximation(ppl.Site{Label: label}, ppl.Normal(0, 1)).(ppl.Dist); math.Abs(q.Mean()-mean) > 0.05 || math.Abs(q.SD()-math.Sqrt(0.5)) > 0.05 {
				t.Errorf("%s: %s is %v", kind, label, q)
			}
		}
		if want := -2.968245 + math.Log(0.75)/2; math.Abs(v.ELBO()-want) > 0.12 {
			t.Errorf("%s: the ELBO is %v, want %v", kind, v.ELBO(), want)
		}
	}
}

func TestBBVIAvoidsTheReparameterisedGradientAtAJump(t *testing.T) {
	for _, src := range []string{"x ~ normal(0, 1); factor(if (x > 0) 0 else -6)", "x ~ normal(0, 1); obs(N(0, x), 1)"} {
		v, err := BBVI(t.Context(), bindText(t, src, nil), BBVIConfig{Steps: 300})
		if err != nil {
			t.Fatal(err)
		}
		if q := v.Approximation(ppl.Site{Label: "x"}, ppl.Normal(0, 1)).(ppl.Dist); q.Mean() < 0.5 || q.Mean() > 1.3 {
			t.Errorf("%s: fitted %v", src, q)
		}
	}
}

func TestFactorScoresMatchFiniteDifferences(t *testing.T) {
	r := par.Rand(1, 0)
	for _, p := range []ppl.Dist{
		ppl.Cauchy(1, 2), ppl.HalfNormal(2), ppl.Exponential(2), ppl.InvGamma(3, 1), ppl.Uniform(-1, 3), ppl.BernoulliLogit(1), ppl.Bernoulli(0.3),
		ppl.BinomialLogit(7, 1), ppl.PoissonLog(1), ppl.NegBinomial(3, 2), ppl.Geometric(0.3), ppl.Categorical(1, 0, 3),
	} {
		prior := dist.Dist(p)
		f := newFactor(keyOf(ppl.Site{}, prior), prior)
		for k := range f.theta {
			f.theta[k] += 0.3 * r.NormFloat64()
		}
		x, score := f.distribution(prior).Sample(r), make([]float64, len(f.theta))
		f.addScore(score, 1, prior, x)
		for k := range f.theta {
			at := func(step float64) float64 { f.theta[k] += step; return f.distribution(prior).LogProb(x) }
			if slope := (at(1e-6) - at(-1e-6)) / 1e-6; !(math.Abs(slope-score[k]) < 1e-4) {
				t.Errorf("%v: derivative %d is %v, want %v", p, k, score[k], slope)
			}
		}
	}
}

func TestBBVIReturnsItsFitWhenCancelled(t *testing.T) {
	for kind, model := range bothForms(t, "(let [x (sample (normal 0 1))] (observe (normal x 1) 2))") {
		ctx, cancel := context.WithCancel(t.Context())
		v, err := BBVI(ctx, model, BBVIConfig{Steps: 1 << 30, Progress: func(done, _ int) {
			if done == 100 {
				cancel()
			}
		}})
		if !errors.Is(err, context.Canceled) || math.Abs(v.ELBO()+2.265512) > 0.3 {
			t.Errorf("%s: got an ELBO of %v and %v", kind, v.ELBO(), err)
		}
	}
}
