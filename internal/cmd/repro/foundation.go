package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"

	"github.com/metappl/metappl/internal/base/atomicfile"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/network/masked"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/nn"
)

func init() {
	experiments["train-foundation"] = experiment.Experiment{
		About: "train the weights of infer.Foundation, resuming if interrupted (-out FILE, -longer)",
		Run:   trainFoundation,
	}
}

// foundationConfig is how the shipped weights are trained.
var foundationConfig = meta.MaskedConfig{Layers: 3, Width: 64, Heads: 4, Steps: 26_000, Batch: 32, Rate: 0.002, Seed: 1}

func trainFoundation(ctx context.Context, o experiment.Options) ([]experiment.Table, error) {
	path, cfg := cmp.Or(o.Out, "foundation.weights"), foundationConfig
	cfg.Steps *= max(o.Longer, 1)
	if o.Quick {
		cfg.Steps = 200
	}
	var last meta.Progress
	cfg.Workers, cfg.Checkpoint = o.Workers, path+".checkpoint"
	cfg.Progress = func(p meta.Progress) {
		last = p
		if p.Step%(cfg.Steps/40) == 0 {
			fmt.Fprintln(o.Log, p)
		}
	}
	start := experiment.CPUTime()
	trained, err := meta.TrainMasked(ctx, foundationCorpus(), cfg)
	if err != nil {
		return nil, err
	}
	network := (*masked.Network)(trained)
	if err := atomicfile.Write(path, func(w io.Writer) error { return network.Save(w, nn.Float16) }); err != nil {
		return nil, err
	}
	table := experiment.Table{
		Title: "Foundation posterior", Columns: []string{"File", "Weights", "Steps", "Last loss", "CPU minutes"},
	}
	table.AddNumbers(path, float64(network.Params().Count()),
		float64(cfg.Steps), last.Loss, (experiment.CPUTime() - start).Minutes())
	return []experiment.Table{table}, os.Remove(cfg.Checkpoint)
}
