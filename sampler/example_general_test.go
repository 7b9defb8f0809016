package sampler_test

import (
	"context"
	"fmt"
	"log"

	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func ExampleMH() {
	model, err := ppl.ParseExpr(`
		(defn trials [] (if (sample (flip 0.5)) (inc (trials)) 1))
		(let [n (trials)]
		  (observe (poisson n) 3)
		  n)`)
	if err != nil {
		log.Fatal(err)
	}
	draws, err := sampler.MH(context.Background(), model, sampler.MHConfig{Samples: 20_000})
	if err != nil {
		log.Fatal(err)
	}
	n, _ := draws.Var("result")
	fmt.Printf("%d chains, median %v, mean %.0f\n", draws.Chains(), n.Quantile(0.5), n.Mean())
	// Output: 4 chains, median 2, mean 2
}

func ExampleBBVI() {
	coin := ppl.Func(func(r *ppl.Run) {
		bias := r.Sample("bias", ppl.Beta(2, 3))
		r.Observe("heads", ppl.Binomial(10, bias), 7)
	})
	fit, err := sampler.BBVI(context.Background(), coin, sampler.BBVIConfig{})
	if err != nil {
		log.Fatal(err)
	}
	bias := fit.Approximation(ppl.Site{Label: "bias"}, ppl.Beta(2, 3)).(ppl.Dist)
	fmt.Printf("%s %.1f\n", bias.Name(), bias.Params())
	// Output: beta [9.0 6.0]
}
