package sampler_test

import (
	"context"
	"fmt"
	"log"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/optimize"

	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// rateDensity is that of a rate whose posterior is gamma(12, 3), with mean 4.
func rateDensity() *sampler.Density {
	p, err := ppl.Parse("rate ~ gamma(2, 1); obs(poisson(rate), 4); obs(poisson(rate), 6)")
	if err != nil {
		log.Fatal(err)
	}
	density, err := sampler.NewDensity(p)
	if err != nil {
		log.Fatal(err)
	}
	return density
}

// gonum's optimisers minimise, so they get minus the log density.
func ExampleDensity_optimise() {
	density := rateDensity()
	start, err := density.Start(context.Background(), 1)
	if err != nil {
		log.Fatal(err)
	}
	loss := func(u, gradient []float64) float64 {
		logProb, err := density.LogProb(u, gradient)
		if err != nil {
			log.Fatal(err)
		}
		floats.Scale(-1, gradient)
		return -logProb
	}
	result, err := optimize.Minimize(optimize.Problem{
		Func: func(u []float64) float64 { return loss(u, nil) },
		Grad: func(gradient, u []float64) { loss(u, gradient) },
	}, start, &optimize.Settings{GradientThreshold: 1e-6}, &optimize.LBFGS{})
	if err != nil {
		log.Fatal(err)
	}
	latents, err := density.Constrain(result.X)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("log rate %.3f, rate %.3f\n", result.X[0], latents[0])
	// Output: log rate 1.386, rate 4.000
}

// A random-walk Metropolis sampler.
func ExampleDensity_metropolis() {
	const steps = 50_000
	density, r := rateDensity(), rand.New(rand.NewPCG(1, 2))
	u, current, mean := []float64{0}, math.Inf(-1), 0.0
	for range steps {
		next := []float64{u[0] + 0.7*r.NormFloat64()}
		logProb, err := density.LogProb(next, nil)
		if err != nil {
			log.Fatal(err)
		}
		if logProb-current > -r.ExpFloat64() {
			u, current = next, logProb
		}
		latents, err := density.Constrain(u)
		if err != nil {
			log.Fatal(err)
		}
		mean += latents[0] / steps
	}
	fmt.Printf("mean rate %.1f\n", mean)
	// Output: mean rate 4.0
}
