package main

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"os"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
)

func init() {
	experiments["refiner-weights"] = experiment.Experiment{
		About: "train the weights of infer.DefaultRefiner, and write them to -out (default infer/refiner.weights); takes -longer",
		Run:   trainRefiner,
	}
}

// trainRefiner trains in stages, so that each learns from the refits that the one before it meets.
func trainRefiner(ctx context.Context, o experiment.Options) ([]experiment.Table, error) {
	const firstSeed = 100 // the design was chosen on the seed 1
	out := cmp.Or(o.Out, "infer/refiner.weights")
	table := experiment.Table{Title: "Training the refiner", Columns: []string{"Stage", "Programs", "Steps", "Held-out loss", "CPU seconds"}}
	network := new(infer.Refiner)
	var checkpoints []string
	for stage, size := range []struct{ programs, steps int }{{300, 500}, {3000, 4500}} {
		var last meta.Progress
		start, report := experiment.CPUTime(), meta.PrintProgress(o.Log)
		cfg := meta.RefinerConfig{
			From: network, Programs: o.Size(size.programs*o.Longer, 20), Steps: o.Size(size.steps*o.Longer, 20), Rate: 3e-3,
			Seed: uint64(firstSeed + stage), Workers: o.Workers, Progress: func(p meta.Progress) { last = p; report(p) },
		}
		if !o.Quick {
			cfg.Checkpoint = fmt.Sprintf("%s.%d.checkpoint", out, stage+1)
			checkpoints = append(checkpoints, cfg.Checkpoint)
		}
		var err error
		network, err = meta.TrainRefiner(ctx, gen.ClassFunc(cheapRealistic), cfg)
		if err != nil {
			return nil, err
		}
		table.AddNumbers(fmt.Sprint(stage+1), float64(cfg.Programs), float64(cfg.Steps), last.ValidationLoss,
			(experiment.CPUTime() - start).Seconds())
	}
	// A trial must not replace the shipped weights.
	if o.Quick && o.Out == "" {
		return []experiment.Table{table}, nil
	}
	err := network.Save(out)
	for _, path := range checkpoints {
		if err == nil {
			err = os.Remove(path)
		}
	}
	return []experiment.Table{table}, err
}

// cheapRealistic passes over the programs whose density is costly. The network never sees the cost.
func cheapRealistic(r *rand.Rand) (*ppl.Program, error) {
	const mostWork = 1000
	for {
		p, err := gen.Realistic().Sample(r)
		if err != nil {
			return nil, err
		}
		g, err := (*program.Program)(p).Graph()
		if err != nil {
			return nil, err
		}
		if density, err := engine.NewDensity(g); err == nil && density.Work() <= mostWork {
			return p, nil
		}
	}
}
