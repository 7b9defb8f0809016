// Command queue finds the arrival and service rates of a queue from how long its customers waited.
// The model is a plain Go function, with no likelihood.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"os"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
)

const prior = `
	arrival ~ lognormal(0, 0.5)   # customers a minute
	service ~ lognormal(0.5, 0.5)
	load := arrival / service`

// waits returns the minutes that each customer waits for the one server, who takes from half to one and a
// half times the mean over each.
func waits(r *rand.Rand, arrival, service float64, customers int) []float64 {
	minutes := make([]float64, customers)
	for i := 1; i < customers; i++ {
		minutes[i] = max(0, minutes[i-1]+(0.5+r.Float64())/service-r.ExpFloat64()/arrival)
	}
	return minutes
}

func main() {
	if err := run(context.Background(), os.Stdout, meta.SimulatorConfig{Progress: meta.PrintProgress(os.Stderr)}); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, out io.Writer, cfg meta.SimulatorConfig) error {
	program, err := ppl.Parse(prior)
	if err != nil {
		return err
	}
	estimator, err := meta.TrainSimulator(ctx, gen.Simulator{
		Prior: program,
		Run: func(_ context.Context, r *rand.Rand, latents map[string]float64) (ppl.Data, error) {
			return ppl.Data{"waits": waits(r, latents["arrival"], latents["service"], 20+r.IntN(61))}, nil
		},
		Series: []string{"waits"}, // a day has from 20 to 80 customers, and their order matters
	}, cfg)
	if err != nil {
		return err
	}
	fmt.Fprintln(out, estimator.Report())

	today := waits(rand.New(rand.NewPCG(1, 2)), 1.5, 2, 60)
	draws, err := estimator.Sample(ctx, ppl.Data{"waits": today}, infer.SampleConfig{})
	if err != nil { // an *infer.AtypicalError if the day is unlike any simulation
		return err
	}
	fmt.Fprintln(out, "\nA day of 60 customers, with arrival 1.5 and service 2:")
	for _, name := range draws.Names() {
		v, _ := draws.Var(name)
		fmt.Fprintf(out, "%s = %.2f ± %.2f\n", name, v.Mean(), v.SD())
	}
	return nil
}
