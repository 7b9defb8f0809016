package meta

import (
	"cmp"
	"context"
	"math"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/network/masked"
	"github.com/metappl/metappl/internal/network/train"
	"github.com/metappl/metappl/nn"
	"github.com/metappl/metappl/ppl"
)

// FineTuneConfig configures FineTune. The zero value works.
type FineTuneConfig struct {
	// Steps is the number of gradient steps. The default is 1,000.
	Steps int
	// Draws is the number of draws in a step. The default is 16.
	Draws int
	// Components is the most normals in the answer: 8 by default, and at most 32. A program
	// of up to 32 latents gets one for each mode that a search finds, and each takes Draws
	// draws. 1 skips the search.
	Components int
	// Minibatch, if positive, is how many random rows of each plate a step scores,
	// with their log likelihood rescaled. By default it scores them all.
	Minibatch int
	// Rate is Adam's highest learning rate. The default is 0.001.
	Rate float64

	// Seed fixes the result.
	Seed uint64
	// Workers is the most goroutines to use. A step is too short to share, so
	// fine-tuning takes one.
	Workers int
	// Progress, if set, is told how far tuning has come. Its Loss is minus the
	// evidence lower bound.
	Progress func(Progress)
}

// FineTune returns a copy of a network that is fitted to one bound program, by
// maximising the evidence lower bound. The original is unchanged, and the copy is
// good for that program and its data alone. The latents must be continuous; their
// priors may be improper.
//
// If ctx ends first, it returns the network so far with the error.
func FineTune(ctx context.Context, network *infer.Masked, p *ppl.Program, cfg FineTuneConfig) (_ *infer.Masked, err error) {
	defer fault.Recover(&err)
	switch {
	case min(cfg.Steps, cfg.Draws, cfg.Minibatch, cfg.Workers) < 0:
		return nil, errors.New("none of Steps, Draws, Minibatch and Workers may be negative")
	case cfg.Components < 0 || cfg.Components > masked.MaxComponents:
		return nil, errors.Errorf("Components is %d, and must be from 0 to %d", cfg.Components, masked.MaxComponents)
	case !(cfg.Rate >= 0) || math.IsInf(cfg.Rate, 0):
		return nil, errors.Errorf("Rate is %v, and must be finite and not negative", cfg.Rate)
	}
	// A program that the network cannot read gets the same error here as there.
	if _, err := network.Propose(p); err != nil {
		return nil, err
	}
	g, err := (*program.Program)(p).Graph()
	if err != nil {
		return nil, err
	}
	tuner, err := masked.NewTuner(ctx, (*masked.Network)(network), g, masked.Tuning{
		Draws: cmp.Or(cfg.Draws, 16), Rows: cfg.Minibatch, Components: cmp.Or(cfg.Components, 8), Seed: cfg.Seed,
	})
	if err != nil {
		return nil, err
	}
	steps := cmp.Or(cfg.Steps, 1000)
	result, err := runMasked(ctx, tuner.Network, train.Config{
		Steps: steps, Batch: 1, Loss: tuner.Loss, Rate: nn.CosineSchedule(cmp.Or(cfg.Rate, 0.001), min(steps/2, 50)),
		Optimisers: [][]train.Span{{tuner.Span}}, Clip: 1, Adam: nn.Adam{Beta2: 0.99},
		Seed: cfg.Seed, Workers: 1, Progress: reportTraining(cfg.Progress),
	})
	if errors.Is(err, train.ErrDiverged) && tuner.Network.Shape().Components > 0 {
		// A mode on the edge of what is valid can leave a component no possible draw.
		cfg.Components = 1
		return FineTune(ctx, network, p, cfg)
	}
	if errors.Is(err, train.ErrDiverged) {
		err = cmp.Or(tuner.Blame(), err)
	}
	return result, err
}
