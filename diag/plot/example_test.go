package plot_test

import (
	"context"
	"fmt"
	"io"
	"math"
	"testing"

	"gonum.org/v1/gonum/integrate/quad"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/metappl/metappl/diag/plot"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func ExampleMarginals() {
	coin, _ := ppl.Parse("bias ~ beta(1, 1); obs(binomial(20, bias), 14)")
	draws, _ := sampler.Importance(context.Background(), coin, sampler.ImportanceConfig{})
	exact := plot.Reference{Densities: map[string]func(float64) float64{"bias": distuv.Beta{Alpha: 15, Beta: 7}.Prob}}
	figure, err := plot.Marginals(draws, exact)
	if err == nil {
		err = figure.WriteSVG(io.Discard) // or figure.Save("coin.svg")
	}
	fmt.Println(err)
	// Output: <nil>
}

// TestREADMEPicture draws docs/images/marginals.svg: importance sampling from a
// fitted proposal, against marginals found by quadrature, on a posterior with
// two unequal modes and a skewed scale.
func TestREADMEPicture(t *testing.T) {
	y := []float64{2.9, 0.8, 2.2, 1.3, 3.1}
	p := sure(sure(ppl.Parse(`data y
		x ~ normal(0.4, 1)
		sigma ~ halfnormal(2)
		level := x^2
		obs(normal(level, sigma), y)`)).Bind(ppl.Data{"y": y}))
	proposal := sure(sampler.Fit(t.Context(), p, sampler.FitConfig{}))
	draws := sure(sampler.Importance(t.Context(), p, sampler.ImportanceConfig{Samples: 100_000, Proposal: proposal}))

	joint := func(x, sigma float64) float64 {
		logDensity := -(x-0.4)*(x-0.4)/2 - sigma*sigma/8
		for _, y := range y {
			logDensity += distuv.Normal{Mu: x * x, Sigma: sigma}.LogProb(y)
		}
		return math.Exp(logDensity)
	}
	integral := func(f func(float64) float64, lo, hi float64) float64 { return quad.Fixed(f, lo, hi, 200, nil, 0) }
	ofX := func(x float64) float64 {
		return integral(func(sigma float64) float64 { return joint(x, sigma) }, 0, 10)
	}
	total := integral(ofX, -4, 4)
	figure := sure(plot.Marginals(draws, plot.Reference{Densities: map[string]func(float64) float64{
		"x": func(x float64) float64 { return ofX(x) / total },
		"sigma": func(sigma float64) float64 {
			return integral(func(x float64) float64 { return joint(x, sigma) }, -4, 4) / total
		},
		"level": func(level float64) float64 {
			root := math.Sqrt(level)
			return (ofX(root) + ofX(-root)) / (2 * root * total)
		},
	}}))
	exactMean := integral(func(x float64) float64 { return x * ofX(x) }, -4, 4) / total
	if mean := sure(draws.Var("x")).Mean(); math.Abs(mean-exactMean) > 0.04 {
		t.Errorf("x has mean %v, want %v", mean, exactMean)
	}
	inspect(t, "marginals", figure, "sigma", "exact")
}
