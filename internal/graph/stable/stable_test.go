package stable_test

import (
	"math"
	"testing"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/graph/stable"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/ppl"
)

func bound(t *testing.T, text string) *ir.Graph {
	t.Helper()
	p, err := ppl.Parse("x ~ flat(); d := [0, 1, 2, 1]\n" + text)
	if err != nil {
		t.Fatal(err)
	}
	g, _ := (*program.Program)(p).Graph()
	return g
}

func density(t *testing.T, g *ir.Graph, x float64) (logDensity, slope float64) {
	t.Helper()
	d, err := engine.NewDensity(g)
	if err != nil {
		t.Fatal(err)
	}
	gradient := []float64{0}
	return d.Gradient([]float64{x}, gradient), gradient[0]
}

// Each formula must keep its value and slope where it was sound, and be right where it was not.
func TestRewrites(t *testing.T) {
	// The logs of the normal's tail beyond 10 and 50, by Laplace's continued fraction.
	tail := func(z float64) float64 {
		fraction := z
		for k := 200.0; k > 0; k-- {
			fraction = z + k/fraction
		}
		return -z*z/2 - math.Log(fraction*math.Sqrt(2*math.Pi))
	}
	const phi = "fn phi(z) { return 0.5 * (1 + erf(z / sqrt(2))) }\n"
	for _, c := range []struct {
		text    string
		x, want float64
	}{
		{"obs(bernoulli(sigmoid(x)), 0)", 1000, -1000},
		{"obs(binomial(3, 1 / (1 + exp(-x))), 0)", 50, -150},
		{"obs(bernoulli(exp(x) / (1 + exp(x))), 0)", 800, -800},
		{"obs(bernoulli(1 - sigmoid(x)), 1)", 50, -50},
		{"obs(bernoulli(0.5 + 0.5 * tanh(x)), 0)", 30, -60},
		{"obs(bernoulli(sigmoid(x) * sigmoid(2 * x)), 0)", 50, -50},
		{"obs(bernoulli(1 - exp(-exp(x))), 0)", 5, -math.Exp(5)},
		{"obs(bernoulli(1 - exp(-exp(x))), 1)", -60, -60},
		{"obs(bernoulli(1 - (1 - sigmoid(x)) ^ 10), 0)", 10, -10 * math.Log1p(math.Exp(10))},
		{"for i in range(4) { obs(bernoulli(1 - exp(-exp(x) * d[i])), 0) }", 5, -4 * math.Exp(5)},
		{"for j in range(3) { p[j] := sigmoid(x * j) }; for i in range(4) { obs(bernoulli(p[d[i]]), 0) }", 100, -400 - math.Ln2},
		{"for i in range(4) { obs(bernoulli(if (d[i] == 1) sigmoid(x) else 0.5), 0) }", 100, -200 - 2*math.Ln2},
		{phi + "obs(bernoulli(phi(x)), 0)", 10, tail(10)},
		{"obs(bernoulli(normcdf(x)), 0)", 50, tail(50)},
		{"obs(categorical(exp(x), exp(2 * x), 1), 1)", 800, 0},
		{"obs(categorical(1 - sigmoid(x), sigmoid(x) - sigmoid(x - 1), sigmoid(x - 1)), 1)", 50, math.Log(math.E-1) - 50},
		{"factor(logpdf(bernoulli(sigmoid(x)), 0))", 50, -50},
		{"factor(log(1 - sigmoid(x)))", 1000, -1000},
		{"factor(log1p(-sigmoid(x)))", 1000, -1000},
		{"factor(1e30 * log(1 - x * x))", 1e-15, -1},
		{"factor(log(1 + exp(x)))", 1000, 1000},
		{"factor(log(exp(x * x) - 1))", 40, 1600},
		{"factor(log(exp(x) + exp(x - 1)))", -1000, -1000 + math.Log1p(1/math.E)},
		{"factor(log(exp(x) - exp(x - 1)))", -1000, -1000 + math.Log1p(-1/math.E)},
		{"factor(log(sum(exp(x + log(1 + k)) for k in range(9))))", 1000, 1000 + math.Log(45)},
		{"factor(log(0.3 * exp(logpdf(normal(0, 1), x)) + 0.7 * exp(logpdf(normal(0, 1), -x))))", 100, -5000 - math.Log(2*math.Pi)/2},
		{phi + "factor(log(1 - phi(x)))", 50, tail(50)},
		{"factor(log(erfc(x / sqrt(2)) / 2))", 50, tail(50)},
		{phi + "factor(log(phi(x + 40) - phi(x)))", 10, tail(10)},
		{phi + "factor(log(phi(x) - phi(x - 1)))", -50, tail(50)},
	} {
		g := bound(t, c.text)
		rewritten := stable.Rewrite(g)
		if err := rewritten.Verify(); err != nil {
			t.Fatalf("%s: %v", c.text, err)
		}
		near := func(got, want float64) bool { return math.Abs(got-want) <= 1e-10*max(1, math.Abs(want)) }
		if old, _ := density(t, g, c.x); near(old, c.want) {
			t.Errorf("%s was sound at %v", c.text, c.x)
		}
		if got, slope := density(t, rewritten, c.x); !near(got, c.want) || slope-slope != 0 {
			t.Errorf("%s is %v at %v, with the slope %v; want %v", c.text, got, c.x, slope, c.want)
		}
		for _, x := range []float64{-0.7, 0.4} {
			want, wantSlope := density(t, g, x)
			if got, slope := density(t, rewritten, x); !near(got, want) || !near(slope, wantSlope) {
				t.Errorf("%s is %v at %v, with the slope %v; want %v and %v", c.text, got, x, slope, want, wantSlope)
			}
		}
	}
}

// The log of a negative value, and a probability outside 0 to 1, must still rule a run out,
// and nothing else may.
func TestRewritesKeepTheSupport(t *testing.T) {
	for _, text := range []string{
		"factor(log(1 - exp(x)))", "obs(bernoulli(exp(x)), 1)", "obs(bernoulli(1 - exp(x)), 0)", "factor(log(x * exp(x)))",
		"factor(log((1 - exp(x)) * (1 - exp(2 * x))))", "factor(log(x + exp(x)))", "factor(log(square(1 - exp(x))))",
		"obs(categorical(exp(x), 1 - exp(x)), 0)", "obs(bernoulli(2 * sigmoid(x)), 1)", "factor(log(sigmoid(x) - sigmoid(2 * x)))",
		"obs(bernoulli(exp(x) / (exp(x) + x)), 1)",
	} {
		g := bound(t, text)
		for _, x := range []float64{-2, -0.3, 0.3, 2} {
			want, _ := density(t, g, x)
			if got, _ := density(t, stable.Rewrite(g), x); got != want && !(math.Abs(got-want) < 1e-12) {
				t.Errorf("%s is %v at %v, want %v", text, got, x, want)
			}
		}
	}
}

func TestSoundFormulasAreLeft(t *testing.T) {
	for _, text := range []string{"obs(bernoulli(0.1 + 0.8 * sigmoid(x)), 1)", "obs(normal(log(1 + x * x), 1), 0)", "obs(normal(1 - exp(x), 1), 0)"} {
		if g := bound(t, text); stable.Rewrite(g) != g {
			t.Errorf("%s was rewritten", text)
		}
	}
}
