package diag_test

import (
	"fmt"
	"log"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/ppl"
)

// An exponential proposal with rate 1, for a target with rate 0.2, gives weights
// whose tail has the shape 0.8: too heavy to trust.
func ExamplePSIS() {
	proposal, target := ppl.Exponential(1), ppl.Exponential(0.2)
	logWeights := make([]float64, 100_000)
	for i := range logWeights {
		x := proposal.Quantile((float64(i) + 0.5) / float64(len(logWeights)))
		logWeights[i] = target.LogProb(x) - proposal.LogProb(x)
	}
	_, k, err := diag.PSIS(logWeights)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("Pareto k: %.1f\n", k)
	// Output: Pareto k: 0.8
}
