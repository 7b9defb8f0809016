// Package train is the training loop that every trainer in package meta runs.
//
// A step's batch is cut into a fixed number of shards. Each has its own tape,
// and a random stream that depends only on the seed, the step and the shard.
// Their gradients are summed in order, so the result does not depend on the
// number of workers, and a checkpoint needs no generator state.
package train

import (
	"cmp"
	"math/rand/v2"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/nn"
)

// Config describes a run. Steps, Batch, Rate and Loss are required.
type Config struct {
	Steps int
	Batch int // examples in a step
	// Shards is how many parts a batch is cut into: 2 if zero, and at most
	// Batch. It bounds the workers in use, and each costs a copy of the gradient.
	Shards int
	// Loss records a shard's examples on its tape, gives the sum of their losses
	// to Tape.AddLoss (or its gradient to Tape.Grad), and returns that sum. The
	// loop calls Backward and divides by Batch. Shards run concurrently, and
	// must take all their randomness from Shard.Rand and Shard.Step.
	Loss func(*Shard) (float64, error)

	// LongSteps lets the context abandon a step in mid-pass. A short one is better finished.
	LongSteps bool

	Rate nn.Schedule
	Clip float64 // the largest norm of the mean gradient; no limit if zero
	Adam nn.Adam // settings only; its state is ignored
	// Optimisers lists the weights that each optimiser moves. They take turns:
	// step i belongs to optimiser i % len(Optimisers). They may share weights,
	// and those in no span stay fixed. If nil, one optimiser moves them all.
	Optimisers [][]Span

	// Validate returns the summed loss of a shard of the ValidationSize held-out
	// examples, using a forward-only tape and the same random stream every time.
	// If it is not nil, the run ends with the weights that did best.
	Validate       func(*Shard) (float64, error)
	ValidationSize int
	ValidateEvery  int // steps; a twentieth of Steps if zero
	Patience       int // validations without a new best that end the run; no limit if zero
	// Averaging, if positive, is the most steps that a running mean of the weights spans. That mean
	// is then what is validated and kept, so that a run can end early without the noise of a high
	// rate. It needs Validate, and one optimiser.
	Averaging int

	// Checkpoint is a path to resume from, if it exists, and to save to: at the
	// start, every CheckpointEvery (30 s if zero), and at the end or on cancellation.
	Checkpoint      string
	CheckpointEvery time.Duration
	// Identity describes what the loop cannot see but the result depends on: the
	// trainer, its architecture, its settings and its source of examples. A
	// checkpoint is refused unless this, the first weights and the settings match.
	Identity string

	Seed     uint64
	Workers  int
	Progress func(Status)
}

// Span is a range of nn.Params.Values.
type Span struct{ From, To int }

// Shard is one part of a batch, or of the held-out examples.
type Shard struct {
	Tape     *nn.Tape // freshly reset
	Rand     *rand.Rand
	Step     int
	From, To int // its examples, within the batch or the held-out set
	// Index is below Config.ShardCount, and no two running shards share one, so
	// it can select scratch memory.
	Index int

	source rand.PCG
	_      [64]byte // keeps each shard's generator on a cache line of its own
}

// Status tells how far a run has come.
type Status struct {
	Step, Steps int
	Loss        float64 // mean per example over the latest steps
	// ValidationLoss is the mean per example at the latest validation, or in
	// Run's result the best. Validated says whether there is a finite one.
	ValidationLoss float64
	Validated      bool
	Skipped        int           // steps whose loss or gradient was not finite
	Elapsed        time.Duration // in this call
	CheckpointErr  error         // of the latest save
}

// ShardCount returns the number of shards in a step.
func (c Config) ShardCount() int { return max(1, min(cmp.Or(c.Shards, 2), c.Batch)) }

// complete checks c and fills in its defaults, for a buffer of that many weights.
func (c Config) complete(weights int) (Config, error) {
	for _, size := range []struct {
		name         string
		value, least int
	}{
		{"Steps", c.Steps, 0}, {"Batch", c.Batch, 1}, {"Shards", c.Shards, 0}, {"Workers", c.Workers, 0},
		{"ValidateEvery", c.ValidateEvery, 0}, {"Patience", c.Patience, 0}, {"Averaging", c.Averaging, 0},
	} {
		if size.value < size.least {
			return c, errors.Errorf("%s is %d, and must be at least %d", size.name, size.value, size.least)
		}
	}
	switch {
	case c.Loss == nil || c.Rate == nil:
		return c, errors.New("training needs a loss and a rate schedule")
	case !(c.Clip >= 0) || c.CheckpointEvery < 0:
		return c, errors.New("neither Clip nor CheckpointEvery may be negative")
	case c.Averaging > 0 && (c.Validate == nil || len(c.Optimisers) > 1):
		return c, errors.New("Averaging needs Validate, and one optimiser")
	case c.Validate != nil && c.ValidationSize < 1:
		return c, errors.Errorf("ValidationSize is %d, and must be at least 1", c.ValidationSize)
	}
	if len(c.Optimisers) == 0 {
		c.Optimisers = [][]Span{{{0, weights}}}
	}
	for _, spans := range c.Optimisers {
		end := 0
		for _, s := range spans {
			if s.From < end || s.To < s.From || s.To > weights {
				return c, errors.Errorf("the spans %v are not in order within %d weights", spans, weights)
			}
			end = s.To
		}
	}
	c.Shards = c.ShardCount()
	c.ValidateEvery = cmp.Or(c.ValidateEvery, max(1, c.Steps/20))
	c.CheckpointEvery = cmp.Or(c.CheckpointEvery, 30*time.Second)
	return c, nil
}
