package meta

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/method/simulator"
	"github.com/metappl/metappl/internal/network/estimate"
	"github.com/metappl/metappl/internal/network/train"
	"github.com/metappl/metappl/nn"
)

// SimulatorConfig configures TrainSimulator. The zero value works.
type SimulatorConfig struct {
	// Simulations is the budget: how often the simulator is run, failures included. The default is
	// 10,000, or none if there are Files.
	Simulations int
	// Files lists simulation files to train on too, in any order; see gen.Simulator.Simulate. With no new
	// runs to make, the simulator's Run may be nil.
	Files []string
	// Steps is the most updates. The default is 4,000 of 128 examples for 10,000 simulations, 16,000 of 256
	// for 100,000, and fewer for long sets and series.
	Steps int
	// Patience ends training after so many validations in a row without a new best. There are 40 in a full
	// run, and the default is 8.
	Patience int
	// Hidden lists the widths of the hidden layers. The default is five of 64.
	Hidden []int
	// NoFlow leaves out the couplings of the normalising flow, so that the answer is a mixture over the
	// prior's normal scores. That is quicker, and stiffer.
	NoFlow bool
	// Checkpoint is a file to resume from, if it exists, and to save to every CheckpointEvery, whose default
	// is 30 s. It holds no simulations: they are read or run again.
	Checkpoint      string
	CheckpointEvery time.Duration
	// MaxMemory is the most bytes for the simulations, and again for the network's inputs. The default is 4 GiB.
	MaxMemory int64
	// Seed fixes the result, for any number of workers. New runs are those of gen.Simulator.Simulate with this seed.
	Seed uint64
	// Workers is the most goroutines to use. The default is one per core.
	Workers int
	// Progress, if set, is told how the stages go: "simulating", "preparing", "training" and "measuring". The loss
	// is the log of the prior's density over the network's, at the latents that made the data.
	Progress func(Progress)
}

const (
	// These are for simulator.DefaultRuns. Each grows as a power of the runs.
	estimatorSteps, stepGrowth  = 4000, 0.6
	estimatorBatch, batchGrowth = 128, 0.3
	// A smaller shard would spend much of its time on its copy of the gradient.
	estimatorShard = 64
	estimatorRate  = 1e-2
	// Weight decay alone would shrink the weights by a factor e in so many passes over the simulations. So it is
	// stronger where those are few. It is also stronger for learned summaries, with which a network overfits sooner.
	decayPasses, decayPassesWithRows = 8, 4
	// Quicker decay would keep a network from fitting even a simple posterior.
	leastDecaySteps      = 150
	estimatorValidations = 40
	// An example of up to estimatorWork multiplications gets all the default steps, and none gets under a quarter.
	estimatorWork = 150_000
)

// TrainSimulator trains an Estimator on runs of a simulator. It runs each simulation once, on all cores, and
// learns from it many times. It sets up to a quarter aside: to choose the best network, and then to measure that
// one's calibration; see infer.Estimator.Report. At least 100 runs must succeed.
//
// Runs that fail are counted in the report. A panic in the simulator, or an output whose shape changes, gives
// a *gen.RunError. A damaged file gives an nn.ErrFormat, and one that repeats a seed or is of another prior
// a ppl.ErrData. If ctx ends, TrainSimulator returns the best network so far, or nil if it had not begun to
// train, with the context's error.
func TrainSimulator(ctx context.Context, sim gen.Simulator, cfg SimulatorConfig) (_ *infer.Estimator, err error) {
	defer fault.Recover(&err)
	if err := cfg.check(); err != nil {
		return nil, err
	}
	checked, err := simulator.New(ctx, sim.Prior, sim.Run, sim.Sets, sim.Series)
	if err != nil {
		return nil, err
	}
	job := simulator.Job{Runs: cfg.Simulations, MaxMemory: cfg.MaxMemory, Seed: cfg.Seed, Workers: cfg.Workers,
		Progress: reportStage(stageSimulating, cfg.Progress)}
	if len(cfg.Files) == 0 {
		job.Runs = cmp.Or(job.Runs, simulator.DefaultRuns)
	}
	batch, err := checked.Gather(ctx, cfg.Files, job)
	if err != nil {
		return nil, err
	}
	course, err := estimate.NewCourse(ctx, checked.Prior, batch, cfg.MaxMemory, cfg.Seed, cfg.Workers, reportPreparing(cfg.Progress))
	if err != nil {
		return nil, err
	}
	if len(cfg.Hidden) > 0 {
		course.Architecture.Hidden = slices.Clone(cfg.Hidden)
	}
	if cfg.NoFlow {
		course.Architecture.Couplings = 0
	}
	network, err := estimate.New(course.Architecture, checked.Prior, cfg.Seed)
	if err != nil {
		return nil, err
	}
	_, err = train.Run(ctx, network.Params(), cfg.loop(course, network))
	var unsaved error
	if errors.Is(err, ErrCheckpoint) && ctx.Err() == nil {
		unsaved, err = err, nil
	}
	if err == nil {
		err = course.Temper(ctx, network, cfg.Workers)
	}
	if err != nil && !errors.Is(err, ctx.Err()) {
		return nil, err
	}
	if err := course.KeepSimulations(ctx, network, cfg.Workers); err != nil {
		return nil, err
	}
	if err == nil {
		err = course.Measure(ctx, network, cfg.Seed, cfg.Workers, reportStage(stageMeasuring, cfg.Progress))
	}
	return (*infer.Estimator)(network), cmp.Or(err, unsaved)
}

// check finds what it can before any simulation is spent.
func (cfg *SimulatorConfig) check() error {
	switch {
	case cfg.Simulations < 0 || cfg.Steps < 0 || cfg.Patience < 0 || cfg.Workers < 0 || cfg.CheckpointEvery < 0:
		return errors.New("Simulations, Steps, Patience, Workers and CheckpointEvery may not be negative")
	case len(cfg.Files) == 0 && cfg.Simulations > 0 && cfg.Simulations < estimate.LeastRuns:
		return errors.Errorf("Simulations is %d, and must be at least %d", cfg.Simulations, estimate.LeastRuns)
	case len(cfg.Hidden) > estimate.MaxLayers || slices.ContainsFunc(cfg.Hidden, func(width int) bool { return width < 1 }):
		return errors.Errorf("Hidden is %v, and may have up to %d positive widths", cfg.Hidden, estimate.MaxLayers)
	}
	return nil
}

// loop returns the settings of the training loop.
func (cfg *SimulatorConfig) loop(course *estimate.Course, network *estimate.Network) train.Config {
	budget := float64(course.Training+course.Validation+course.HeldOut) / simulator.DefaultRuns
	affordable := min(max(estimatorWork/float64(course.Work(network)), 0.25), 1)
	steps := cmp.Or(cfg.Steps, int(math.Round(estimatorSteps*affordable*math.Pow(budget, stepGrowth))))
	shards := max(int(math.Round(estimatorBatch*math.Pow(budget, batchGrowth)/estimatorShard)), 1)
	batch := shards * estimatorShard
	passes := decayPasses
	if len(network.Tables) > 0 {
		// Rows make an example costly enough for smaller shards.
		shards, passes = 2*shards, decayPassesWithRows
	}
	decaySteps := max(float64(passes*course.Training)/float64(batch), leastDecaySteps)
	desks := make([]*estimate.Desk, shards)
	for i := range desks {
		desks[i] = network.NewDesk()
	}
	return train.Config{
		Steps: steps, Batch: batch, Shards: shards, LongSteps: len(network.Tables) > 0,
		Loss: func(s *train.Shard) (float64, error) {
			return course.TrainingLoss(network, s.Tape, desks[s.Index], int64(s.Step)*int64(batch)+int64(s.From), s.To-s.From), nil
		},
		Validate: func(s *train.Shard) (float64, error) {
			return course.ValidationLoss(network, s.Tape, desks[s.Index], s.From, s.To), nil
		},
		Rate: nn.CosineSchedule(estimatorRate, min(steps/20, 200)), Clip: 5,
		Adam:           nn.Adam{Beta2: 0.99, WeightDecay: 1 / (estimatorRate * decaySteps)},
		ValidationSize: course.Validation, ValidateEvery: max(steps/estimatorValidations, 1),
		Patience: cmp.Or(cfg.Patience, 8), Averaging: max(steps/estimatorValidations, 1),
		Checkpoint: cfg.Checkpoint, CheckpointEvery: cfg.CheckpointEvery, Identity: fmt.Sprint(course.Identity, network.Hidden),
		Seed: cfg.Seed, Workers: cfg.Workers, Progress: reportTraining(cfg.Progress),
	}
}
