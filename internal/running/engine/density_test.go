package engine_test

import (
	"math"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"

	"gonum.org/v1/gonum/diff/fd"

	"github.com/metappl/metappl/internal/evidence/posteriordb"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/ppl"
)

func testData(n int) ppl.Data {
	r := rand.New(rand.NewPCG(3, 4))
	x, y, g, b := make([]float64, n), make([]float64, n), make([]int, n), make([]int, n)
	for i := range n {
		x[i], y[i], g[i], b[i] = r.NormFloat64(), r.NormFloat64(), r.IntN(3), r.IntN(2)
	}
	return ppl.Data{"n": n, "x": x, "y": y, "g": g, "b": b}
}

const prelude = "data n, x, y, g, b; a ~ normal(0, 1); c ~ studentt(4, a, 2); s ~ halfcauchy(1); for j in range(3) { e[j] ~ normal(a, s) }\n"

var bodies = []string{
	"for i in range(n) { obs(normal(2 - a * x[i] / 3 + (c - e[1]) * x[i]^2 + y[i], s), y[i]) }",
	"for i in range(n) { obs(N(a + c * x[i] + a * x[i], 2), y[i]); obs(normal(c, s), x[i]) }",
	"for i in range(n) { obs(bernoulli_logit(e[g[i]] + a * x[i] - c), b[i]) }",
	"for i in range(n) { m := a + c * x[i]; obs(normal(m, exp(m / 9)), y[i]); obs(poisson_log(-m - e[g[i]]), g[i]) }",
	"for i in range(n) { m := a * x[i]; obs(normal(m + 1, s), y[i]); obs(normal(m, s), x[i]) }",
	"for i in range(n) { factor(logaddexp(logpdf(normal(a, s), y[i]), logpdf(gamma(2, s), abs(c * x[i])))) }",
	"for i in range(n) { factor(if (a > x[i]) sqrt(a - x[i] + 1) else log(x[i] - a + 1) / s) }",
	"for i in range(n) { factor(if (b[i] == 1) tanh(a * x[i]) else sigmoid(c) * e[g[i]]); factor(s); factor(e[a > x[i]]) }",
	"for i in range(n) { factor(-sum(sin(e[k] * x[i]) for k in range(g[i] + 1))^2) }",
	"factor(-sum((a * x[i] - e[g[i]])^2 for i in range(n)) / s); factor(sum(a for i in range(n)))",
	"for i in range(n) { m := a * x[i]; for j in range(3) { obs(normal(m + e[j], s), y[i]); obs(normal(a * j, s), j) } }",
	"q[0] := a; q[1] := 2; q[2] := e[1] * c; for i in range(n) { obs(normal(q[g[i]], 1), y[i]) }",
	"u ~ uniform(a, a + s); p ~ beta(2, s); for j in range(3) { v[j] ~ uniform(-s, u - a); w[j] ~ gamma(s, p); factor(v[j] * w[j]) }",
	"h[0] := a; for t in range(1, n) { h[t] := tanh(c * h[t - 1] - x[t] * h[t - 1]^2) }; for t in range(n) { obs(normal(h[t], s), y[t]) }",
	"for i in range(n) { m[i] := a + c * x[i] }; for i in range(n) { obs(normal(m[i], s), y[i]) }; factor(m[2])",
	"for i in range(n) { m := exp(a * x[i]); obs(normal(m + m + e[g[i]], 1 + g[i]), y[i]); obs(binomial_logit(g[i] + 1, e[g[i]] + m), b[i]) }",
	"for i in range(n) { factor(sqrt(s) / (1 + a^2)); obs(N(tanh(a * x[i]) + sin(c * y[i]), 1 + g[i]), y[i]); obs(poisson(s), g[i]) }",
	"X := [[1, x[i], b[i]] for i in range(n)]; m := X @ e + y; obs(normal(a * x + m, s), y)",
	// Data that are 0 under a root, whose slope is infinite there.
	"for i in range(n) { obs(normal(a / (1 + (g[i] / s)^sigmoid(c)) + sqrt(s * b[i]) + cbrt(s * g[i]) + hypot(a * b[i], c * g[i]), 1), y[i]) }",
	"factor(sqrt(s * 0) + (0 / s)^0.5 + hypot(0 * a, 0))",
}

func graphOf(t testing.TB, p *ppl.Program) (*ir.Graph, *engine.Density) {
	g, err := (*program.Program)(p).Graph()
	if err != nil {
		t.Fatal(err)
	}
	d, err := engine.NewDensity(g)
	if err != nil {
		t.Fatal(err)
	}
	return g, d
}

func bind(t testing.TB, src string, data ppl.Data) *ppl.Program {
	p, err := ppl.Parse(src)
	if err == nil {
		p, err = p.Bind(data)
	}
	if err != nil {
		t.Fatal(src, err)
	}
	return p
}

func near(got, want, tolerance float64) bool {
	return math.Abs(got-want) <= tolerance*math.Max(1, math.Abs(want))
}

// The scalar interpreter runs the unreduced graph, so it checks the rewrites as
// well as both column engines.
func TestEnginesAgreeAndGradientsMatchDifferences(t *testing.T) {
	r := rand.New(rand.NewPCG(5, 6))
	for _, body := range bodies {
		for _, rows := range []int{3, 37, 993} {
			p := bind(t, prelude+body, testData(rows))
			g, d := graphOf(t, p)
			u, gradient := make([]float64, d.Dim()), make([]float64, d.Dim())
			for i := range u {
				u[i] = r.NormFloat64() / 2
			}
			want := fd.Gradient(nil, d.At, u, &fd.Settings{Formula: fd.Central, Step: 1e-6})
			logDensity := d.Gradient(u, gradient)
			for i := range want {
				if !near(gradient[i], want[i], 1e-5) {
					t.Errorf("%s: derivative in %s is %v, want %v", body, g.LatentNames()[i], gradient[i], want[i])
				}
			}

			at, job := map[string]float64{}, engine.Job{Runs: 1, Densities: true}
			latents := append([]float64(nil), d.Latents()...)
			for slot, name := range g.LatentNames() {
				at[name], job.Given = latents[slot], append(job.Given, latents[slot:slot+1])
			}
			scalar, err := p.LogDensity(at)
			if err != nil {
				t.Fatal(err)
			}
			plan, err := engine.Prior(g)
			if err != nil {
				t.Fatal(err)
			}
			batch, err := plan.Run(t.Context(), job)
			if err != nil || !near(batch.LogPrior[0]+batch.LogLikelihood[0], scalar, 1e-11) || !near(batch.LogLikelihood[0], d.LogLikelihood, 1e-11) {
				t.Errorf("%s: interpreter %v, particles %v + %v, rows %v, %v", body, scalar, batch.LogPrior, batch.LogLikelihood, d.LogLikelihood, err)
			}
			if back := d.Unconstrain(make([]float64, len(u)), latents); !near(back, logDensity, 1e-9) {
				t.Errorf("%s: %v after a round trip, was %v", body, back, logDensity)
			}
			if allocations := testing.AllocsPerRun(5, func() { d.Gradient(u, gradient) }); allocations > 0 {
				t.Errorf("%s: %v allocations per gradient", body, allocations)
			}
		}
	}
}

func TestAnUntakenBranchLeavesTheGradientAlone(t *testing.T) {
	for _, c := range []struct {
		src             string
		at, value, want float64
	}{
		{"data y; a ~ flat(); for i in range(2) { factor(log(0.5) + if (y[i] == 0) 0 else logpdf(gamma(a, 1), y[i])) }", 2, -2.693147, 0.270363},
		{"data y; a ~ flat(); for i in range(2) { factor(log(0.5) + if (y[i] + a > 2) logpdf(gamma(a, 1), y[i]) else 0) }", 2, -2.693147, 0.270363},
		{"x ~ flat(); factor(if (x > 0) sqrt(x) else 0)", -1, 0, 0},
		{"x ~ flat(); for i in range(9) { factor(if (x > i) sqrt(x - i) * x else 0) }", -1, 0, 0},
	} {
		_, d := graphOf(t, bind(t, c.src, ppl.Data{"y": []int{0, 2}}))
		gradient := make([]float64, 1)
		if value := d.Gradient([]float64{c.at}, gradient); !near(value, c.value, 1e-6) || !near(gradient[0], c.want, 1e-6) {
			t.Errorf("%s: %v with derivative %v, want %v and %v", c.src, value, gradient[0], c.value, c.want)
		}
	}
}

func TestBlameNamesARowOfALaterTile(t *testing.T) {
	y := make([]float64, 2500)
	y[2100] = 7
	_, d := graphOf(t, bind(t, "data y; a ~ uniform(1, 2); for i in range(len(y)) { obs(uniform(-1, a + i / 1000), y[i]) }", ppl.Data{"y": y}))
	if value, err := d.At([]float64{0}), d.Blame(); !math.IsInf(value, -1) || err == nil || !strings.Contains(err.Error(), "y[2100]") {
		t.Errorf("got %v and %v", value, err)
	}
}

func TestADensitysMemoryGrowsLessThanItsData(t *testing.T) {
	const rows = 100_000
	g, _ := graphOf(t, bind(t, prelude+bodies[2], testData(rows)))
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	if _, err := engine.NewDensity(g); err != nil {
		t.Fatal(err)
	}
	if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc > 8*rows {
		t.Errorf("%d bytes for %d rows", after.TotalAlloc-before.TotalAlloc, rows)
	}
}

func TestANormalRegressionCostsTheSameAtAnySize(t *testing.T) {
	const design = "X := [[1, x[i], b[i]] for i in range(n)]; "
	for _, body := range []string{bodies[0], design + "obs(normal(X @ e, s), y)", design + "m := X @ e; obs(normal(a + m, s), y)"} {
		_, small := graphOf(t, bind(t, prelude+body, testData(100)))
		_, large := graphOf(t, bind(t, prelude+body, testData(10_000)))
		if small.Work() != large.Work() {
			t.Errorf("%s: work grew from %d to %d", body, small.Work(), large.Work())
		}
	}
}

func BenchmarkGradient(b *testing.B) {
	for _, name := range posteriordb.Names() {
		model, err := posteriordb.Load(name)
		if err != nil {
			b.Skip(err)
		}
		_, d := graphOf(b, model.Program)
		u, gradient := make([]float64, d.Dim()), make([]float64, d.Dim())
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				d.Gradient(u, gradient)
			}
		})
	}
}
