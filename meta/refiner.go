package meta

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/method/simplify"
	"github.com/metappl/metappl/internal/network/refine"
	"github.com/metappl/metappl/internal/network/train"
	"github.com/metappl/metappl/nn"
)

// RefinerConfig configures TrainRefiner. The zero value works.
type RefinerConfig struct {
	// From is the network to go on from, which is left unchanged. The default is infer.DefaultRefiner(). With the
	// zero infer.Refiner, training starts from nothing.
	From *infer.Refiner
	// Programs is the number of the class's programs to learn from. Each is solved once, and may hold some
	// hundred kilobytes until training ends. The default is 200, and the most 100,000.
	Programs int
	// Steps is the most updates. The default is one for each program.
	Steps int
	// Rate is the peak learning rate. The default is 0.003 from nothing, and 0.001 when going on.
	Rate float64
	// Checkpoint is a file to resume from, if it exists, and to save to every CheckpointEvery, whose
	// default is 30 s. A resumed run solves its programs again first.
	Checkpoint      string
	CheckpointEvery time.Duration
	// Seed fixes the result, for any number of workers.
	Seed uint64
	// Workers is the most goroutines to use. The default is one per core.
	Workers int
	// Progress, if set, is told how training goes. The loss is about minus the log of the ESS fraction after a refit.
	Progress func(Progress)
}

// TrainRefiner trains a Refiner on the refits that a class's posteriors need. It solves each program with the network
// that it starts from, and learns to come nearer to that answer in each refit. So the programs need no simulation, and
// may have real data, flat priors and factors. A tenth of them are held out, and the weights that do best on those are returned.
//
// Programs that a Refiner does not cover, or that need no refit, are skipped. If fewer than two are left, the
// error is an infer.ErrUnsupported.
func TrainRefiner(ctx context.Context, class gen.Class, cfg RefinerConfig) (_ *infer.Refiner, err error) {
	const batch, heldOutEvery = 16, 10
	defer fault.Recover(&err)
	if class == nil {
		return nil, errors.New("the class is nil")
	}
	network, err := cfg.complete()
	if err != nil {
		return nil, err
	}
	programs, err := refinerExamples(ctx, class, network, cfg)
	if err != nil && errors.Is(err, ctx.Err()) {
		return (*infer.Refiner)(network), err
	} else if err != nil {
		return nil, err
	}
	heldOut := max(len(programs)/heldOutEvery, 1)
	validation, examples := slices.Concat(programs[:heldOut]...), slices.Concat(programs[heldOut:]...)
	run := train.Config{
		Steps: cfg.Steps, Batch: batch, Rate: nn.CosineSchedule(cfg.Rate, cfg.Steps/20), Clip: 1,
		ValidationSize: len(validation), ValidateEvery: max(cfg.Steps/10, 1),
		Checkpoint: cfg.Checkpoint, CheckpointEvery: cfg.CheckpointEvery,
		Identity: fmt.Sprint("refiner ", len(examples), validation[0].Features),
		Seed:     cfg.Seed, Workers: cfg.Workers, Progress: reportTraining(cfg.Progress),
	}
	run.Loss = func(s *train.Shard) (sum float64, err error) {
		for range s.To - s.From {
			sum += network.Loss(s.Tape, examples[s.Rand.IntN(len(examples))], true)
		}
		return sum, nil
	}
	run.Validate = func(s *train.Shard) (sum float64, err error) {
		for _, e := range validation[s.From:s.To] {
			sum += network.Loss(s.Tape, e, false)
		}
		return sum, nil
	}
	_, err = train.Run(ctx, network.Params(), run)
	if !train.Usable(ctx, err) {
		return nil, err
	}
	return (*infer.Refiner)(network), err
}

// complete checks the config and fills in its defaults. It returns a copy of the network to begin with.
func (cfg *RefinerConfig) complete() (*refine.Network, error) {
	const mostPrograms = 100_000
	switch {
	case !(cfg.Rate >= 0 && cfg.Rate <= 1):
		return nil, errors.Errorf("Rate is %v, and must be between 0 and 1", cfg.Rate)
	case cfg.Programs < 0 || cfg.Steps < 0 || cfg.Workers < 0:
		return nil, errors.New("none of Programs, Steps and Workers may be negative")
	case cfg.Programs > mostPrograms:
		return nil, fault.Errorf(fault.ErrLimit, "Programs is %d, and may be at most %d", cfg.Programs, mostPrograms)
	}
	cfg.Programs = cmp.Or(cfg.Programs, 200)
	cfg.Steps = cmp.Or(cfg.Steps, cfg.Programs)
	from := (*refine.Network)(cmp.Or(cfg.From, infer.DefaultRefiner()))
	if from.Empty() {
		cfg.Rate = cmp.Or(cfg.Rate, 3e-3)
		return refine.New(cfg.Seed), nil
	}
	cfg.Rate = cmp.Or(cfg.Rate, 1e-3)
	return from.Clone(), nil
}

// refinerExamples returns the examples of each program that has some. There are at least two such.
func refinerExamples(ctx context.Context, class gen.Class, n *refine.Network, cfg RefinerConfig) ([][]refine.Example, error) {
	programs, meter := make([][]refine.Example, cfg.Programs), par.NewMeter(cfg.Programs, reportPreparing(cfg.Progress))
	_, err := par.Do(ctx, cfg.Workers, cfg.Programs, func(_, i int) error {
		r := par.Rand(cfg.Seed, i)
		g, err := sampleGraph(ctx, class, r)
		if err != nil {
			return err
		}
		form, err := simplify.Of(ctx, g)
		if err != nil {
			return err
		}
		programs[i], err = n.Examples(ctx, form.Left(), r.Uint64())
		meter.Add(1)
		return err
	})
	programs = slices.DeleteFunc(programs, func(examples []refine.Example) bool { return examples == nil })
	if err == nil && len(programs) < 2 {
		err = fault.Errorf(infer.ErrUnsupported, "%d of %d programs have anything to teach a refiner: it is for smooth posteriors "+
			"of 2 to 20 latents whose first round of draws is poor", len(programs), cfg.Programs)
	}
	return programs, err
}
