package diag_test

import (
	"context"
	"fmt"
	"log"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func ExampleSubjective() {
	program, err := ppl.Parse("z ~ normal(0, 1); obs(normal(z, 1), 1)")
	if err != nil {
		log.Fatal(err)
	}
	reference, err := diag.Exact(program)
	if err != nil {
		log.Fatal(err)
	}
	for _, q := range []ppl.Dist{ppl.NormalVar(1, 0.5), ppl.Uniform(0, 1)} {
		proposal := sampler.ProposalMap(func(string, ppl.Dist) ppl.Dist { return q })
		d, err := diag.Subjective(context.Background(), diag.Assessable(program, proposal), reference, diag.SubjectiveConfig{Runs: 10_000})
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%v: %.1f nats\n", q, d.Estimate)
	}
	// Output:
	// N(1, 0.5): 0.5 nats
	// uniform(0, 1): +Inf nats
}

func ExampleSubjectiveProfile() {
	program, err := ppl.Parse("z ~ normal(0, 1); obs(normal(z, 1), 1)")
	if err != nil {
		log.Fatal(err)
	}
	reference, err := diag.Exact(program)
	if err != nil {
		log.Fatal(err)
	}
	sir := func(particles int) diag.Inference { return diag.SIR(program, nil, particles) }
	profile, err := diag.SubjectiveProfile(context.Background(), []int{1, 100}, sir, reference, diag.SubjectiveConfig{Runs: 2000})
	if err != nil {
		log.Fatal(err)
	}
	for _, point := range profile {
		fmt.Printf("effort %d is within 0.1 nats: %v\n", point.Effort, point.Divergence.Hi < 0.1)
	}
	// Output:
	// effort 1 is within 0.1 nats: false
	// effort 100 is within 0.1 nats: true
}
