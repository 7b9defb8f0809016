package meta

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/fault"
	"github.com/metappl/metappl/internal/network/train"
	"github.com/metappl/metappl/internal/network/whitebox"
	"github.com/metappl/metappl/nn"
)

// WhiteBoxPreset chooses a white-box network, its objective and the defaults of
// a WhiteBoxConfig.
type WhiteBoxPreset int

const (
	// WhiteBoxTuned works in the units of each program's prior, adds to its state
	// instead of replacing it, and fits the logarithm of the marginal likelihood.
	// Its gradients are clipped, and its rate falls along a cosine.
	WhiteBoxTuned WhiteBoxPreset = iota
	// WhiteBoxPaper has the settings of Che and Yang: raw constants, a state of
	// 10, one program a step, a constant rate and the squared error of the marginal
	// likelihood itself. It is for comparison, and far less accurate.
	WhiteBoxPaper
)

// ReferenceMethod is how a program that has no exact answer gets the reference
// answer that a network learns from. Linear-Gaussian programs are solved exactly.
type ReferenceMethod int

const (
	// ReferenceImportance is importance sampling from the prior. Where that gives
	// few effective draws, it takes more or turns to sampler.Tempered.
	ReferenceImportance ReferenceMethod = iota
	// ReferenceLAIS is sampler.LAIS, which runs NUTS first. It takes much longer,
	// and suits smooth posteriors that are far narrower than their priors.
	ReferenceLAIS
)

// WhiteBoxConfig configures TrainWhiteBox. The zero value works. Where two
// defaults are given, they are WhiteBoxTuned's and WhiteBoxPaper's.
type WhiteBoxConfig struct {
	Preset WhiteBoxPreset
	// Programs is the number of training programs: 10,000 or 400.
	Programs int
	// Validation is the number of further programs, held out to choose the best
	// weights: 500 or 50.
	Validation int
	// Steps is the most gradient steps to take: 8,000 or 400,000.
	Steps int
	// Batch is the number of programs in a step: 64 or 1.
	Batch int
	// Rate is Adam's largest learning rate: 0.004 or 0.001.
	Rate float64
	// Width is that of the state and of each command's hidden layers: 32 or 10.
	Width int
	// Patience ends training after so many validations in a row without a new
	// best. A run has 20 validations. The default is 10.
	Patience int
	// Headroom lets the network read programs with so many more variables and
	// observations than the largest that it is trained on.
	Headroom int
	// Reference is ReferenceImportance by default.
	Reference ReferenceMethod
	// ReferenceSamples is the number of weighted draws behind a reference answer:
	// 4,096 or 32,768.
	ReferenceSamples int
	// Checkpoint is a file to resume from, if it exists, and to save to every
	// CheckpointEvery (30 s by default) and at the end. Resuming makes the
	// programs and their reference answers again.
	Checkpoint      string
	CheckpointEvery time.Duration
	// Seed fixes the result, for any number of workers.
	Seed uint64
	// Workers is the most goroutines to use. The default is one per core. A step
	// uses one for every 32 programs of its batch.
	Workers int
	// Progress, if set, gets reports one at a time.
	Progress func(Progress)
}

// complete checks cfg and fills in its preset's defaults.
func (cfg *WhiteBoxConfig) complete() error {
	switch {
	case cfg.Preset != WhiteBoxTuned && cfg.Preset != WhiteBoxPaper:
		return errors.Errorf("unknown preset %d", cfg.Preset)
	case cfg.Reference != ReferenceImportance && cfg.Reference != ReferenceLAIS:
		return errors.Errorf("unknown reference method %d", cfg.Reference)
	case !(cfg.Rate >= 0 && cfg.Rate <= 1):
		return errors.Errorf("Rate is %g, and must be from 0 to 1", cfg.Rate)
	}
	cfg.Rate = cmp.Or(cfg.Rate, [...]float64{0.004, 0.001}[cfg.Preset])
	const most = 1<<31 - 1
	for _, s := range []struct {
		name     string
		value    *int
		defaults [2]int
		most     int
	}{
		{"Programs", &cfg.Programs, [2]int{10_000, 400}, 1 << 22},
		{"Validation", &cfg.Validation, [2]int{500, 50}, 1 << 20},
		{"Steps", &cfg.Steps, [2]int{8000, 400_000}, most},
		{"Batch", &cfg.Batch, [2]int{64, 1}, 1 << 14},
		{"Width", &cfg.Width, [2]int{32, 10}, whitebox.MaxWidth},
		{"Patience", &cfg.Patience, [2]int{10, 10}, most},
		{"Headroom", &cfg.Headroom, [2]int{}, whitebox.Largest.Variables},
		{"ReferenceSamples", &cfg.ReferenceSamples, [2]int{1 << 12, 1 << 15}, most},
		{"Workers", &cfg.Workers, [2]int{}, most},
	} {
		if *s.value < 0 || *s.value > s.most {
			return errors.Errorf("%s is %d, and must be from 0 to %d", s.name, *s.value, s.most)
		}
		*s.value = cmp.Or(*s.value, s.defaults[cfg.Preset])
	}
	return nil
}

// TrainWhiteBox learns an inference algorithm for a class of programs, as in
// section 4 of Che and Yang, "Meta-Learning an Inference Algorithm for
// Probabilistic Programs". It draws the programs, finds a reference answer for
// each once, and fits the network to them.
//
// The class's distributions must all be normal; otherwise the error is an
// infer.ErrUnsupported. If ctx ends during training, TrainWhiteBox returns the
// network so far with the context's error. Before that there is no network.
func TrainWhiteBox(ctx context.Context, class gen.Class, cfg WhiteBoxConfig) (_ *infer.WhiteBox, err error) {
	defer fault.Recover(&err)
	if class == nil {
		return nil, errors.New("the class is nil")
	}
	if err := cfg.complete(); err != nil {
		return nil, err
	}
	examples, err := cfg.examples(ctx, class)
	if err != nil {
		return nil, err
	}
	network, err := cfg.network(examples)
	if err != nil {
		return nil, err
	}
	_, err = train.Run(ctx, network.Params(), cfg.loop(network, examples))
	if err != nil && !errors.Is(err, ctx.Err()) {
		return nil, err
	}
	return (*infer.WhiteBox)(network), err
}

// network returns an untrained network that reads the examples, and admits them.
func (cfg *WhiteBoxConfig) network(examples []whitebox.Example) (*whitebox.Network, error) {
	a := whitebox.Architecture{
		Tuned: cfg.Preset == WhiteBoxTuned, State: cfg.Width,
		Hidden: cfg.Width, Decoder: [...]int{2 * cfg.Width, 50}[cfg.Preset],
	}
	a.Decoder = min(a.Decoder, whitebox.MaxWidth)
	for _, e := range examples {
		a.Cover(e.Code)
	}
	a.Size.Variables += cfg.Headroom
	a.Size.Observations += cfg.Headroom
	network, err := whitebox.New(a, cfg.Seed)
	for i := 0; err == nil && i < len(examples); i++ {
		err = network.Admit(examples[i].Code)
	}
	return network, err
}

// loop describes the training run. The first examples are the held-out ones.
func (cfg *WhiteBoxConfig) loop(network *whitebox.Network, examples []whitebox.Example) train.Config {
	heldOut, training := examples[:cfg.Validation], examples[cfg.Validation:]
	loop := train.Config{
		Steps: cfg.Steps, Batch: cfg.Batch, Shards: min(max(cfg.Batch/32, 1), 16),
		Rate:           nn.ExponentialSchedule(cfg.Rate, cfg.Rate),
		ValidationSize: len(heldOut), Patience: cfg.Patience,
		Checkpoint: cfg.Checkpoint, CheckpointEvery: cfg.CheckpointEvery,
		Seed: cfg.Seed, Workers: cfg.Workers, Progress: reportTraining(cfg.Progress),
	}
	if cfg.Preset == WhiteBoxTuned {
		loop.Rate, loop.Clip, loop.Adam.Beta2 = nn.CosineSchedule(cfg.Rate, cfg.Steps/50), 1, 0.99
	}
	if cfg.Checkpoint != "" {
		loop.Identity = fmt.Sprint("whitebox", cfg.Preset, cfg.Programs,
			cfg.Reference, cfg.ReferenceSamples, whitebox.Fingerprint(examples))
	}
	shards := make([]struct {
		whitebox.Folder
		batch []whitebox.Example
	}, loop.ShardCount())
	for i := range shards {
		shards[i].Network = network
	}
	loop.Loss = func(s *train.Shard) (float64, error) {
		own := &shards[s.Index]
		own.batch = own.batch[:0]
		for range s.To - s.From {
			own.batch = append(own.batch, training[s.Rand.IntN(len(training))])
		}
		return own.Loss(s.Tape, own.batch), nil
	}
	loop.Validate = func(s *train.Shard) (float64, error) {
		return shards[s.Index].Loss(s.Tape, heldOut[s.From:s.To]), nil
	}
	return loop
}
