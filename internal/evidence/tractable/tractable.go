// Package tractable has simulators whose likelihoods are known, so that an estimator's answers can be
// compared with those of infer.Posterior.
package tractable

import (
	"context"
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/ppl"
)

// Model is one model written twice.
type Model struct {
	Name              string
	prior, likelihood string
	sets, series      []string
	run               func(r *rand.Rand, latents map[string]float64) ppl.Data
}

// Models has one for each kind of output.
var Models = []Model{
	{
		Name:       "counts",
		prior:      "start ~ gamma(4, 0.2); decay ~ beta(3, 2)",
		likelihood: "data y; for t in range(6) { obs(poisson(start * decay ^ t), y[t]) }",
		run: func(r *rand.Rand, latents map[string]float64) ppl.Data {
			y := make([]int, 6)
			for t := range y {
				rate := latents["start"] * math.Pow(latents["decay"], float64(t))
				for time := r.ExpFloat64(); time < rate; time += r.ExpFloat64() {
					y[t]++
				}
			}
			return ppl.Data{"y": y}
		},
	},
	{
		// The slope shows only in how x and y are paired.
		Name:       "regression",
		prior:      "slope ~ normal(0, 1); noise ~ lognormal(0, 0.3)",
		likelihood: "data x, y; for i in range(len(y)) { obs(normal(slope * x[i], noise), y[i]) }",
		sets:       []string{"x", "y"},
		run: func(r *rand.Rand, latents map[string]float64) ppl.Data {
			var x, y []float64
			for i := range 5 + r.IntN(11) {
				x = append(x, r.NormFloat64())
				y = append(y, latents["slope"]*x[i]+latents["noise"]*r.NormFloat64())
			}
			return ppl.Data{"x": x, "y": y}
		},
	},
	{
		// No fixed summary sees the second lag.
		Name:       "echo",
		prior:      "echo ~ uniform(-0.9, 0.9)",
		likelihood: "data y; for t in range(2, len(y)) { obs(normal(echo * y[t - 2], 1), y[t]) }",
		series:     []string{"y"},
		run: func(r *rand.Rand, latents map[string]float64) ppl.Data {
			y := []float64{r.NormFloat64(), r.NormFloat64()}
			for t := range 8 + r.IntN(13) {
				y = append(y, latents["echo"]*y[t]+r.NormFloat64())
			}
			return ppl.Data{"y": y}
		},
	},
}

// Simulator returns the model without its likelihood.
func (m *Model) Simulator() (gen.Simulator, error) {
	prior, err := ppl.Parse(m.prior)
	return gen.Simulator{Prior: prior, Sets: m.sets, Series: m.series,
		Run: func(_ context.Context, r *rand.Rand, latents map[string]float64) (ppl.Data, error) {
			return m.run(r, latents), nil
		},
	}, err
}

// Errors compares an estimator with Posterior on so many fresh data sets, flagged or not. For each latent of each it
// returns the gap between the means in sds, and the share by which the sd is off.
func (m *Model) Errors(ctx context.Context, estimator *infer.Estimator, dataSets int) (means, sds []float64, err error) {
	const seed = 2026
	prior, err := ppl.Parse(m.prior)
	if err != nil {
		return nil, nil, err
	}
	whole, err := ppl.Parse(m.prior + "\n" + m.likelihood)
	if err != nil {
		return nil, nil, err
	}
	for i := range dataSets {
		r := par.Rand(seed, i)
		_, latents, err := prior.Simulate(r)
		if err != nil {
			return nil, nil, err
		}
		data := m.run(r, latents)
		bound, err := whole.Bind(data)
		if err != nil {
			return nil, nil, err
		}
		exact, err := infer.Posterior(ctx, bound, infer.Config{MinESS: 4000, Workers: 1})
		if err != nil {
			return nil, nil, err
		}
		draws, err := estimator.Sample(ctx, data, infer.SampleConfig{Samples: 2000, Workers: 1})
		if draws == nil {
			return nil, nil, err
		}
		for _, name := range prior.Latents() {
			got, _ := draws.Var(name)
			want, _ := exact.Draws.Var(name)
			means, sds = append(means, math.Abs(got.Mean()-want.Mean())/want.SD()), append(sds, math.Abs(got.SD()/want.SD()-1))
		}
	}
	return means, sds, nil
}
