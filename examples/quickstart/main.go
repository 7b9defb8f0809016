// Quickstart trains a network once on a model of how a drug is absorbed, and then answers each
// patient in a few milliseconds.
//
// Its argument is a CSV file with a row for each blood sample, and the columns Subject, Dose (mg/kg),
// Time (hours) and conc (mg/L). With no argument it simulates some patients.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"
	"slices"
	"time"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
)

// The drug is absorbed at the rate ka and eliminated at the rate ke. The curve is the same
// if they swap and the volume makes up for it, so a posterior can have two modes.
const text = `data dose, hours, conc
ka ~ lognormal(0, 1); ke ~ lognormal(-1, 1); volume ~ lognormal(-1, 1.5); noise ~ lognormal(-2.3, 0.5)
gap := abs(ka - ke) + 1e-9
for i in range(len(conc)) {
  level := dose * ka / volume * exp(-min(ka, ke) * hours[i]) * -expm1(-gap * hours[i]) / gap
  obs(normal(level, 0.3 + noise * level), conc[i])
}`

// steps is half the default, which is enough for four latents.
const steps = 2000

func main() {
	patients, err := loadPatients(os.Args[1:])
	if err == nil {
		_, err = run(context.Background(), os.Stdout, patients, meta.Config{Steps: steps, Progress: meta.PrintProgress(os.Stderr)})
	}
	if err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, out io.Writer, patients patients, cfg meta.Config) ([]*infer.Result, error) {
	model, err := ppl.Parse(text)
	if err != nil {
		return nil, err
	}
	// Past data show Like the doses and times to expect. It simulates the concentrations.
	class, err := gen.Like(patients.bound(model)...)
	if err != nil {
		return nil, err
	}
	network, err := meta.Train(ctx, class, cfg)
	if err != nil {
		return nil, err
	}
	answer := func(network infer.Network) (results []*infer.Result, errs []error, each time.Duration) {
		start := time.Now()
		for result, err := range infer.Posteriors(ctx, model, slices.Values(patients.data), infer.Config{Network: network, Workers: 1}) {
			results, errs = append(results, result), append(errs, err)
		}
		return results, errs, (time.Since(start) / time.Duration(len(results))).Round(10 * time.Microsecond)
	}
	results, errs, with := answer(network)
	_, _, without := answer(nil)
	printTable(out, patients.names, results, errs)
	fmt.Fprintf(out, "\neach patient took %v with the network and %v without\n\n%v\n", with, without, network.Report())
	return results, nil
}
