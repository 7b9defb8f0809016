package nuts

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/ppl"
)

func densityOf(t *testing.T, src string) *engine.Density {
	t.Helper()
	p, err := ppl.Parse(src)
	if err != nil {
		t.Fatal(err)
	}
	g, _ := (*program.Program)(p).Graph()
	d, err := engine.NewDensity(g)
	if err != nil {
		t.Fatal(err)
	}
	return d
}

func TestDualAveragingFindsTheStepOfItsTarget(t *testing.T) {
	for _, step := range []float64{1e-3, 10} {
		average := NewTuner(step, 0.8)
		for range 2000 {
			step = average.Update(math.Exp(-step))
		}
		if got := math.Exp(-average.Final()); math.Abs(got-0.8) > 0.02 {
			t.Errorf("the acceptance is %v", got)
		}
	}
}

func TestTheMetricOfAGaussianIsExactFromAnyPoints(t *testing.T) {
	d, r, w := densityOf(t, "a ~ normal(3, 10); b ~ normal(2 * a, 0.1)"), par.Rand(1, 0), newWindow(2, Dense)
	if _, ok := w.metric(); ok {
		t.Error("an empty window gave a metric")
	}
	gradient := make([]float64, 2)
	for range 10 {
		u := []float64{r.Float64(), 50 * r.Float64()}
		d.Gradient(u, gradient)
		w.add(u, gradient)
	}
	m, ok := w.metric()
	if !ok || m.factor == nil {
		t.Fatalf("got %+v", m)
	}
	var covariance mat.Dense
	covariance.Mul(mat.NewDense(2, 2, m.factor), mat.NewDense(2, 2, m.transposed))
	// The ridge is so narrow that only its width is safe from rounding.
	across := mat.NewVecDense(2, []float64{-2, 1})
	if got := mat.Inner(across, &covariance, across); math.Abs(got/0.01-1) > 1e-3 {
		t.Errorf("the variance of b - 2a is %v, want 0.01", got)
	}
}

func TestIndependentLatentsKeepADiagonalMetric(t *testing.T) {
	d := densityOf(t, "for j in range(6) { z[j] ~ studentt(3, 0, 1) }")
	r, w, u, gradient := par.Rand(1, 0), newWindow(6, Dense), make([]float64, 6), make([]float64, 6)
	for range 120 {
		d.FromPrior(u, r, nil)
		d.Gradient(u, gradient)
		w.add(u, gradient)
	}
	if m, ok := w.metric(); !ok || m.scales == nil {
		t.Errorf("got %+v", m)
	}
}

// A coarse step makes the states' weights very unequal, so a wrong choice among
// them would show.
func TestStepsKeepTheTargetAndAllocateNothing(t *testing.T) {
	const n = 40_000
	c := NewChain(densityOf(t, "x ~ gamma(3, 1); y ~ normal(0, 2)"), make([]float64, 2), par.Rand(1, 0), 10)
	c.stepSize = 0.8
	x := make([]float64, n)
	for i := range x {
		c.Step(t.Context())
		x[i] = c.Latents()[0]
	}
	// Five standard errors, at a quarter of the draws.
	if mean, variance := stat.MeanVariance(x, nil); math.Abs(mean-3) > 0.09 || math.Abs(variance-3) > 0.3 {
		t.Errorf("mean %v and variance %v, want 3 and 3", mean, variance)
	}
	if allocations := testing.AllocsPerRun(100, func() { c.Step(t.Context()) }); allocations > 0 {
		t.Errorf("%v allocations per transition", allocations)
	}
}

func TestStartAvoidsTrapsAndKeepsChainsApart(t *testing.T) {
	for _, c := range []struct {
		name, src   string
		holds       func(u []float64) bool
		least, most int
	}{
		{"a scale far too small", "m ~ flat(); s ~ halfflat(); for i in range(1000) { obs(normal(m, s), 100 * i) }",
			func(u []float64) bool { return u[1] > 9 && u[1] < 13 }, 100, 100},
		{"a negligible mode", "x ~ flat(); factor(logaddexp(logpdf(normal(1, 0.01), x), logpdf(normal(-1, 0.01), x) - 1000))",
			func(u []float64) bool { return u[0] > 0 }, 96, 100},
		{"two modes that matter", "x ~ flat(); factor(logaddexp(logpdf(normal(1, 0.2), x), logpdf(normal(-1, 0.2), x) - 2))",
			func(u []float64) bool { return u[0] > 0 }, 25, 75},
		{"a funnel", "s ~ halfnormal(1); for j in range(50) { z[j] ~ normal(0, s) }",
			func(u []float64) bool { return u[0] > -4 }, 100, 100},
	} {
		d, count := densityOf(t, c.src), 0
		for chain := range 100 {
			u := make([]float64, d.Dim())
			if err := Start(t.Context(), d, u, par.Rand(1, chain)); err != nil {
				t.Fatal(err)
			}
			if c.holds(u) {
				count++
			}
		}
		if count < c.least || count > c.most {
			t.Errorf("%s: %d of 100 starts, want %d to %d", c.name, count, c.least, c.most)
		}
	}
}

func TestLowRankMetricShortensTrajectories(t *testing.T) {
	// The first posterior is narrow along the sum of half its latents, and the second is
	// wide where the intercept rises and all the effects fall.
	for _, source := range []string{
		"for k in range(200) { b[k] ~ normal(0, 1) }; obs(normal(sum(b[k] for k in range(100)), 0.05), 3)",
		"a ~ normal(0, 5); for k in range(200) { b[k] ~ normal(0, 5); obs(normal(a + b[k], 0.1), 1) }",
	} {
		p, err := ppl.Parse(source)
		if err != nil {
			t.Fatal(err)
		}
		g, _ := (*program.Program)(p).Graph()
		chains := NewEnsemble(g, Settings{Chains: 1, Warmup: 250, MaxDepth: 10, TargetAcceptance: 0.85})
		if _, err := chains.Run(t.Context(), 1); err != nil {
			t.Fatal(err)
		}
		const samples = 400
		draws, err := chains.Run(t.Context(), samples)
		if err != nil {
			t.Fatal(err)
		}
		want := map[byte]float64{'f': math.Sqrt(0.99), 'a': math.Sqrt(25.0 / 201)}[source[0]]
		if sd := stat.StdDev(draws.Columns[0], nil); draws.Stats.Gradients > 40*samples || math.Abs(sd/want-1) > 0.2 {
			t.Errorf("%s: %d gradients a draw, and an sd of %v for %v", source, draws.Stats.Gradients/samples, sd, want)
		}
	}
}
