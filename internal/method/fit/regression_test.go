package fit

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/ppl"
)

func graphOf(t *testing.T, text string, x, y []float64) *ir.Graph {
	t.Helper()
	p, err := ppl.Parse("data x, y\n" + text)
	if err == nil {
		p, err = p.Bind(ppl.Data{"x": x, "y": y})
	}
	if err != nil {
		t.Fatal(err)
	}
	g, err := (*program.Program)(p).Graph()
	if err != nil {
		t.Fatal(err)
	}
	return g
}

func TestRegressionIsToldFromWhatResemblesIt(t *testing.T) {
	const line = "a ~ normal(0, 1); b ~ flat(); s ~ gamma(2, 1)\n"
	for text, want := range map[string]bool{
		line + "obs(normal(a + b * x, s), y)":                                        true,
		line + "obs(normal(a + b * x, 1 / sqrt(s * x)), y); odd := sin(a)":           true,
		line + "obs(normal(a + b * x, s), y); factor(-log(2))":                       true,
		line + "obs(normal(a + b * x, s), y); obs(normal(a, s), 2)":                  true,
		line + "obs(normal(a + b * x, s), y); obs(normal(a, 1 / s), 2)":              false,
		line + "obs(studentt(3, a + b * x, s), y)":                                   false,
		line + "obs(normal(a * b * x, s), y)":                                        false,
		line + "obs(normal(a + b * x + s, s), y)":                                    false,
		line + "obs(normal(a + b * x, sin(s) + 2), y)":                               false,
		line + "obs(normal(a + b * x, s), y); factor(cos(a))":                        false,
		line + "c ~ normal(0, s); obs(normal(a + c + b * x, s), y)":                  false,
		line + "c ~ cauchy(0, 1); obs(normal(a + c + b * x, s), y)":                  false,
		line + "c ~ halfnormal(1); obs(normal(a + c + b * x, s), y)":                 false,
		line + "r ~ gamma(2, 1); obs(normal(a + b * x, s), y); obs(normal(a, r), 0)": false,
	} {
		if _, got := noiseOf(graphOf(t, text, []float64{1, 2, 3}, []float64{1, 0, 2})); got != want {
			t.Errorf("%s\nis a regression: %v, want %v", text, got, want)
		}
	}
}

// Data far from the prior are either right, or mostly noise. Given the noise the mean is conjugate, so a grid over the
// noise counts the maxima.
func TestRegressionHasAModeAtEachEndWhereDataAndPriorConflict(t *testing.T) {
	twice := 0
	for seed := range uint64(60) {
		r := rand.New(rand.NewPCG(seed, 2))
		y, shift := make([]float64, 20), 6+14*r.Float64()
		var sum float64
		for i := range y {
			y[i] = shift + 0.3*r.NormFloat64()
			sum += y[i]
		}
		height := func(u float64) float64 {
			precision := math.Exp(-2 * u)
			mean := precision * sum / (1 + precision*float64(len(y)))
			h := -mean*mean/2 - u*u/18 - u*float64(len(y))
			for _, y := range y {
				h -= precision * (y - mean) * (y - mean) / 2
			}
			return h
		}
		want := 0
		for u, step := -5.0, 0.01; u < 6; u += step {
			if height(u) > max(height(u-step), height(u+step)) {
				want++
			}
		}
		g := graphOf(t, "a ~ normal(0, 1); s ~ lognormal(0, 3); obs(normal(a, s), y)", y, y)
		survey, err := Search(t.Context(), g, 0, seed)
		if err != nil || len(survey.modes) != want {
			t.Fatalf("seed %d: found %v, %v; want %d modes", seed, survey, err, want)
		}
		twice += want - 1
	}
	if twice < 30 {
		t.Errorf("only %d cases have two modes", twice)
	}
}
