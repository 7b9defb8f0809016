package sampler

import (
	"math"
	"strings"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/ppl"
)

func TestChainsStartFromInit(t *testing.T) {
	// No chain can cross between the modes at -10 and 10.
	p := bindText(t, "s ~ exponential(1); x ~ normal(0, 10); b ~ uniform(0, s); obs(normal(x^2, 1), 100)", nil)
	init := []map[string]float64{{"x": -10, "b": 0.1}, {"x": 10, "s": 2}, {"x": 9}}
	d, err := NUTS(t.Context(), p, NUTSConfig{Samples: 20, Warmup: 100, Chains: 6, Init: init})
	if err != nil {
		t.Fatal(err)
	}
	x, _ := d.Var("x")
	for chain, want := range []float64{-10, 10, 10, -10, 10, 10} {
		if got := x.Values()[20*chain+19]; math.Abs(got-want) > 0.5 {
			t.Errorf("chain %d ends at %v, want %v", chain, got, want)
		}
	}
	for want, point := range map[string]map[string]float64{
		`Init[0] has "y"`: {"y": 1}, "s = -1 is not strictly inside": {"s": -1}, "b = 3 is not": {"s": 2, "b": 3}, "x = NaN": {"x": math.NaN()},
	} {
		if _, err := NUTS(t.Context(), p, NUTSConfig{Init: []map[string]float64{point}}); !errors.Is(err, ppl.ErrModel) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestDivergencesSayWhereTheyBegan(t *testing.T) {
	// The density is smooth but for a cliff at 1, which lies a whole sd from the typical draw.
	p := bindText(t, "z ~ normal(0, 1); x ~ normal(0, 1); factor(-1e9 * max(x - 1, 0))", nil)
	d, err := NUTS(t.Context(), p, NUTSConfig{Samples: 150})
	if err != nil {
		t.Fatal(err)
	}
	all, sum := d.Divergences(), 0.0
	for _, found := range all {
		sum += found.From["x"]
		if found.From["x"] > 1.001 || len(found.From) != 2 || found.Chain > 3 || found.Draw > 149 {
			t.Fatalf("got %+v", found)
		}
	}
	if len(all) != d.Stats().Divergences || !(sum/float64(len(all)) > 0.5) {
		t.Errorf("%d of %d divergences began at a mean of %v", len(all), d.Stats().Divergences, sum/float64(len(all)))
	}
}

func TestSparseMetricWhitensAWalk(t *testing.T) {
	p := bindText(t, `drift ~ normal(0, 0.1); x[0] ~ normal(0, 1)
		for t in range(1, 101) { x[t] ~ normal(x[t - 1] + drift, 0.1) }`, nil)
	var gradients [2]int
	for k, metric := range []Metric{SparseMetric, DiagonalMetric} {
		d, err := NUTS(t.Context(), p, NUTSConfig{Metric: metric, Chains: 1, Warmup: 150, Samples: 1000 - 900*k})
		if err != nil {
			t.Fatal(err)
		}
		gradients[k] = d.Stats().Gradients
		if last, _ := d.Var("x[100]"); k == 0 && math.Abs(last.SD()/math.Sqrt(102)-1) > 0.15 {
			t.Errorf("the last step has sd %v, want %v", last.SD(), math.Sqrt(102))
		}
	}
	if gradients[0] > gradients[1]/2 {
		t.Errorf("1,000 draws took %d gradients, and 100 with a diagonal metric took %d", gradients[0], gradients[1])
	}
	dense := bindText(t, "for i in range(400) { x[i] ~ normal(0, 1) }; obs(poisson_log(sum(x)), 1)", nil)
	if _, err := NUTS(t.Context(), dense, NUTSConfig{Metric: SparseMetric}); !errors.Is(err, ppl.ErrUnsupported) {
		t.Errorf("a dense Hessian gave %v", err)
	}
}
