// Customclass writes a class of programs with a procedure of its own, trains a
// white-box network on it, saves the network, and uses it on new data.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// A sensor with an unknown offset, whose response flattens at high levels, reads
// a blank and then a sample.
const model = `
data expected
data noise
data blank
data reading
level ~ normal(expected, 20)
offset ~ normal(0, 3)
obs(normal(offset, noise), blank)
obs(normal(response(level) + offset, noise), reading)`

var response = ppl.WithUnary("response", func(x float64) float64 { return 80 * math.Tanh(x/80) }, nil)

func main() {
	dir, err := os.MkdirTemp("", "customclass")
	if err != nil {
		log.Fatal(err)
	}
	path := filepath.Join(dir, "sensor.weights")
	err = train(context.Background(), path, meta.WhiteBoxConfig{Programs: 3000, Steps: 3000, Progress: meta.PrintProgress(os.Stderr)})
	if err == nil {
		err = serve(context.Background(), os.Stdout, path)
	}
	os.RemoveAll(dir)
	if err != nil {
		log.Fatal(err)
	}
}

func train(ctx context.Context, path string, cfg meta.WhiteBoxConfig) error {
	// The class draws the constants, and simulates the two observations.
	class, err := gen.Template(model, func(r *rand.Rand) ppl.Data {
		return ppl.Data{"expected": 60 * r.Float64(), "noise": 0.5 + 2.5*r.Float64()}
	}, response)
	if err != nil {
		return err
	}
	network, err := meta.TrainWhiteBox(ctx, class, cfg)
	if err != nil {
		return err
	}
	return network.Save(path)
}

func serve(ctx context.Context, out io.Writer, path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	network, err := infer.LoadWhiteBox(file)
	if err != nil {
		return err
	}
	program, err := ppl.Parse(model, response)
	if err != nil {
		return err
	}
	if program, err = program.Bind(ppl.Data{"expected": 30, "noise": 1.5, "blank": 2.1, "reading": 44}); err != nil {
		return err
	}
	proposal, err := network.Propose(program)
	if err != nil {
		return err
	}
	draws, err := sampler.Importance(ctx, program, sampler.ImportanceConfig{Proposal: proposal})
	if err != nil {
		return err
	}
	level, err := draws.Var("level")
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(out, "level %.1f ± %.1f, from %.0f effective draws of %d\n", level.Mean(), level.SD(), draws.ESS(), draws.Len())
	return err
}
