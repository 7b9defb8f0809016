// Command divergence measures how far three inference programs are from the
// posterior of a small regression, and how that falls with effort.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

const model = `
	x := [0, 1, 2, 3, 4]; y := [0.4, 1.3, 1.7, 3.1, 3.6]
	slope ~ normal(0, 1); intercept ~ normal(0, 1)
	for i in range(5) { obs(normal(slope * x[i] + intercept, 1), y[i]) }`

func main() {
	if err := run(context.Background(), os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, out io.Writer) error {
	program, err := ppl.Parse(model)
	if err != nil {
		return err
	}
	// This model is linear-Gaussian. For another, use diag.FromDraws on a long run.
	reference, err := diag.Exact(program)
	if err != nil {
		return err
	}

	// A mean-field fit cannot follow the correlation of slope and intercept.
	fit, err := sampler.BBVI(ctx, program, sampler.BBVIConfig{})
	if err != nil {
		return err
	}
	d, err := diag.Subjective(ctx, diag.Assessable(program, fit), reference, diag.SubjectiveConfig{})
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "BBVI: %v\n", d)

	sir := func(particles int) diag.Inference { return diag.SIR(program, nil, particles) }
	profile, err := diag.SubjectiveProfile(ctx, []int{1, 10, 100, 1000}, sir, reference, diag.SubjectiveConfig{})
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "\nSampling importance resampling, by particles:\n%v", profile)

	targets := diag.Tempered(program, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7)
	annealed := func(steps int) diag.Inference { return diag.Annealed(targets, nil, steps, diag.RandomWalk(0.5)) }
	if profile, err = diag.SubjectiveProfile(ctx, []int{1, 4, 16}, annealed, reference, diag.SubjectiveConfig{}); err != nil {
		return err
	}
	fmt.Fprintf(out, "\nAnnealing, by random-walk steps at each target:\n%v", profile)
	return nil
}
