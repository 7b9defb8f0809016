package known

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/metappl/metappl/sampler"
)

func wantClose(t *testing.T, what string, got, want Moments) {
	t.Helper()
	if !(math.Abs(got.Mean-want.Mean) < 0.02*want.SD && math.Abs(got.SD/want.SD-1) < 0.02) {
		t.Errorf("%s has moments %v, want %v", what, got, want)
	}
}

// byQuantiles returns the moments of asinh from a closed form.
func byQuantiles(quantile func(float64) float64) Moments {
	const points = 5000
	return weighted(fill(points, func(i int) float64 { return math.Asinh(quantile((float64(i) + 0.5) / points)) }), make([]float64, points))
}

func TestQuadratureMatchesClosedForms(t *testing.T) {
	for _, count := range []float64{0, 3, 1e6} {
		q := gammaPrior(0.1, 0.01).integrate(fine, func(x float64) float64 { return logPoisson(count, x) })
		wantClose(t, "a Poisson rate", q.asinh(), byQuantiles(distuv.Gamma{Alpha: 0.1 + count, Beta: 1.01}.Quantile))
	}
	for _, want := range []distuv.Normal{{Mu: 0.3, Sigma: 1e-6}, {Mu: 1, Sigma: 1}, {Mu: 500, Sigma: 1000}} {
		wantClose(t, "a normal", asinhOfNormal(want.Mu, want.Sigma), byQuantiles(want.Quantile))
	}
	// Their sum is all but known, so that the posterior is a narrow ridge.
	both := integrateBoth(normalPrior(0, 3), normalPrior(0, 4), 0, 0, func(a, b float64) float64 { return logNormal(5, a+b, 1e-3) })
	wantClose(t, "a", both["a"], asinhOfNormal(1.8, 2.4))
	wantClose(t, "b", both["b"], asinhOfNormal(3.2, 2.4))
}

func TestMissTellsWrongFromRight(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	c := Case{Asinh: map[string]Moments{"x": asinhOfNormal(1, 2)}, Events: []Event{{"k", 0, 0.9}}}
	for _, d := range []struct {
		mean, sd, p float64
		wrong       bool
	}{{1, 2, 0.1, false}, {2, 2, 0.1, true}, {1, 1, 0.1, true}, {1, 2, 0.17, true}} {
		draws, err := sampler.NewDraws(sampler.Table{Names: []string{"x", "k"}, Columns: [][]float64{
			fill(2000, func(int) float64 { return d.mean + d.sd*r.NormFloat64() }),
			fill(2000, func(int) float64 { return indicator(r.Float64() < d.p) }),
		}})
		if miss, what := c.Miss(draws, 2000); err != nil || miss > 1 != d.wrong {
			t.Errorf("%+v: the miss is %v: %s, %v", d, miss, what, err)
		}
	}
}

func TestCorpusHasAThousandShares(t *testing.T) {
	programs := 0
	for _, share := range Corpus() {
		programs += share.Programs
	}
	if programs != 1000 {
		t.Errorf("the shares sum to %d", programs)
	}
}
