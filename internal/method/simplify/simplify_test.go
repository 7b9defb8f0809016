package simplify

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/metappl/metappl/internal/graph/ir"
	dense "github.com/metappl/metappl/internal/method/gaussian"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/ppl"
)

func column(n int, value func(i int) float64) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = value(i)
	}
	return values
}

// rows has three arms, and a column for each kind of value.
func rows(n int) ppl.Data {
	r := rand.New(rand.NewPCG(1, 2))
	return ppl.Data{
		"arm": column(n, func(int) float64 { return float64(r.IntN(3)) }),
		"c":   column(n, func(int) float64 { return float64(r.IntN(2)) }),
		"k":   column(n, func(int) float64 { return float64(r.IntN(6)) }),
		"x":   column(n, func(int) float64 { return r.NormFloat64() }),
		"y":   column(n, func(int) float64 { return 3 + r.NormFloat64() }),
		"v":   column(n, func(int) float64 { return 0.1 + r.ExpFloat64() }),
		"u":   column(n, func(int) float64 { return 0.01 + 0.98*r.Float64() }),
	}
}

const dose = `data x, y; e0 ~ normal(0, 1); emax ~ normal(2, 1); c ~ normal(0, 1); h ~ normal(0, 0.5)
	for i in range(len(y)) { obs(normal(e0 + emax * sigmoid(exp(h) * (x[i] - c)), 0.3), y[i]) }`

func TestNothingToSimplifyIsTheSameGraph(t *testing.T) {
	for _, text := range []string{
		dose,
		"data x, y; a ~ normal(0, 1); b ~ normal(0, 1); s ~ halfnormal(1); for i in range(len(y)) { obs(normal(a + b * x[i], s), y[i]) }",
		"data x, c; a ~ normal(0, 1); b ~ normal(0, 1); for i in range(len(c)) { obs(bernoulli_logit(a + b * x[i]), c[i]) }",
		"data y; a ~ uniform(-1, 1); s ~ halfnormal(1); for t in range(1, len(y)) { obs(studentt(4, a * y[t - 1], s), y[t]) }",
	} {
		g := bound(t, text, rows(1000))
		if f := formOf(t, g); f.Left() != g || f.Reduced() || survey(g).promising {
			t.Errorf("the passes ran on %s", text)
		}
	}
}

func TestWhatIsLeft(t *testing.T) {
	const groups = "data y, arm; mu ~ normal(0, 5); tau ~ halfnormal(1); s ~ halfnormal(1)\n"
	const series = "data y; q ~ halfnormal(1); s ~ halfnormal(1); x[0] ~ normal(0, 3)\n"
	for _, c := range []struct {
		text, left string
		parts      int
	}{
		{"r ~ gamma(2, 0.1); obs(poisson(r), [410, 395]); for t in range(30) { f[t] ~ poisson(r) }", "", 0},
		{"s ~ halfnormal(1); obs(cauchy(0, s), 1); f[0] ~ normal(0, s); for t in range(1, 30) { f[t] ~ normal(f[t - 1], s) }", "s", 1},
		{"s ~ normal(0, 1); obs(normal(s, 1), 0); z ~ normal(0, s)", "s", 1},
		{"a ~ normal(0, 1); b ~ normal(0, a); c ~ normal(b, 1)", "a", 1},
		{"x ~ flat(); y ~ normal(0, 1); obs(normal(y, 1), 1)", "x", 1},
		{"a ~ normal(0, 1); b ~ normal(0, 1); obs(cauchy(a, 1), 1); obs(cauchy(b, 1), 2)", "a b", 2},
		{"for j in range(4) { a[j] ~ normal(0, 1); obs(cauchy(a[j], 1), j) }", "a[0] a[1] a[2] a[3]", 4},
		{"v ~ invgamma(3, 2); m ~ normal(1, sqrt(v / 4)); obs(normal(m, sqrt(v)), [1, 2, 4])", "", 0},
		{"t ~ gamma(3, 2); m ~ normal(1, 2 / sqrt(t)); obs(normal(m, 1 / sqrt(t)), [1, 2, 4])", "", 0},
		{"n ~ poisson(100); p ~ beta(20, 20); obs(binomial(n, p), [150, 160])", "", 0},
		{"l ~ lognormal(4, 1); n ~ poisson(l); obs(binomial(n, 0.5), 40)", "l", 1},
		{"data k; a ~ exponential(1); b ~ exponential(1); for j in range(len(k)) { p[j] ~ beta(a, b); obs(binomial(5, p[j]), k[j]) }", "a b", 1},
		{"data k; t ~ discrete_uniform(1, len(k)); a ~ exponential(1); b ~ exponential(1)\n" +
			"for i in range(len(k)) { obs(poisson(if (i < t) a else b), k[i]) }", "", 0},
		{"data k; u ~ discrete_uniform(1, 40); v ~ discrete_uniform(u, 60); for j in range(3) { r[j] ~ gamma(2, 1) }\n" +
			"for i in range(60) { obs(poisson(r[(i >= u) + (i >= v)]), k[i]) }", "", 0},
		{"for i in range(40) { f[i] ~ bernoulli(0.02) }; obs(bernoulli(if (sum(f[i] for i in range(40)) > 11) 1 else 1e-12), 1)", "", 0},
		{groups + "for j in range(3) { e[j] ~ normal(mu, tau) }; for i in range(len(y)) { obs(normal(e[arm[i]], s), y[i]) }", "s tau", 1},
		{groups + "for j in range(3) { z[j] ~ normal(0, 1) }; for i in range(len(y)) { obs(normal(mu + tau * z[arm[i]], s), y[i]) }", "s tau", 1},
		{series + "for t in range(1, len(y)) { x[t] ~ normal(x[t - 1], q) }; for t in range(len(y)) { obs(normal(x[t], s), y[t]) }", "q s", 1},
		{"data y; w ~ beta(1, 1); m[0] ~ normal(0, 3); m[1] ~ normal(3, 3)\n" +
			"for i in range(len(y)) { z[i] ~ bernoulli(w); obs(normal(m[z[i]], 1), y[i]) }", "m[0] m[1] w", 1},
		{"data y; p ~ beta(1, 1); z[0] ~ bernoulli(0.5); for t in range(1, len(y)) { z[t] ~ bernoulli(if (z[t - 1]) p else 0.1) }\n" +
			"for t in range(len(y)) { obs(normal(3 * z[t], 1), y[t]) }", "p", 1},
	} {
		g := bound(t, c.text, rows(200))
		f := formOf(t, g)
		left := slices.Sorted(slices.Values(f.Left().LatentNames()))
		if !f.Reduced() || strings.Join(left, " ") != c.left || len(f.plan.parts) != c.parts {
			t.Errorf("%.20v is left of %s", left, c.text)
		} else if g.Improper() == nil && checkIdentity(t, g, f, c.text, 1e-9) == 0 {
			t.Errorf("no draw was compared of %s", c.text)
		}
	}
}

func TestAMixtureStaysAPlate(t *testing.T) {
	const text = "data y; w ~ beta(1, 1); m[0] ~ normal(0, 3); m[1] ~ normal(3, 3); s ~ halfnormal(1)\n" +
		"for i in range(len(y)) { z[i] ~ bernoulli(w); obs(normal(m[z[i]], s), y[i]) }"
	if few, many := formOf(t, bound(t, text, rows(100))).Left(), formOf(t, bound(t, text, rows(2000))).Left(); len(many.Nodes) != len(few.Nodes) {
		t.Errorf("%d commands for 100 rows, and %d for 2,000", len(few.Nodes), len(many.Nodes))
	}
}

func TestAForecastLeavesARecurrenceRolled(t *testing.T) {
	const text = `data x; a ~ halfnormal(1); b ~ uniform(0, 1); s[0] := 1
		for t in range(1, len(x)) { s[t] := sqrt(a + b * square(s[t - 1])); obs(normal(0, s[t]), x[t]) }
		f ~ normal(0, s[len(x) - 1])`
	g := bound(t, text, rows(500))
	if f := formOf(t, g); f.Left().Latents != 2 || len(f.Left().Nodes) > 30 || checkIdentity(t, g, f, text, 1e-9) == 0 {
		t.Errorf("%v are left, in %d commands", f.Left().LatentNames(), len(f.Left().Nodes))
	}
}

func TestRowsAreGrouped(t *testing.T) {
	const head = "data arm, c, k, y, v, u; g ~ normal(0, 1)\n" +
		"for a in range(3) { m[a] ~ laplace(g, 1); s[a] ~ lognormal(g / 4, 0.3) }; for i in range(len(c)) { %s }"
	for _, score := range []string{
		"obs(bernoulli(sigmoid(m[arm[i]] + s[c[i]])), c[i])",
		"obs(binomial_logit(5, m[arm[i]]), k[i]); obs(negbinomial(s[arm[i]], 2), k[i])",
		"obs(normal(m[arm[i]], s[c[i]]), y[i] + 5)",
		"obs(lognormal(m[arm[i]], s[arm[i]]), v[i])",
		"obs(exponential(s[arm[i]]), v[i]); obs(halfnormal(s[c[i]]), v[i])",
		"obs(gamma(s[arm[i]], s[c[i]]), v[i]); obs(invgamma(s[c[i]], 2), v[i])",
		"obs(gamma(s[2 * c[i]], 2), v[i]); obs(poisson(s[2 * c[i]]), 3 * k[i])", // s[1] has no rows
		"obs(beta(s[arm[i]], s[c[i]]), u[i])",
		"obs(poisson(if (c[i] == 1) s[arm[i]] else exp(g)), k[i])",
		"factor(if (c[i] == 1) logpdf(lognormal(m[arm[i]], s[arm[i]]), v[i] * c[i]) else 0)",
		"factor(c[i] * logpdf(normal(m[arm[i]], s[0]), y[i]) + logpdf(bernoulli_logit(g), c[i]))",
		"for j in range(c[i]) { obs(lognormal(m[arm[i]], s[arm[i]]), v[i]) }",
		"factor(logaddexp(logpdf(poisson(s[0]), k[i]), logpdf(poisson(s[1]), k[i])))",
	} {
		text := fmt.Sprintf(head, score)
		g := bound(t, text, rows(2000))
		f, size := formOf(t, g), 0
		for id := range f.Left().Nodes {
			size += f.Left().Rows(ir.ID(id))
		}
		if size > 400 || checkIdentity(t, g, f, text, 1e-10) == 0 {
			t.Errorf("%d values are left of %s", size, score)
		}
	}
}

func TestGaussianMarginalsAgreeWithDenseAlgebra(t *testing.T) {
	for _, text := range []string{
		"data x, y; a ~ flat(); b ~ normal(1, 3); for i in range(len(y)) { obs(normal(a + b * x[i], 0.7), y[i]) }",
		"data y, v, arm; mu ~ flat(); for j in range(3) { e[j] ~ N(2 * mu - 1, 3) }; for i in range(len(y)) { obs(normal(e[arm[i]], v[i]), y[i]) }",
		"data y; m ~ normal(0, 5); x[0] ~ normal(0, 1); x[1] ~ normal(0, 1)\n" +
			"for t in range(2, len(y)) { x[t] ~ normal(0.5 * x[t - 1] - 0.3 * x[t - 2], 0.4); obs(normal(m + x[t], 1), y[t]) }",
	} {
		g := bound(t, text, rows(40))
		want, err := dense.SolveGraph(g)
		if err != nil {
			t.Fatal(err)
		}
		f := formOf(t, g)
		if !near(f.plan.logConstant, want.LogEvidence, 1e-10) {
			t.Errorf("the log evidence is %v, want %v, of %s", f.plan.logConstant, want.LogEvidence, text)
		}
		for slot, name := range want.Names {
			if m := f.Marginals()[name]; !near(m.Mean, want.Mean[slot], 1e-9) || !near(m.SD, want.SD(slot), 1e-9) {
				t.Errorf("%s is %v, want %v and %v, in %s", name, m, want.Mean[slot], want.SD(slot), text)
			}
		}
	}
}

// Far from 0 the intercept's prior says nothing of the slope, which is then that of the centred data.
func TestTimestampsKeepTheirDigits(t *testing.T) {
	// A few rows are not reduced first, and their mean is rounded to a quarter of a microsecond.
	for n, tolerance := range map[int]float64{6: 0.02, 100: 1e-8} {
		data := rows(n)
		for _, sd := range []string{"1", "v[i]"} {
			text := "data t, y, v; a ~ flat(); b ~ normal(0, 10); for i in range(len(y)) { obs(normal(a + b * t[i], " + sd + "), y[i]) }"
			var slopes [2]float64
			for k, origin := range []float64{0, 1.7e15} {
				data["t"] = column(n, func(i int) float64 { return origin + float64(7*i) })
				m := formOf(t, bound(t, text, data)).Marginals()["b"]
				slopes[k] = m.Mean / m.SD
			}
			if !near(slopes[1], slopes[0], tolerance) {
				t.Errorf("%d rows of sd %s: the slope is %v sd from 0, want %v", n, sd, slopes[1], slopes[0])
			}
		}
	}
}

func TestImproperGaussiansAreNotSolved(t *testing.T) {
	for _, mean := range []string{"a + b", "a * x[i] + b * (0.3 * x[i])", "a + b * x[i] + c * (0.1 + x[i] / 3)"} {
		text := "data x, y; a ~ flat(); b ~ flat(); c ~ flat(); obs(normal(c - c, 1), 0)\n" +
			"for i in range(len(y)) { obs(normal(" + mean + ", 1), y[i]) }"
		for _, n := range []int{5, 300} {
			if left := formOf(t, bound(t, text, rows(n))).Left().LatentNames(); !slices.Contains(left, "a") {
				t.Errorf("only %v is left of %d rows with the mean %s", left, n, mean)
			}
		}
	}
}

// The trapezoid rule on what is left must give the evidence, most of which lies below the least float64.
func TestStretchedLatentsKeepTheirMass(t *testing.T) {
	for text, want := range map[string]float64{
		"r ~ gamma(0.001, 0.5); factor(-2 * r)":      0.001 * math.Log(0.5/2.5),
		"r ~ gamma(0.001, 1); factor(log(r) / 500)":  lgamma(0.003) - lgamma(0.001),
		"p ~ beta(0.001, 0.003); factor(log(1 + p))": math.Log(1.25),
	} {
		left := formOf(t, bound(t, text, nil)).Left()
		const points, step = 4000, 0.01
		grid := column(points, func(i int) float64 { return step * float64(i-points/2) })
		if got := logSum(logDensities(t, left, points, [][]float64{grid})) + math.Log(step); !near(got, want, 1e-9) {
			t.Errorf("the log evidence of %s is %v, want %v", text, got, want)
		}
	}
}

func lgamma(x float64) float64 {
	y, _ := math.Lgamma(x)
	return y
}

func TestACountIsFollowedIntoItsTail(t *testing.T) {
	for text, mean := range map[string]float64{
		"n ~ poisson(100); obs(binomial(n, 0.5), 150)":                       200,
		"n ~ poisson(3); obs(normal(n, 0.01), 1000)":                         1000,
		"n ~ geometric(0.5); obs(bernoulli(n >= 5000), 1)":                   5001,
		"n ~ poisson(4); m ~ binomial(n, 0.25); obs(bernoulli(m == 300), 1)": 303,
	} {
		if m := formOf(t, bound(t, text, nil)).Marginals()["n"]; !near(m.Mean, mean, 1e-9) {
			t.Errorf("n has the mean %v, want %v, in %s", m.Mean, mean, text)
		}
	}
}

// grid is a square of coins, each of which is tied to its neighbours.
func grid(side int) string {
	return fmt.Sprintf(`for i in range(%d) { for j in range(%[1]d) { z[i][j] ~ bernoulli(0.5) } }
		for i in range(1, %[1]d) { for j in range(1, %[1]d) { factor(0.1 * z[i][j] * (z[i - 1][j] + z[i][j - 1])) } }`, side)
}

func TestWhatIsTooCostlyIsLeft(t *testing.T) {
	if left := formOf(t, bound(t, grid(30), nil)).Left(); left.Latents < 850 || engine.Continuous(left) == nil {
		t.Errorf("%d latents are left", left.Latents)
	}
}

func TestAnEndedContextIsNotRemembered(t *testing.T) {
	g := bound(t, grid(8), nil)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Of(ctx, g); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	first, err := Of(t.Context(), g)
	if again, _ := Of(t.Context(), g); err != nil || first.Left().Latents != 0 || again != first {
		t.Errorf("got %v and %v, then %v", first, err, again)
	}
}

func BenchmarkNothingToSimplify(b *testing.B) {
	g := bound(b, dose, rows(60))
	g.Reduced() // which the samplers need anyway
	for b.Loop() {
		if _, err := simplify(b.Context(), g, false); err != nil {
			b.Fatal(err)
		}
	}
}
