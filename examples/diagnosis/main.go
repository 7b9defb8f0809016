// Diagnosis trains a marginaliser on a small network of illnesses and findings,
// then asks it about one patient as the findings come in. The probabilities are
// made up.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

const clinic = `
smoker ~ bernoulli(0.25)
flu ~ bernoulli(0.08)
bronchitis ~ bernoulli(0.03 + 0.15 * smoker)
pneumonia ~ bernoulli(0.005 + 0.02 * smoker + 0.08 * flu)

# Each illness has its own chance of causing a cough.
cough ~ bernoulli(1 - 0.95 * (1 - 0.6 * flu) * (1 - 0.8 * bronchitis) * (1 - 0.85 * pneumonia))
shadow ~ bernoulli(0.02 + 0.85 * pneumonia)
temperature ~ normal(36.8 + max(1.5 * flu, 2 * pneumonia), 0.5)
`

var illnesses = []string{"flu", "bronchitis", "pneumonia"}

func main() {
	if err := run(context.Background(), os.Stdout, meta.MarginaliserConfig{}); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, out io.Writer, cfg meta.MarginaliserConfig) error {
	model, err := ppl.Parse(clinic)
	if err != nil {
		return err
	}
	network, err := meta.TrainMarginaliser(ctx, model, cfg)
	if err != nil {
		return err
	}

	evidence := map[string]float64{}
	for _, finding := range []struct {
		site  string
		value float64
	}{{"cough", 1}, {"smoker", 1}, {"temperature", 38.6}, {"shadow", 1}} {
		evidence[finding.site] = finding.value
		marginals, err := network.MarginalsOf(evidence, illnesses...)
		if err != nil {
			return err
		}
		fmt.Fprintf(out, "%-20s", fmt.Sprint("+ ", finding.site, " = ", finding.value))
		for _, name := range illnesses {
			fmt.Fprintf(out, "  %s %.2f", name, marginals[name].Prob(1))
		}
		fmt.Fprintln(out)
	}

	// Sampling with the network as its guide removes the network's own error.
	conditioned, guide, err := network.Guide(model, evidence)
	if err != nil {
		return err
	}
	draws, err := sampler.Importance(ctx, conditioned, sampler.ImportanceConfig{Samples: 100_000, Proposal: guide})
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "%-20s", "by sampling")
	for _, name := range illnesses {
		illness, err := draws.Var(name)
		if err != nil {
			return err
		}
		fmt.Fprintf(out, "  %s %.2f", name, illness.Mean())
	}
	fmt.Fprintf(out, "\n%.0f of the %d draws are effective\n", draws.ESS(), draws.Len())
	return nil
}
