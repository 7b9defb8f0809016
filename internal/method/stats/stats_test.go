package stats

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/running/vec"
)

type oracle struct {
	Chains []struct {
		Name  string
		RHat  float64
		Bulk  float64 `json:"ess_bulk"`
		Tail  float64 `json:"ess_tail"`
		MCSE  float64 `json:"mcse_mean"`
		Draws [][]float64
	}
	PSIS []struct {
		Name       string
		K          float64   `json:"pareto_k"`
		First      []float64 `json:"smoothed_first5"`
		Largest    []float64 `json:"smoothed_largest5"`
		LogWeights []float64 `json:"log_weights"`
	}
}

func readOracle(t *testing.T) (o oracle) {
	file, err := os.ReadFile("testdata/diagnostics.json")
	if err == nil {
		err = json.Unmarshal(file, &o)
	}
	if err != nil || len(o.Chains) != 9 || len(o.PSIS) != 6 {
		t.Fatalf("the oracle is incomplete: %v", err)
	}
	return o
}

func expect(t *testing.T, what string, got, want float64) {
	t.Helper()
	if got != want && !(math.Abs(got-want) <= 1e-8*max(1, math.Abs(want))) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func TestChainsMatchOracle(t *testing.T) {
	var c Chains
	var s Sorter
	for _, row := range readOracle(t).Chains {
		x, chains := slices.Concat(row.Draws...), len(row.Draws)
		expect(t, row.Name+" R-hat", RHat(x, chains), row.RHat)
		expect(t, row.Name+" bulk ESS", BulkESS(x, chains), row.Bulk)
		expect(t, row.Name+" tail ESS", TailESS(x, chains), row.Tail)
		m := c.Mixing(x, chains, s.Order(x))
		expect(t, row.Name+" R-hat with reused memory", m.RHat, row.RHat)
		n := float64(len(x))
		variance := (vec.Dot(x, x) - vec.Sum(x)*vec.Sum(x)/n) / (n - 1)
		expect(t, row.Name+" MCSE", math.Sqrt(variance/m.MeanESS), row.MCSE)
	}
}

func TestSmoothMatchesOracle(t *testing.T) {
	for _, row := range readOracle(t).PSIS {
		w := append(row.LogWeights, math.Inf(-1), math.Inf(-1))
		expect(t, row.Name+" ParetoK", ParetoK(w), row.K)
		expect(t, row.Name+" Smooth", Smooth(w), row.K)
		sorted := slices.Sorted(slices.Values(w))
		for i := range 5 {
			expect(t, row.Name+" first weights", w[i], row.First[i])
			expect(t, row.Name+" largest weights", sorted[len(w)-1-i], row.Largest[i])
		}
	}
}

func fill(n int, value func(i int) float64) []float64 {
	x := make([]float64, n)
	for i := range x {
		x[i] = value(i)
	}
	return x
}

func TestParetoKOfDegenerateWeights(t *testing.T) {
	r, inf := rand.New(rand.NewPCG(1, 1)), math.Inf(1)
	for name, c := range map[string]struct {
		w []float64
		k float64
	}{
		"equal":        {fill(1000, func(int) float64 { return -3 }), -inf},
		"rounding":     {fill(1000, func(int) float64 { return -900 + 1e-12*r.NormFloat64() }), -inf},
		"rejection":    {fill(1000, func(i int) float64 { return math.Log(float64(i % 20 / 19)) }), -inf},
		"one survivor": {[]float64{-inf, 0, -inf}, inf},
		"few":          {[]float64{1, 2, 3, 4}, inf},
		"one spike":    {fill(1000, func(i int) float64 { return float64(i / 999 * 20) }), inf},
		"underflow":    {fill(1000, func(i int) float64 { return float64(-1000 * i) }), inf},
		"none":         {nil, inf},
	} {
		expect(t, name, ParetoK(c.w), c.k)
		if len(c.w) > 0 {
			Smooth(c.w)
			sum, _ := vec.SumExp(c.w, 0)
			expect(t, name+" sum", sum, 1)
		}
	}
}

func TestOrderStatistics(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	var s Sorter
	for name, value := range map[string]func(int) float64{
		"normal":   func(int) float64 { return 1e9 + r.NormFloat64() },
		"skewed":   func(int) float64 { return math.Exp(40 * r.NormFloat64()) },
		"ties":     func(int) float64 { return float64(r.IntN(3)) },
		"constant": func(int) float64 { return 2 },
		"infinite": func(int) float64 { return r.NormFloat64() / float64(r.IntN(5)) },
		"vast":     func(int) float64 { return math.MaxFloat64 * (2*r.Float64() - 1) },
		"periodic": func(i int) float64 { return r.Float64() - float64(i%16) },
	} {
		for _, n := range []int{1, 2, 50, 3000} {
			x := fill(n, value)
			want, order, top := slices.Sorted(slices.Values(x)), s.Order(x), largest(x, n/10+1)
			if !slices.Equal(fill(n, func(i int) float64 { return x[order[i]] }), want) {
				t.Errorf("%s, %d values: not sorted", name, n)
			}
			if !slices.Equal(fill(len(top), func(i int) float64 { return x[top[i]] }), want[n-n/10-1:]) {
				t.Errorf("%s, %d values: not the largest", name, n)
			}
			for _, w := range [][]float64{nil, fill(n, func(i int) float64 { return float64((i + 1) % 3) })} {
				shares, got, sorted, sortedW := []float64{0.01, 0.5, 0.51, 1}, []float64{0.01, 0.5, 0.51, 1}, slices.Clone(x), slices.Clone(w)
				if stat.SortWeighted(sorted, sortedW); w != nil {
					floats.Scale(floats.Sum(w), got)
				}
				s.Quantiles(got, x, w)
				for k, p := range shares {
					if want := stat.Quantile(p, stat.Empirical, sorted, sortedW); got[k] != want {
						t.Errorf("%s, %d values: quantile %v is %v, want %v", name, n, p, got[k], want)
					}
				}
			}
		}
	}
}

func TestTransformMatchesDotProducts(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 3))
	var h halves
	h.split(fill(2*2048, func(int) float64 { return r.NormFloat64() }), 2)
	for _, lag := range []int{directLags, 700, h.n - 1} {
		var want float64
		for k := range 4 {
			for i := lag; i < h.n; i++ {
				want += h.half(k)[i] * h.half(k)[i-lag] / float64(4*h.n)
			}
		}
		expect(t, "autocovariance", h.autocovariance(lag), want)
	}
}
