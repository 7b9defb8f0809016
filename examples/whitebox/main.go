// Whitebox learns an inference algorithm for a class of models, and runs it on a
// program that training has not seen.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"
	"text/tabwriter"
	"time"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// pgm19 is Figure 16 of Che and Yang, "Meta-Learning an Inference Algorithm for
// Probabilistic Programs". N takes a variance.
const pgm19 = `a := 3.93; b := 348.16; c := 57.5; d := 14.04; e := 40.34
z1 ~ N(a, b); z2 ~ N(z1, c); z3 := mm(z1)
obs(N(z2, d), 53.97); obs(N(z3, e), 0.12)`

func main() {
	if err := run(context.Background(), os.Stdout, meta.WhiteBoxConfig{Progress: meta.PrintProgress(os.Stderr)}); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, out io.Writer, cfg meta.WhiteBoxConfig) error {
	program, err := ppl.Parse(pgm19)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "An unseen program, pgm19:\n\n%s\n\n", pgm19)
	network, err := meta.TrainWhiteBox(ctx, gen.Mulmod(), cfg)
	if err != nil {
		return err
	}
	return compare(ctx, out, network, program)
}

// compare prints the network's answer beside importance sampling with and without it.
func compare(ctx context.Context, out io.Writer, network *infer.WhiteBox, program *ppl.Program) error {
	table := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	fmt.Fprintln(table, "method\tz1\tz2\tlog Z\tESS\ttime")
	row := func(method string, mean, sd []float64, logZ float64, ess string, took time.Duration) {
		fmt.Fprintf(table, "%s\t%.2f ± %.2f\t%.2f ± %.2f\t%.3f\t%s\t%v\n", method, mean[0], sd[0], mean[1], sd[1], logZ, ess, took.Round(time.Microsecond))
	}

	// The network's own answer takes one pass over the program.
	start := time.Now()
	learned, err := network.Infer(program)
	if err != nil {
		return err
	}
	row("learned", learned.Mean, learned.SD, learned.LogEvidence, "-", time.Since(start))

	// Importance sampling corrects it, and gets far more from it than from the prior.
	for _, method := range []string{"IS-pred", "IS-prior"} {
		start, importance := time.Now(), sampler.ImportanceConfig{Samples: 100_000}
		if method == "IS-pred" {
			if importance.Proposal, err = network.Propose(program); err != nil {
				return err
			}
		}
		draws, err := sampler.Importance(ctx, program, importance)
		if err != nil {
			return err
		}
		took := time.Since(start)
		var mean, sd []float64
		for _, name := range program.Latents() {
			v, err := draws.Var(name)
			if err != nil {
				return err
			}
			mean, sd = append(mean, v.Mean()), append(sd, v.SD())
		}
		logZ, _ := draws.LogEvidence()
		row(method, mean, sd, logZ, fmt.Sprintf("%.0f of %d", draws.ESS(), draws.Len()), took)
	}

	// These are by quadrature over z1, with z2 integrated out.
	fmt.Fprintln(table, "exact\t45.62 ± 7.65\t52.33 ± 3.68\t-9.749\t-\t-")
	return table.Flush()
}
