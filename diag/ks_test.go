package diag_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/sampler"
)

func TestKSStatistic(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for _, grid := range []float64{1e-9, 0.5} {
		draw := func(n int) (*sampler.Draws, []float64, []float64) {
			x, w := series(n, func(int) float64 { return grid * math.Round(r.NormFloat64()/grid) }), series(n, func(int) float64 { return r.Float64() })
			d := drawsOfX(x, series(n, func(i int) float64 { return math.Log(w[i]) }), 0)
			stat.SortWeighted(x, w)
			return d, x, w
		}
		a, x, v := draw(40)
		b, y, w := draw(300)
		wantNear(t, "the statistic", sure(diag.KolmogorovSmirnov(a, b, "x")).Statistic, stat.KolmogorovSmirnov(x, v, y, w), 1e-12)
		if same := sure(diag.KolmogorovSmirnov(a, a, "x")); same != (diag.KS{Statistic: 0, P: 1}) {
			t.Errorf("draws against themselves: %+v", same)
		}
	}
	d := drawsOfX([]float64{1}, nil, 0)
	if _, err := diag.KolmogorovSmirnov(d, drawsOfX([]float64{math.NaN()}, nil, 0), "x"); !errors.Is(err, sampler.ErrNoVariable) {
		t.Errorf("an absent variable: %v", err)
	}
	if _, err := diag.KolmogorovSmirnov(nil, d, "x"); err == nil {
		t.Error("nil draws were tested")
	}
}

// For two samples of n, Gnedenko and Korolyuk give the exact chance of a gap of
// k/n or more as an alternating sum of binomial coefficients.
func TestKSPValueIsNearTheExactOne(t *testing.T) {
	const n = 400
	logFactorial := func(k int) float64 { v, _ := math.Lgamma(float64(k + 1)); return v }
	for _, k := range []int{10, 25, 40, 55} {
		var exact float64
		for j := n / k; j > 0; j-- {
			exact = 2*math.Exp(2*logFactorial(n)-logFactorial(n-j*k)-logFactorial(n+j*k)) - exact
		}
		shifted := func(by int) *sampler.Draws {
			return drawsOfX(series(n, func(i int) float64 { return float64(i + by) }), nil, 0)
		}
		wantNear(t, "p", sure(diag.KolmogorovSmirnov(shifted(0), shifted(k), "x")).P, exact, 0.15*exact)
	}
}

// autoregression returns a stationary chain whose marginal is standard normal.
func autoregression(r *rand.Rand, n int, rho float64) []float64 {
	x := r.NormFloat64()
	return series(n, func(int) float64 { x = rho*x + math.Sqrt(1-rho*rho)*r.NormFloat64(); return x })
}

func TestKSKeepsItsLevelAndHasPower(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	for name, standard := range map[string]func() *sampler.Draws{
		"independent": func() *sampler.Draws { return drawsOfX(autoregression(r, 300, 0), nil, 0) },
		"chain":       func() *sampler.Draws { return drawsOfX(autoregression(r, 3000, 0.9), nil, 1) },
		"weighted": func() *sampler.Draws {
			x := series(1000, func(int) float64 { return 4 * r.NormFloat64() })
			return drawsOfX(x, series(1000, func(i int) float64 { return x[i] * x[i] * (1.0/32 - 0.5) }), 0)
		},
	} {
		var alarms, finds int
		for range 200 {
			rejects := func(shift float64) bool {
				other := drawsOfX(series(1000, func(int) float64 { return shift + r.NormFloat64() }), nil, 0)
				return sure(diag.KolmogorovSmirnov(standard(), other, "x")).P < 0.05
			}
			if rejects(0) {
				alarms++
			}
			if rejects(0.5) {
				finds++
			}
		}
		if alarms > 24 || finds < 190 {
			t.Errorf("%s: %d false alarms and %d finds in 200", name, alarms, finds)
		}
	}
}
