package diag_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/sampler"
)

func TestClassifierReachesTheBestAccuracy(t *testing.T) {
	const n = 1000
	r := rand.New(rand.NewPCG(1, 2))
	normals := func(count int, mean, sd float64) []float64 {
		return series(count, func(int) float64 { return mean + sd*r.NormFloat64() })
	}
	correlated := func(rho float64) *sampler.Draws {
		x := normals(n, 0, 1)
		y := series(n, func(i int) float64 { return 1e9 + rho*x[i] + math.Sqrt(1-rho*rho)*r.NormFloat64() })
		return sure(sampler.NewDraws(sampler.Table{Names: []string{"x", "y", "constant"},
			Columns: [][]float64{x, y, make([]float64, n)}}))
	}
	plain, proposed := drawsOfX(normals(n, 0, 1), nil, 0), normals(5*n, 1, 1)
	for name, c := range map[string]struct {
		a, b *sampler.Draws
		want float64
	}{
		"alike":    {plain, drawsOfX(normals(3*n, 0, 1), nil, 0), 0.5},
		"sorted":   {plain, drawsOfX(slices.Sorted(slices.Values(normals(n, 0, 1))), nil, 0), 0.5},
		"weighted": {plain, drawsOfX(proposed, series(5*n, func(i int) float64 { return -proposed[i] }), 0), 0.5},
		"chains":   {plain, drawsOfX(series(10*n, chainOfNormals(r)), nil, 2), 0.5},
		// The best rule cuts half way between the means, and the next by quadrant.
		"shifted":    {plain, drawsOfX(normals(n, 2, 1), nil, 0), 0.8413},
		"correlated": {correlated(0.8), correlated(-0.8), 0.5 + math.Asin(0.8)/math.Pi},
	} {
		got, err := diag.ClassifierTest(t.Context(), c.a, c.b, diag.ClassifierConfig{})
		if err != nil || math.Abs(got.Accuracy-c.want) > 0.05 || got.P < 1e-3 != (c.want > 0.5) || got.Samples > n || got.Samples < n/3 {
			t.Errorf("%s: got %+v (%v), want an accuracy of %.2f", name, got, err, c.want)
		}
	}
}

func chainOfNormals(r *rand.Rand) func(int) float64 {
	x := 0.0
	return func(int) float64 {
		x = 0.9*x + math.Sqrt(1-0.9*0.9)*r.NormFloat64()
		return x
	}
}

func TestClassifierRefusesWhatItCannotCompare(t *testing.T) {
	counting := series(50, func(i int) float64 { return float64(i) })
	good := drawsOfX(counting, nil, 0)
	for message, c := range map[string]struct {
		other *sampler.Draws
		names []string
	}{
		"no draws":         {nil, nil},
		"no such variable": {good, []string{"y"}},
		"effective draws":  {drawsOfX(counting, counting, 0), nil},
		"x is NaN":         {drawsOfX(append(counting[:49:49], math.NaN()), nil, 0), nil},
		"at most 100":      {good, make([]string, 101)},
	} {
		_, err := diag.ClassifierTest(t.Context(), good, c.other, diag.ClassifierConfig{Names: c.names})
		if !strings.Contains(fmt.Sprint(err), message) {
			t.Errorf("got %v, want %q", err, message)
		}
	}
}
