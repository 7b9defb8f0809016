package infer_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/ppl"
)

func ExamplePosterior() {
	program, err := ppl.Parse("p ~ beta(1, 1); obs(binomial(998, p), 299)")
	if err != nil {
		log.Fatal(err)
	}
	result, err := infer.Posterior(context.Background(), program, infer.Config{})
	if err != nil {
		log.Fatal(err)
	}
	p, _ := result.Draws.Var("p")
	fmt.Printf("%.2f by %s\n", p.Mean(), result.Method)
	// Output: 0.30 by exact
}

// Three successes and no failure cannot bound the log odds from above.
func ExamplePosterior_unreliable() {
	program, err := ppl.Parse("x ~ flat(); obs(bernoulli_logit(x), [1, 1, 1])")
	if err != nil {
		log.Fatal(err)
	}
	result, err := infer.Posterior(context.Background(), program, infer.Config{})
	fmt.Println(errors.Is(err, infer.ErrUnreliable))
	fmt.Println(result.Report.Warnings[0])
	// Output:
	// true
	// The posterior is improper: its density does not fall off along x. Give that variable a proper prior.
}
