package meta

import (
	"cmp"
	"context"
	"fmt"
	"hash/crc32"
	"math"
	"math/rand/v2"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/network/masked"
	"github.com/metappl/metappl/internal/network/train"
	"github.com/metappl/metappl/nn"
)

// MaskedConfig configures TrainMasked. The zero value works.
type MaskedConfig struct {
	// Layers, Width and Heads size the transformer: 2, 32 and 4 by default. Heads
	// must divide Width.
	Layers, Width, Heads int
	// Steps is the number of batches, 4,000 by default, and Batch the executions in
	// each, 32 by default.
	Steps, Batch int
	// Rate is Adam's highest learning rate. The default is 0.1/Width.
	Rate float64
	// Alpha weighs the loss on masked values against the loss on masked tokens. The
	// default is 4, and +Inf leaves the tokens out.
	Alpha float64
	// RandomMasksOnly masks the values of every execution at random, as in the
	// paper. By default half of them mask just the latents, as Propose does.
	RandomMasksOnly bool
	// NoFrames makes the network read only the program's constants and values, as in
	// the paper. By default it is also given a rough posterior that needs no learning.
	// It is for comparison: far less accurate, and only for values within about ±200.
	NoFrames bool

	// Checkpoint is a file to resume from, if it exists, and to save to every
	// CheckpointEvery, whose default is 30 s.
	Checkpoint      string
	CheckpointEvery time.Duration
	// Seed fixes the result, for any number of workers.
	Seed uint64
	// Workers is the most goroutines to use. The default is one per core.
	Workers int
	// Progress, if set, is told how far training has come.
	Progress func(Progress)
}

// TrainMasked trains a network by masked language inference. It executes programs
// of the class, observations included, so they need proper priors and no factor.
// The network learns to restore 15% of the tokens, and a share of the values that
// rises from 15% to 50%. Progress reports the sum of the two losses.
//
// If ctx ends first, it returns the network so far with the error.
func TrainMasked(ctx context.Context, class gen.Class, cfg MaskedConfig) (_ *infer.Masked, err error) {
	defer fault.Recover(&err)
	if err := cfg.complete(); err != nil {
		return nil, err
	}
	if class == nil {
		return nil, errors.New("the class is nil")
	}
	shape := masked.Shape{Layers: cfg.Layers, Width: cfg.Width, Heads: cfg.Heads, Hidden: 2 * cfg.Width, NoFrames: cfg.NoFrames}
	network, err := masked.New(shape, cfg.Seed)
	if err != nil {
		return nil, err
	}
	objective := masked.Objective{Network: network, Steps: cfg.Steps, Alpha: cfg.Alpha, Posteriors: 0.5}
	if cfg.RandomMasksOnly {
		objective.Posteriors = 0
	}
	objective.Programs = func(r *rand.Rand) (*ir.Graph, error) {
		p, err := class.Sample(r)
		if err != nil {
			return nil, err
		}
		return (*program.Program)(p).Graph()
	}
	loop := train.Config{
		Steps: cfg.Steps, Batch: cfg.Batch, Shards: cfg.shards(), LongSteps: true,
		Rate: nn.CosineSchedule(cfg.Rate, min(cfg.Steps/10, 300)), Clip: 1, Adam: nn.Adam{Beta2: 0.99, WeightDecay: 0.02},
		Checkpoint: cfg.Checkpoint, CheckpointEvery: cfg.CheckpointEvery,
		Seed: cfg.Seed, Workers: cfg.Workers, Progress: reportTraining(cfg.Progress),
	}
	loop.Loss = objective.Loss(ctx, loop.ShardCount())
	if cfg.Checkpoint != "" {
		// A few programs stand for the class, so that another's checkpoint is refused.
		programs, r := crc32.NewIEEE(), par.Rand(cfg.Seed, 1)
		for range 4 {
			p, err := class.Sample(r)
			if err != nil {
				return nil, err
			}
			fmt.Fprint(programs, p)
		}
		loop.Identity = fmt.Sprint("masked", shape.Identity(), " ", cfg.Alpha, objective.Posteriors, programs.Sum32())
	}
	return runMasked(ctx, network, loop)
}

func runMasked(ctx context.Context, network *masked.Network, loop train.Config) (*infer.Masked, error) {
	_, err := train.Run(ctx, network.Params(), loop)
	if !train.Usable(ctx, err) {
		return nil, err
	}
	return (*infer.Masked)(network), err
}

func (cfg *MaskedConfig) shards() int { return min(max(cfg.Batch/16, 1), 16) }

func (cfg *MaskedConfig) complete() error {
	switch {
	case min(cfg.Layers, cfg.Width, cfg.Heads, cfg.Steps, cfg.Batch, cfg.Workers) < 0:
		return errors.New("none of Layers, Width, Heads, Steps, Batch and Workers may be negative")
	case cfg.Batch > 4096:
		return fault.Errorf(fault.ErrLimit, "Batch is %d, and may be at most 4096", cfg.Batch)
	case !(cfg.Rate >= 0 && cfg.Alpha >= 0) || math.IsInf(cfg.Rate, 0):
		return errors.Errorf("Rate is %v and Alpha %v: neither may be negative, and Rate must be finite", cfg.Rate, cfg.Alpha)
	}
	cfg.Layers, cfg.Width, cfg.Heads = cmp.Or(cfg.Layers, 2), cmp.Or(cfg.Width, 32), cmp.Or(cfg.Heads, 4)
	cfg.Steps, cfg.Batch = cmp.Or(cfg.Steps, 4000), cmp.Or(cfg.Batch, 32)
	cfg.Rate, cfg.Alpha = cmp.Or(cfg.Rate, 0.1/float64(cfg.Width)), cmp.Or(cfg.Alpha, 4)
	// A layer has 8·Width² weights, with a copy for each shard and for Adam. A program
	// of 50 tokens keeps about 1,500·Width values in it.
	width := float64(cfg.Width)
	if bytes := 4 * float64(cfg.Layers) * width * (8*width*float64(cfg.shards()+3) + 1500*float64(cfg.Batch)); bytes > 4<<30 {
		return fault.Errorf(fault.ErrLimit, "training would need about %.3g bytes: lower Layers, Width or Batch", bytes)
	}
	return nil
}
