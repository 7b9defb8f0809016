package ppl_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/mat"

	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

var gap = math.NaN()

// A program with missing cells has the density that it would have if they held the latents' values.
func TestMissingCellsAreLatents(t *testing.T) {
	series, table := make([]float64, 40), make([][]float64, 12)
	for i := range series {
		series[i] = math.Sin(float64(i))
	}
	for i := range table {
		table[i] = series[3*i:][:3]
	}
	for _, src := range []string{
		"obs(normal(a, 1), y); obs(normal(a, 1), Y)",
		"for i in range(40) { obs(normal(a, 1), y[i]); obs(normal(a * y[i], 2), 1) }",
		"obs(normal(a * [1 for i in range(40)], 1), y); factor(a * mean(y) + y[7])",
		"obs(normal(0, 1), y[0]); for t in range(1, 40) { obs(studentt(4, a * y[t - 1], 1), y[t]) }",
		"for t in range(40) { if t < 2 { m := 0 } else { m := a * y[t - 1] - y[t - 2] / 2 }; z[t] ~ normal(m, 1) -> y[t] }; factor(sum(z))",
		"s[0] := a; for t in range(40) { obs(normal(s[t], 1), y[t]); s[t + 1] := 0.5 * s[t] + 0.2 * y[t] }",
		"obs(mvnormal(a, [[2, 1, 0], [1, 2, 1], [0, 1, 2]]), Y); factor(Y[2][1] * a)",
		"obs(mvnormal(a, gp_matern32([i for i in range(40)], 1, 2)), y)",
		"fn last(v) { return v[len(v) - 1] }; obs(truncated(normal(a, 1), -2, inf), y); factor(last(y))",
		"for i in range(12) { obs(normal(0, 1), Y[i][0]); for j in range(1, 3) { obs(normal(a * Y[i][j - 1], 1), Y[i][j]) } }",
	} {
		src = "data y?, Y?\na ~ normal(0, 1)\n" + src
		holed, rows, at := slices.Clone(series), make([][]float64, len(table)), point{"a": 0.3}
		for _, i := range []int{0, 7, 8, 20, 38, 39} {
			holed[i], at[fmt.Sprintf("y[%d]", i)] = gap, series[i]
		}
		for i := range rows {
			rows[i] = slices.Clone(table[i])
			rows[i][i%3], at[fmt.Sprintf("Y[%d][%d]", i, i%3)] = gap, table[i][i%3]
		}
		want, err := mustBind(t, src, ppl.Data{"y": series, "Y": table}).LogDensity(at)
		if err != nil {
			t.Fatal(err)
		}
		p := mustBind(t, src, ppl.Data{"y": holed, "Y": rows})
		wantDensity(t, p, at, want)
		checkEngines(t, p, 1e-9)
		if _, _, err := p.Simulate(rand.New(rand.NewPCG(1, 1))); err != nil && !strings.Contains(src, "factor") {
			t.Errorf("%s: %v", src, err)
		}
	}
}

func TestMissingCellsOfOtherKinds(t *testing.T) {
	p := mustBind(t, `data x?, w?, n?, t?
		obs(normal(0, 1), x); obs(dirichlet([1, 2]), w); obs(multinomial([0.5, 0.5], 3), n); obs(censored(exponential(1), 0, 2), t)
		factor(x + w[1][1] + t[1])`,
		ppl.Data{"x": nil, "w": [][]float64{{0.5, 0.5}, {gap, gap}}, "n": []any{nil, 1}, "t": []float64{2, gap}})
	if want := []string{"x", "w[1][0]", "n[0]", "t.uncensored[1]"}; !slices.Equal(p.Latents(), want) {
		t.Errorf("the latents are %v, want %v", p.Latents(), want)
	}
	wantDensity(t, p, point{"x": 1, "w[1][0]": 0.25, "n[0]": 2, "t.uncensored[1]": 3}, gauss(1, 0, 1)+math.Log(1.5*3/8)-2-3+1+0.75+2)
	given, err := p.Condition(point{"x": 1, "n[0]": 2})
	if err != nil || len(given.Latents()) != 2 {
		t.Errorf("conditioning on missing cells: %v", err)
	}
}

func TestMistakesWithMissingCellsAreNamedAndPlaced(t *testing.T) {
	y := append(make([]float64, 30), gap, 1)
	for _, c := range []struct {
		src  string
		kind error
		want string
	}{
		{"data y?\nfactor(mean(y))", ppl.ErrData, "line 2, column 13: y[30] is missing, and is read before it is observed"},
		{"data y?; obs(normal(0, 1), log(y + 1))", ppl.ErrData, "y[30] is missing, and is read before"},
		{"data y?; for t in range(31) { obs(normal(y[t + 1], 1), y[t]) }", ppl.ErrData, "y[30] is missing, and is read before"},
		{"data y?; for t in range(32) { obs(normal(y[t], 1), y[t]) }", ppl.ErrData, "y[30] is missing, and is read before"},
		{"data y?; obs(normal(0, 1), y); obs(normal(1, 1), y)", ppl.ErrData, "y[30] is missing, and is observed twice"},
		{"data y?; obs(dirichlet([1 for i in range(32)]), y)", ppl.ErrUnsupported, "can impute only a whole vector"},
		{"data y?; obs(normal(0, 1), y); for i in range(y[30]) { factor(1) }", ppl.ErrModel, "depends on a draw"},
	} {
		wantMistake(t, c.src, ppl.Data{"y": y}, c.kind, c.want)
	}
	if _, err := bound("data y; obs(normal(0, 1), y)", ppl.Data{"y": y}); !errors.Is(err, ppl.ErrData) || !strings.Contains(err.Error(), "data y?") {
		t.Errorf("plain data with a NaN: %v", err)
	}
}

func TestAVectorIsOneObservation(t *testing.T) {
	p := mustBind(t, "data Y, y?; a ~ normal(0, 1); obs(mvnormal(a, [[4, 2], [2, 10]]), Y); obs(normal(a, 1), y)",
		ppl.Data{"Y": [][]float64{{1, 2}, {3, 4}}, "y": []float64{gap, 5}})
	draws, err := sampler.Importance(t.Context(), p, sampler.ImportanceConfig{Samples: 3})
	if err != nil {
		t.Fatal(err)
	}
	scores, err := sampler.LogLikelihood(t.Context(), p, draws, sampler.PredictiveConfig{})
	if want := []string{"Y[0]", "Y[1]", "y[1]"}; err != nil || !slices.Equal(scores.Latents(), want) {
		t.Fatalf("got %v, %v; want %v", scores.Latents(), err, want)
	}
	a, _ := draws.Var("a")
	row, _ := scores.Var("Y[1]")
	mean := a.Values()[2]
	if want := normalAt([]float64{3, 4}, []float64{mean, mean}, mat.NewSymDense(2, []float64{4, 2, 2, 10})); math.Abs(row.Values()[2]-want) > 1e-12 {
		t.Errorf("got %v, want %v", row.Values()[2], want)
	}
}

func ExampleBuilder_AllowMissing() {
	var b ppl.Builder
	y := b.AllowMissing(b.Data("y"))
	rate := b.Sample(ppl.Var("rate"), ppl.Call("truncated", ppl.Call("normal", ppl.Num(3), ppl.Num(2)), ppl.Num(0), ppl.Var("inf")))
	b.Observe(ppl.Call("mixture", ppl.List(ppl.Num(0.1), ppl.Num(0.9)), ppl.List(ppl.Num(0), ppl.Call("poisson", rate))), y)
	p, _ := b.Build()
	p, _ = p.Bind(ppl.Data{"y": []float64{4, math.NaN(), 0}})
	fmt.Print(p, p.Latents())
	// Output:
	// data y?
	// rate ~ truncated(normal(3, 2), 0, inf)
	// obs(mixture([0.1, 0.9], [0, poisson(rate)]), y)
	//  [rate y[1]]
}
