package engine_test

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/graph/strength"
	"github.com/metappl/metappl/internal/running/dist"
)

func TestCheaperFormsAgreeWithTheHandler(t *testing.T) {
	const times = "T := [min(exp(y[t]), 1 + g[t]) for t in range(n)]; limit := 1 + g; "
	const volatility = "for t in range(1, n) { h[t] := sqrt(s + x[t]^2 + sigmoid(c) * h[t - 1]^2) }; "
	for k, c := range []struct {
		body string
		want dist.Family // of some observation
	}{
		{"obs(ordered_logistic(a * x + c * y, [e[0], e[0] + s]), g)", dist.BernoulliLogit},
		{"m := a * x; obs(ordered_logistic(m, [-1, c^2, c^2 + s, 90]), g); obs(normal(m, s), y)", dist.BernoulliLogit},
		{"for t in range(n) { obs(ordered_logistic(e[g[t]], [a, a + s * (1 + x[t]^2)]), g[t]) }", dist.Categorical},
		{"cut ~ ordered(normal(a, s), 2); obs(ordered_logistic(x * c, cut), g)", dist.BernoulliLogit},
		{times + "obs(censored(weibull(s, exp(a + c * x)), 0, limit), T)", dist.PoissonLog},
		{times + "r := exp(e); for t in range(n) { obs(weibull(s, r[g[t]]), T[t]) }", dist.PoissonLog},
		{times + "obs(censored(exponential(s + (a * x)^2), 0, limit), T)", dist.PoissonLog},
		{"h[0] := 0.5; " + volatility + "obs(normal(a, h), y)", dist.NormalVar},
		{"h[0] := s; " + volatility + "for t in range(1, n) { obs(normal(a * x[t], h[t]), y[t]) }", dist.NormalVar},
		{"h[0] := s; " + volatility + "obs(normal(a, h), y)", dist.Normal},
		{"for t in range(n) { factor(logsumexp([logpdf(normal(a, s), y[t]), c + logpdf(normal(1, s), y[t]), " +
			"logpdf(normal(e[0], 1), y[t]) + 2 * e[1] - 1])) }", mixtureOfNormals(3)},
		{"for t in range(n) { obs(bernoulli_logit(e[g[t]] + a * (x[t] > 0)), b[t]) }", dist.BinomialLogit},
		{"m := sigmoid(a * g); obs(bernoulli(m), b); obs(normal(m + c * x, s), y)", dist.Binomial},
		{"for t in range(n) { obs(bernoulli_logit(e[g[t]] + a * x[t]), b[t]) }", dist.BernoulliLogit},
		{"for t in range(n) { obs(poisson_log(e[g[t]] * c), b[t] + t % 3); obs(poisson(s + b[t]), g[t]) }", dist.PoissonLog},
		{"for t in range(n) { obs(normal(e[g[t]] + a * b[t], s), y[t]); obs(N(tanh(a * g[t]), s), x[t]) }", dist.Normal},
		{"z ~ normal(0 * x, 1); for t in range(n) { obs(normal(z[n - 1 - t] + e[g[t]], s), y[t]) }", dist.Normal},
		{"for t in range(n) { factor(logaddexp(a, logpdf(poisson(s), g[t]) + e[b[t]])); factor(c) }; obs(normal(a, 1), 0)", dist.Normal},
		{"for t in range(n) { obs(categorical(softmax([0, a * x[t], c + y[t] * s])), g[t]) }; obs(normal(a, 1), 0)", dist.Normal},
		{"v ~ ordered(studentt(4, a, 2), 4); w ~ ordered(gamma(3, s), 3); obs(normal(v[1] + w[2] * x, w[0]), y)", dist.Normal},
		{"v ~ ordered(truncated(normal(a, 2), 0, inf), 3); obs(normal(v[1] * x, v[0]), y)", dist.Normal},
	} {
		p := bind(t, prelude+c.body, testData(170))
		checkAgreement(t, p, rand.New(rand.NewPCG(uint64(k), 4)))
		g, _ := graphOf(t, p)
		if strength.Reduce(g).Find(func(n *ir.Node) bool { return n.Op == ir.Observe && n.Family == c.want }) == nil {
			t.Errorf("%s: no observation from %v", c.body, c.want)
		}
		if strength.Reduce(g).Find(func(n *ir.Node) bool { return n.Family == dist.Categorical }) != nil && c.want != dist.Categorical {
			t.Errorf("%s: the categorical is whole", c.body)
		}
	}
}

func mixtureOfNormals(count int) dist.Family {
	parts := make([]dist.Part, count)
	for k := range parts {
		parts[k] = dist.Part{Family: dist.Normal, Arity: 2}
	}
	return must(dist.Mixture(parts))
}

func TestCheaperFormsRuleOutWhatTheProgramDoes(t *testing.T) {
	for _, c := range []struct{ body, blamed string }{
		{"obs(ordered_logistic(x * v, [-1, 0, 1, v]), g)", "categorical"}, // no outcome lies by the cut that is out of order
		{"obs(weibull(v, exp(v * x)), exp(y))", "weibull"},
		{"h[0] := 1; for t in range(1, n) { h[t] := sqrt(v + x[t]^2 + h[t - 1]^2 / 2) }; obs(normal(0, h), y)", "normal"},
		{"h[0] := 1; for t in range(1, n) { h[t] := sqrt(v + 9 * (t > 1) + h[t - 1]^2 / 2) }; obs(normal(0, h[n - 1]), 1)", "normal"},
	} {
		_, d := graphOf(t, bind(t, "data n, x, y, g, b; v ~ flat(); "+c.body, testData(170)))
		if at := d.At([]float64{-1}); !math.IsInf(at, -1) || d.Blame() == nil || !strings.Contains(d.Blame().Error(), c.blamed) {
			t.Errorf("%s: density %v, blame %v", c.body, at, d.Blame())
		}
	}
}
