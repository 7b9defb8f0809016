package meta_test

import (
	"context"
	"fmt"
	"log"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func ExampleTrainMasked() {
	// A useful network needs thousands of steps. Its proposal is safe after any number.
	ctx, class := context.Background(), gen.Gauss()
	network, err := meta.TrainMasked(ctx, class, meta.MaskedConfig{Steps: 20, Width: 8, Heads: 2})
	if err != nil {
		log.Fatal(err)
	}
	p, err := ppl.Parse("level ~ N(0, 1); obs(N(level, 1), 2)")
	if err != nil {
		log.Fatal(err)
	}
	proposal, err := network.Propose(p)
	if err != nil {
		log.Fatal(err)
	}
	draws, err := sampler.Importance(ctx, p, sampler.ImportanceConfig{Samples: 50_000, Proposal: proposal})
	if err != nil {
		log.Fatal(err)
	}
	level, err := draws.Var("level")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.1f\n", level.Mean())
	// Output: 1.0
}
