package infer_test

import (
	"context"
	"fmt"
	"log"

	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func ExampleMarginaliser_Guide() {
	ctx := context.Background()
	model, err := ppl.Parse("ill ~ bernoulli(0.001); positive ~ bernoulli(0.004 + 0.995 * ill)")
	if err != nil {
		log.Fatal(err)
	}
	network, err := meta.TrainMarginaliser(ctx, model, meta.MarginaliserConfig{Steps: 200, Runs: 20_000})
	if err != nil {
		log.Fatal(err)
	}
	conditioned, guide, err := network.Guide(model, map[string]float64{"positive": 1})
	if err != nil {
		log.Fatal(err)
	}
	draws, err := sampler.Importance(ctx, conditioned, sampler.ImportanceConfig{Samples: 100_000, Proposal: guide})
	if err != nil {
		log.Fatal(err)
	}
	ill, err := draws.Var("ill")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("P(ill | positive) = %.2f\n", ill.Mean())
	// Output: P(ill | positive) = 0.20
}
