package infer_test

import (
	"context"
	"fmt"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func ExamplePretrained() {
	p, _ := ppl.Parse(`a ~ normal(0, 3); b ~ normal(a, 1); obs(normal(square(b), 0.5), 9)`)
	proposal, err := infer.Pretrained().Propose(p)
	if err != nil {
		panic(err)
	}
	draws, _ := sampler.Importance(context.Background(), p, sampler.ImportanceConfig{Proposal: proposal})
	b, _ := draws.Var("b")
	fmt.Printf("modes at %.1f and %.1f, ESS over 9,000: %v\n", b.Quantile(0.25), b.Quantile(0.75), draws.ESS() > 9000)
	// Output: modes at -3.0 and 3.0, ESS over 9,000: true
}
