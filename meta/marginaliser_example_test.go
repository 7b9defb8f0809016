package meta_test

import (
	"context"
	"fmt"
	"log"

	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
)

func ExampleTrainMarginaliser() {
	model, err := ppl.Parse("rain ~ bernoulli(0.2); wet ~ bernoulli(0.15 + 0.75 * rain)")
	if err != nil {
		log.Fatal(err)
	}
	network, err := meta.TrainMarginaliser(context.Background(), model, meta.MarginaliserConfig{Steps: 300})
	if err != nil {
		log.Fatal(err)
	}
	for _, evidence := range []map[string]float64{nil, {"wet": 1}, {"rain": 1}} {
		marginals, err := network.Marginals(evidence)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("given %v: rain %.1f, wet %.1f\n", evidence, marginals["rain"].Mean(), marginals["wet"].Mean())
	}
	// Output:
	// given map[]: rain 0.2, wet 0.3
	// given map[wet:1]: rain 0.6, wet 1.0
	// given map[rain:1]: rain 1.0, wet 0.9
}
