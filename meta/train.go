package meta

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/network/amortise"
	"github.com/metappl/metappl/internal/network/train"
	"github.com/metappl/metappl/nn"
	"github.com/metappl/metappl/ppl"
)

// Config configures Train. The zero value works.
type Config struct {
	// Steps is the most updates, each on 256 fresh simulations. The default is 4,000, and
	// fewer for a class that is costly to simulate or has many latents.
	Steps int
	// Patience ends training after so many validations in a row without a new best. There are
	// 20 in a full run, and the default is 6.
	Patience int
	// Hidden lists the widths of the hidden layers. The default is three of 128.
	Hidden []int
	// HeldOut is the number of fresh simulations on which the trained network is measured. The
	// default is 2,000, or 1,000 for a costly class. With under 500, every answer gets the full
	// search.
	HeldOut int
	// Checkpoint is a file to resume from, if it exists, and to save to every
	// CheckpointEvery, whose default is 30 s.
	Checkpoint      string
	CheckpointEvery time.Duration
	// Seed fixes the result, for any number of workers.
	Seed uint64
	// Workers is the most goroutines to use. The default is one per core.
	Workers int
	// Progress, if set, is told how training goes. The loss is minus the log density of the
	// latents that made the data, in units of the prior's scale. The last stage is "measuring".
	Progress func(Progress)
}

const (
	amortiserBatch, amortiserShards = 256, 4
	amortiserSteps                  = 4000
	amortiserRate                   = 4e-3
	// An example of up to exampleWork, in vector elements, gets all the default steps. A weight
	// costs about a weightsPerElement-th of an element.
	exampleWork, weightsPerElement = 40_000, 6
)

// Train trains an Amortiser on simulations from a class, whose programs must share up to 50
// continuous latents with proper priors, as written or once exactly simplified. gen.Like makes such a class from a model and some past
// data. Each program is simulated afresh many times, with observed cells fed forward to the rows
// that read them, so only its covariates matter.
//
// It then measures the network on held-out simulations; see infer.Amortiser.Report.
//
// A factor or an improper prior cannot be simulated, and gives a ppl.ErrModel with its line. So
// does a prior that is too wide for training to be of any use, with the network if there is one.
// Latents that the network cannot propose give an infer.ErrUnsupported. If ctx ends, Train returns
// the network so far, or nil if it was still preparing, with the context's error.
func Train(ctx context.Context, class gen.Class, cfg Config) (_ *infer.Amortiser, err error) {
	defer fault.Recover(&err)
	switch {
	case class == nil:
		return nil, errors.New("the class is nil")
	case cfg.Steps < 0 || cfg.Patience < 0 || cfg.HeldOut < 0 || cfg.Workers < 0:
		return nil, errors.New("Steps, Patience, HeldOut and Workers may not be negative")
	case cfg.HeldOut > 1<<20:
		return nil, fault.Errorf(fault.ErrLimit, "HeldOut is %d, and may be at most %d", cfg.HeldOut, 1<<20)
	}
	start := time.Now()
	programs := amortise.Class(func(r *rand.Rand) (*program.Program, error) {
		p, err := class.Sample(r)
		return (*program.Program)(p), err
	})
	course, err := amortise.NewCourse(ctx, programs, cfg.Seed, cfg.Workers, reportPreparing(cfg.Progress))
	if err != nil {
		return nil, err
	}
	if len(cfg.Hidden) > 0 {
		course.Architecture.Hidden = slices.Clone(cfg.Hidden)
	}
	network, err := amortise.New(course.Architecture, cfg.Seed)
	if err != nil {
		return nil, err
	}
	loop := cfg.loop(ctx, course, network)
	if err := course.Store(ctx, loop.Steps*loop.Batch, cfg.Seed, cfg.Workers, reportStage(stageSimulating, cfg.Progress)); err != nil {
		return nil, err
	}
	status, err := train.Run(ctx, network.Params(), loop)
	if !train.Usable(ctx, err) {
		return nil, err
	}
	network.Record.Simulations = course.Simulations(status.Step * amortiserBatch)
	if errors.Is(err, ctx.Err()) && err != nil {
		return (*infer.Amortiser)(network), err
	}
	unsaved := err
	heldOut := cmp.Or(cfg.HeldOut, course.HeldOut())
	err = course.Measure(ctx, network, programs, heldOut, cfg.Seed, cfg.Workers, reportStage(stageMeasuring, cfg.Progress))
	if err == nil {
		network.Record.Training = time.Since(start) * time.Duration(par.Workers(cfg.Workers, amortiserShards))
		err = timeAnswers(ctx, network, programs, heldOut, cfg.Seed)
	}
	return (*infer.Amortiser)(network), cmp.Or(err, unsaved)
}

// loop returns the settings of the training loop.
func (cfg *Config) loop(ctx context.Context, course *amortise.Course, network *amortise.Network) train.Config {
	work := course.Work + network.Params().Count()/weightsPerElement
	steps := cmp.Or(cfg.Steps, max(amortiserSteps*exampleWork/max(work, exampleWork), amortiserSteps/20))
	desks := make([]amortise.Desk, amortiserShards)
	loss := func(heldOut bool) func(*train.Shard) (float64, error) {
		return func(s *train.Shard) (float64, error) {
			return course.Loss(ctx, network, s.Tape, s.To-s.From, heldOut, s.Rand, &desks[s.Index])
		}
	}
	return train.Config{
		Steps: steps, Batch: amortiserBatch, Shards: amortiserShards, Loss: loss(false),
		Rate: nn.CosineSchedule(amortiserRate, min(steps/20, 200)), Clip: 5, Adam: nn.Adam{Beta2: 0.99},
		Validate: loss(true), ValidationSize: min(max(steps, amortiserBatch), 2048), Patience: cmp.Or(cfg.Patience, 6),
		Checkpoint: cfg.Checkpoint, CheckpointEvery: cfg.CheckpointEvery, Identity: fmt.Sprint(course.Identity, network.Hidden),
		Seed: cfg.Seed, Workers: cfg.Workers, Progress: reportTraining(cfg.Progress),
	}
}

// timeAnswers records the mean time of Posterior with the network and without, on some of the
// held-out data sets.
func timeAnswers(ctx context.Context, network *amortise.Network, class amortise.Class, heldOut int, seed uint64) error {
	// Timing is to add little to training, even where an answer takes seconds.
	const shareTimed, allowed = 80, 3 * time.Second
	timing, cancel := context.WithTimeout(ctx, allowed)
	defer cancel()
	var totals [2]time.Duration
	count := time.Duration(0)
	for group := 0; group <= heldOut/shareTimed && timing.Err() == nil; group++ {
		err := class.HeldOut(ctx, seed, group, func(p *program.Program, _ map[string]float64) error {
			var took [2]time.Duration
			for k, network := range []infer.Network{(*infer.Amortiser)(network), nil} {
				// Each side gets a program of its own, so that neither finds the other's plans.
				fresh, err := p.Rebound(p.Input().Data, p.Input().Replaced)
				if err != nil {
					return err
				}
				start := time.Now()
				// A flagged answer has taken its time too.
				_, _ = infer.Posterior(timing, (*ppl.Program)(fresh), infer.Config{Network: network, Workers: 1})
				took[k] = time.Since(start)
			}
			if timing.Err() == nil {
				totals[0], totals[1], count = totals[0]+took[0], totals[1]+took[1], count+1
			}
			return ctx.Err()
		})
		if err != nil {
			return err
		}
	}
	if count > 0 {
		network.Record.With, network.Record.Without = totals[0]/count, totals[1]/count
	}
	return nil
}
