package meta

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/network/train"
	"github.com/metappl/metappl/internal/network/whitebox"
	"github.com/metappl/metappl/nn"
)

// WhiteBoxPreset chooses a white-box network, its objective and the defaults of
// a WhiteBoxConfig.
type WhiteBoxPreset int

const (
	// WhiteBoxTuned solves a linear-Gaussian sketch of each program by algebra, and
	// learns the correction for each kind of command that the sketch gets wrong. A
	// linear-Gaussian class leaves it nothing to learn. Its gradients are clipped, and
	// its rate falls along a cosine.
	WhiteBoxTuned WhiteBoxPreset = iota
	// WhiteBoxPaper is the network of Che and Yang, which learns everything, with the
	// least changes that let it learn: a command adds to the state, numbers are read on
	// a logarithmic scale, and there are more programs. It is far less accurate.
	WhiteBoxPaper
)

// ReferenceMethod is how a program that has no exact answer gets the reference
// answer that a network learns from. Linear-Gaussian programs are solved exactly.
type ReferenceMethod int

const (
	// ReferenceImportance is importance sampling: from a sweep of the program that uses
	// no weights, or else from the prior. Where that gives few effective draws, it takes
	// more or turns to sampler.Tempered.
	ReferenceImportance ReferenceMethod = iota
	// ReferenceLAIS is sampler.LAIS, which runs NUTS first. It takes much longer,
	// and suits smooth posteriors that are far narrower than their priors.
	ReferenceLAIS
)

// WhiteBoxConfig configures TrainWhiteBox. The zero value works. Where two
// defaults are given, they are WhiteBoxTuned's and WhiteBoxPaper's.
type WhiteBoxConfig struct {
	Preset WhiteBoxPreset
	// Programs is the number of training programs: 10,000 or 4,000.
	Programs int
	// Validation is the number of further programs, held out to choose the best
	// weights: 500 or 200.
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
	// programs and their reference answers again. A checkpoint of the first release
	// goes on with that release's network and defaults.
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

// training checks cfg, and returns its settings for a design.
func (cfg *WhiteBoxConfig) training(design whitebox.Design) (t whitebox.Training, _ error) {
	switch {
	case cfg.Preset != WhiteBoxTuned && cfg.Preset != WhiteBoxPaper:
		return t, errors.Errorf("unknown preset %d", cfg.Preset)
	case cfg.Reference != ReferenceImportance && cfg.Reference != ReferenceLAIS:
		return t, errors.Errorf("unknown reference method %d", cfg.Reference)
	case !(cfg.Rate >= 0 && cfg.Rate <= 1):
		return t, errors.Errorf("Rate is %g, and must be from 0 to 1", cfg.Rate)
	}
	t = whitebox.Defaults(design)
	t.Rate, t.Solver.Layered, t.Seed = cmp.Or(cfg.Rate, t.Rate), cfg.Reference == ReferenceLAIS, cfg.Seed
	t.Checkpoint, t.CheckpointEvery, t.Progress = cfg.Checkpoint, cfg.CheckpointEvery, reportTraining(cfg.Progress)
	const most = 1<<31 - 1
	for _, s := range []struct {
		name    string
		value   int
		setting *int
		most    int
	}{
		{"Programs", cfg.Programs, &t.Programs, 1 << 22},
		{"Validation", cfg.Validation, &t.Validation, 1 << 20},
		{"Steps", cfg.Steps, &t.Steps, most},
		{"Batch", cfg.Batch, &t.Batch, 1 << 14},
		{"Width", cfg.Width, &t.Width, whitebox.MaxWidth},
		{"Patience", cfg.Patience, &t.Patience, most},
		{"Headroom", cfg.Headroom, &t.Headroom, whitebox.Largest.Variables},
		{"ReferenceSamples", cfg.ReferenceSamples, &t.Solver.Samples, most},
		{"Workers", cfg.Workers, &t.Workers, most},
	} {
		if s.value < 0 || s.value > s.most {
			return t, errors.Errorf("%s is %d, and must be from 0 to %d", s.name, s.value, s.most)
		}
		*s.setting = cmp.Or(s.value, *s.setting)
	}
	return t, nil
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
	design := whitebox.Tuned
	if cfg.Preset == WhiteBoxPaper {
		design = whitebox.Paper
	}
	network, err := cfg.train(ctx, class, design)
	if errors.Is(err, nn.ErrFormat) {
		// The checkpoint may be the first release's, which goes on with the network that it began.
		network, err = cfg.train(ctx, class, whitebox.Design{Tuned: design.Tuned})
	}
	return (*infer.WhiteBox)(network), err
}

func (cfg *WhiteBoxConfig) train(ctx context.Context, class gen.Class, design whitebox.Design) (*whitebox.Network, error) {
	t, err := cfg.training(design)
	if err != nil {
		return nil, err
	}
	examples, err := t.Examples(ctx, class, reportPreparing(cfg.Progress))
	if err != nil {
		return nil, err
	}
	network, err := t.Network(examples)
	if err != nil {
		return nil, err
	}
	if cfg.Checkpoint != "" {
		t.Identity = fmt.Sprint("whitebox", cfg.Preset,
			t.Programs, cfg.Reference, t.Solver.Samples, whitebox.Fingerprint(examples))
	}
	err = t.Run(ctx, network, examples)
	if !train.Usable(ctx, err) {
		return nil, err
	}
	return network, err
}
