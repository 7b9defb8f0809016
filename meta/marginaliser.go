package meta

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/network/marginal"
	"github.com/metappl/metappl/internal/network/train"
	"github.com/metappl/metappl/nn"
	"github.com/metappl/metappl/ppl"
)

// MarginaliserPreset is one of the three sizes in the universal marginaliser's paper.
type MarginaliserPreset int

// The presets. The zero value leaves the size to follow the model's.
const (
	UM1 MarginaliserPreset = iota + 1 // 2 hidden layers of 10 units
	UM2                               // 4 of 35
	UM3                               // 8 of 100
)

var marginaliserPresets = [...]struct{ depth, width int }{UM1: {2, 10}, UM2: {4, 35}, UM3: {8, 100}}

// MarginaliserConfig configures TrainMarginaliser. The zero value works: what is
// left at zero follows the number and kinds of the model's sites.
type MarginaliserConfig struct {
	// Preset supplies Depth and Width where they are zero. Without one, the output
	// layer of a model with continuous sites also reads the inputs directly.
	Preset MarginaliserPreset
	// Depth is the number of hidden layers, and Width the units in each.
	Depth, Width int
	// Activation is that of the hidden layers. The zero value picks ReLU, or
	// GELU if there are over eight sites or any is continuous.
	Activation nn.Activation
	// Dropout is the share of hidden units dropped in training. The default is
	// 0.1 if the runs are few for the weights, else none. Negative means none.
	Dropout float64
	// Components is the number of normals in a continuous output: 4 by default,
	// and at most 16.
	Components int
	// Flex gives each output a learning rate of its own (UM-Flex), so that all move
	// the shared layers alike. Otherwise the sum of their losses is minimised (UM).
	// Either way every batch trains every output.
	Flex bool

	// Steps is the number of batches, and Batch the examples in each: 512 by default.
	Steps, Batch int
	// Rate is Adam's highest learning rate.
	Rate float64
	// Decay, if positive, makes the rate of step t Rate/(1+Decay·t).
	// Otherwise the rate warms up, and falls to zero along half a cosine.
	Decay float64
	// Runs is how many runs of the model are drawn. Each is used with many masks.
	Runs int
	// PriorOnly draws the runs from the prior alone. By default about one
	// categorical site in each takes a uniform draw, and weights correct for
	// that, so that the network meets rare evidence.
	PriorOnly bool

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

// TrainMarginaliser trains a network to give the marginals of a model's sites
// under any evidence, from runs of the model with random subsets of the sites
// masked. The model needs proper priors, and a bounded set of at most 2,048
// sites; one with more is a ppl.ErrLimit.
//
// If ctx ends during training, it returns the network so far with the error. While
// the runs are still being drawn there is none to return.
func TrainMarginaliser(ctx context.Context, model ppl.Model, cfg MarginaliserConfig) (_ *infer.Marginaliser, err error) {
	defer fault.Recover(&err)
	if err := cfg.check(); err != nil {
		return nil, err
	}
	cfg.Batch = cmp.Or(cfg.Batch, 512)
	examples, err := marginal.Draw(ctx, model, marginal.Request{
		Runs: cfg.Runs, Useful: min(cfg.Steps, 1<<15) * min(cfg.Batch, 1<<15), PriorOnly: cfg.PriorOnly,
		Seed: cfg.Seed, Workers: cfg.Workers, Progress: reportPreparing(cfg.Progress),
	})
	if err != nil {
		return nil, err
	}
	shape := cfg.shape(examples)
	net, err := marginal.New(examples, shape, cfg.Seed)
	if err != nil {
		return nil, err
	}
	loop, err := cfg.loop(examples, net, shape, false)
	if err != nil {
		return nil, err
	}
	_, err = train.Run(ctx, net.Params(), loop)
	if cfg.Flex && errors.Is(err, nn.ErrFormat) {
		// The checkpoint may be the first release's, in which the outputs take turns.
		if released, tooLarge := cfg.loop(examples, net, shape, true); tooLarge == nil {
			_, err = train.Run(ctx, net.Params(), released)
		}
	}
	if !train.Usable(ctx, err) {
		return nil, err
	}
	return (*infer.Marginaliser)(net), err
}

func (cfg *MarginaliserConfig) check() error {
	switch {
	case cfg.Preset < 0 || cfg.Preset > UM3:
		return errors.Errorf("unknown Preset %d", cfg.Preset)
	case min(cfg.Depth, cfg.Width, cfg.Components, cfg.Steps, cfg.Batch, cfg.Runs, cfg.Workers) < 0:
		return errors.New("none of Depth, Width, Components, Steps, Batch, Runs and Workers may be negative")
	case cfg.Batch > 1<<16:
		return fault.Errorf(fault.ErrLimit, "Batch is %d, and may be at most %d", cfg.Batch, 1<<16)
	case !(cfg.Dropout < 1):
		return errors.Errorf("Dropout is %v, and must be below 1", cfg.Dropout)
	case !(cfg.Rate >= 0 && cfg.Decay >= 0) || math.IsInf(cfg.Rate+cfg.Decay, 0):
		return errors.Errorf("Rate is %v and Decay %v, and both must be finite and not negative", cfg.Rate, cfg.Decay)
	}
	return nil
}

// shape fills in the sizes that cfg leaves open.
func (cfg *MarginaliserConfig) shape(e *marginal.Examples) marginal.Shape {
	size, preset := e.Size(), marginaliserPresets[cfg.Preset]
	depth, activation, components := 2, nn.ReLU, cmp.Or(cfg.Components, 4)
	if size > 32 {
		depth = 3
	}
	if size > 8 || e.Continuous() > 0 {
		activation = nn.GELU
	}
	return marginal.Shape{
		Depth:      cmp.Or(cfg.Depth, preset.depth, depth),
		Width:      cmp.Or(cfg.Width, preset.width, min(32*((size+3)/4), 256)),
		Activation: cmp.Or(cfg.Activation, activation),
		Components: components,
		Skip:       cfg.Preset == 0 && e.Continuous() > 0 && e.SkipWeights(components) <= 1<<20,
	}
}

// loop returns the training loop's settings. With inTurn set, each output has an
// optimiser, and they take the steps in turn.
func (cfg *MarginaliserConfig) loop(
	e *marginal.Examples, net *marginal.Net, shape marginal.Shape, inTurn bool,
) (train.Config, error) {
	weights, optimisers := len(net.Params().Values()), 1
	if inTurn {
		optimisers = e.Heads()
	}
	// A large network takes fewer steps, which bounds the work.
	steps := max(min(6000, 1e9/weights), 1500)
	loop := train.Config{
		Steps: cmp.Or(cfg.Steps, steps*min(optimisers, 4)),
		Batch: cfg.Batch, Shards: min(max(cfg.Batch/128, 1), 16), Clip: 10,
		Checkpoint: cfg.Checkpoint, CheckpointEvery: cfg.CheckpointEvery,
		Seed: cfg.Seed, Workers: cfg.Workers, Progress: reportTraining(cfg.Progress),
	}
	// Each optimiser has two moments, and each shard a gradient and activations.
	if limit.Memory(optimisers+loop.Shards, weights, 0) != nil ||
		limit.Memory(2*shape.Depth*shape.Width+net.Span(), cfg.Batch, 0) != nil {
		return loop, fault.Errorf(fault.ErrLimit, "training %d weights needs too much memory: lower Width, Depth or Batch", weights)
	}
	for range optimisers {
		// The other outputs' weights get no gradient, so Adam leaves them alone.
		loop.Optimisers = append(loop.Optimisers, []train.Span{{From: 0, To: weights}})
	}
	rate := cmp.Or(cfg.Rate, 0.18/math.Sqrt(float64(shape.Depth*max(shape.Width, 128)*min(optimisers, 8))))
	loop.Rate = nn.CosineSchedule(rate, loop.Steps/20)
	if cfg.Decay > 0 {
		loop.Rate = func(step, _ int) float64 { return rate / (1 + cfg.Decay*float64(step/optimisers)) }
	}
	objective := marginal.Objective{Dropout: max(cfg.Dropout, 0), Flex: cfg.Flex && !inTurn, InTurn: inTurn}
	if cfg.Dropout == 0 && e.Effective*float64(e.Count(marginal.Latent)) < 4*float64(weights) {
		objective.Dropout = 0.1
	}
	loop.Loss = e.Loss(net, objective, loop.ShardCount())
	loop.Identity = fmt.Sprint("marginaliser", shape, " "+objective.Identity()+" ", e.Checksum())
	return loop, nil
}
