package gen_test

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/ppl"
)

func likeOf(t *testing.T, source string, data ...ppl.Data) (gen.Class, error) {
	t.Helper()
	model, err := ppl.Parse(source)
	if err != nil {
		t.Fatal(err)
	}
	examples := make([]*ppl.Program, len(data))
	for i := range data {
		if examples[i], err = model.Bind(data[i]); err != nil {
			t.Fatal(err)
		}
	}
	return gen.Like(examples...)
}

// eachLike visits some programs of a class, with a function that gives their data.
func eachLike(t *testing.T, source string, data []ppl.Data, count int, visit func(p *ppl.Program, cells func(name string) []float64)) {
	t.Helper()
	class, err := likeOf(t, source, data...)
	if err != nil {
		t.Fatal(err)
	}
	r := rand.New(rand.NewPCG(1, 2))
	for range count {
		p, err := class.Sample(r)
		if err != nil {
			t.Fatal(err)
		}
		visit(p, func(name string) []float64 { return (*program.Program)(p).Input().Data[name].Cells() })
	}
}

func observations(t *testing.T, p *ppl.Program) (values []float64) {
	t.Helper()
	if err := p.Run(t.Context(), ppl.Handler{
		Sample:  func(_ ppl.Site, prior ppl.Dist) (float64, error) { return prior.Quantile(0.5), nil },
		Observe: func(_ ppl.Site, _ ppl.Dist, x float64) error { values = append(values, x); return nil },
	}); err != nil {
		t.Fatal(err)
	}
	return values
}

func TestLikeKeepsTablesValid(t *testing.T) {
	const source = `data N, J, scale, day, stamp, group, ten, trials, share, y
		for j in range(J) { a[j] ~ normal(0, scale) }
		for i in range(N) { obs(binomial(trials[i], share[i] * sigmoid(a[group[i]] + (day[i] + stamp[i] + ten[i]) / 1e10)), y[i]) }`
	examples := []ppl.Data{{
		"N": 4, "J": 3, "scale": 1.5, "day": []int{0, 1, 2, 5}, "stamp": []float64{1.7e9 + 0.5, 1.7e9 + 60, 1.7e9 + 61, 1.7e9 + 900},
		"group": []int{2, 0, 1, 2}, "ten": []int{20, 0, 10, 20}, "trials": []int{5, 9, 1, 3}, "share": []float64{0.99, 0.5, 0.01, 1}, "y": []int{1, 2, 0, 3},
	}, {
		"N": 6, "J": 3, "scale": 0.1, "day": []int{3, 4, 5, 6, 7, 9}, "stamp": []float64{1.7e9, 1.7e9 + 1, 1.7e9 + 2, 1.7e9 + 30, 1.7e9 + 40, 1.7e9 + 50},
		"group": []int{1, 1, 0, 2, 0, 1}, "ten": []int{10, 10, 0, 20, 0, 10}, "trials": []int{2, 2, 2, 7, 7, 7},
		"share": []float64{0.3, 0.2, 0.9, 0.4, 0.6, 0.7}, "y": []int{0, 1, 2, 3, 4, 5},
	}}
	lengths, scales, shares := map[int]bool{}, map[float64]bool{}, map[float64]bool{}
	eachLike(t, source, examples, 300, func(p *ppl.Program, cells func(string) []float64) {
		n := len(cells("day"))
		lengths[n], scales[cells("scale")[0]], shares[cells("share")[0]] = true, true, true
		if len(observations(t, p)) != n || len(p.Latents()) != 3 || cells("scale")[0] <= 0 {
			t.Fatalf("%d rows give %d observations and the latents %v", n, len(observations(t, p)), p.Latents())
		}
		day, stamp := cells("day"), cells("stamp")
		for i := range n {
			ordered := i == 0 || day[i] > day[i-1] && stamp[i] > stamp[i-1]
			if !ordered || day[i] != math.Trunc(day[i]) || math.Abs(stamp[i]-1.7e9) > 2000 || cells("ten")[i] != 10*cells("group")[i] ||
				cells("share")[i] > 1 || cells("share")[i] <= 0 {
				t.Fatalf("row %d is invalid in %v %v %v %v %v", i, day, stamp, cells("group"), cells("ten"), cells("share"))
			}
		}
	})
	if len(lengths) != 11 || !lengths[2] || !lengths[12] || len(scales) < 290 || len(shares) < 250 {
		t.Errorf("the lengths are %v, want 2 to 12, with %d scales and %d shares of 300", lengths, len(scales), len(shares))
	}
}

func TestLikeKeepsTheLengthThatTheLatentsNeed(t *testing.T) {
	const source = "data y; for i in range(len(y)) { e[i] ~ normal(0, 1); obs(normal(e[i], 1), y[i]) }"
	eachLike(t, source, []ppl.Data{{"y": []float64{1, 2, 3}}}, 20, func(p *ppl.Program, _ func(string) []float64) {
		if got := observations(t, p); len(got) != 3 || got[0] == 1 {
			t.Fatalf("the observations are %v, want three new ones", got)
		}
	})
}

// In each model a cell is half the one before, up to very little noise. The old cells are far from that.
func TestLikeFeedsObservedCellsForward(t *testing.T) {
	for _, body := range []string{
		"for t in range(1, len(y)) { obs(normal(a * y[t - 1], 1e-12), y[t]) }",
		"for t in range(1, len(y)) { v[t] ~ normal(a * y[t - 1], 1e-12) -> y[t] }",
		"for t in range(1, len(y)) { obs(normal(log(a * y[t - 1]), 1e-12), log(y[t])) }",
		"for t in range(1, len(y)) { obs(normal(-a * y[t - 1], 1e-12), y[t] - y[t - 1]) }",
		"for t in range(1, len(y)) { m[t] := a * y[t - 1] }; for t in range(1, len(y)) { obs(normal(m[t], 1e-12), y[t]) }",
		"for t in range(len(y)) { z[t] := 3 / y[t] }; for t in range(1, len(y)) { obs(normal(z[t - 1] / a, 1e-12), z[t]) }",
		"b ~ normal(mean(y), 1); for t in range(1, len(y)) { obs(normal(a * y[t - 1] + 0 * b, 1e-12), y[t]) }",
		"for t in range(1, len(y)) { obs(normal(a * x[t - 1], 1e-12), y[t]) }; for t in range(1, len(y)) { obs(normal(y[t], 1e-12), x[t]) }",
	} {
		old := []float64{8, 100, 100, 100, 100, 100, 100, 100, 100, 100}
		eachLike(t, "data x, y; a ~ normal(0.5, 1e-9)\n"+body, []ppl.Data{{"x": old, "y": old}}, 5, func(_ *ppl.Program, cells func(string) []float64) {
			y := cells("y")
			for i := 1; i < len(y); i++ {
				if math.Abs(y[i]/y[i-1]-0.5) > 1e-4 {
					t.Fatalf("%s: y is %v", body, y)
				}
			}
		})
	}
}

func TestLikeFeedsStatesForward(t *testing.T) {
	const source = "data y, next; a ~ normal(0, 1); for t in range(1, len(y)) { obs(bernoulli(next[y[t - 1]]), y[t]) }"
	eachLike(t, source, []ppl.Data{{"y": []int{0, 1, 0, 1, 0, 1}, "next": []int{1, 0}}}, 10, func(_ *ppl.Program, cells func(string) []float64) {
		if y := cells("y"); len(slices.Compact(slices.Clone(y))) != len(y) {
			t.Fatalf("y is %v, and should alternate", y)
		}
	})
}

func TestLikeRefusesWhatCannotBeSimulated(t *testing.T) {
	for source, want := range map[string]string{
		"data y\nx ~ flat()\nobs(normal(x, 1), y)":     "line 2",
		"data y\nx ~ normal(0, 1)\nfactor(-(x - y)^2)": "line 3",
	} {
		if _, err := likeOf(t, source, ppl.Data{"y": 1}); !errors.Is(err, ppl.ErrModel) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want an ErrModel at %s", source, err, want)
		}
	}
	one, _ := ppl.Parse("x ~ normal(0, 1)")
	other, _ := ppl.Parse("x ~ normal(0, 2)")
	unbound, _ := ppl.Parse("data y; obs(normal(0, 1), y)")
	for _, examples := range [][]*ppl.Program{nil, {nil}, {one, other}, {unbound}} {
		if _, err := gen.Like(examples...); err == nil || errors.Is(err, ppl.ErrPanic) {
			t.Errorf("Like(%v) gives %v", examples, err)
		}
	}
}
