package main

import (
	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/evidence/experiment"
)

var examplesPerSecond = measure{key: "examples_per_s", unit: "examples/s", rate: true}

// training is a network that both the library and a PyTorch script can train.
type training struct {
	// work labels the row.
	work string
	// train trains on one worker, for about a second, and returns how many
	// examples it saw and how many weights the network has. All of the call
	// is timed.
	train func(seed uint64) (examples, weights int, err error)
	// script is a file in peers, which is run with args. On one thread, it
	// prints a line of JSON with "examples_per_s", by time.process_time after
	// a few steps to warm up, and "weights".
	script string
	args   []string
	// target is the speed-up to reach.
	target float64
}

// raceTraining adds a row to a table from newVersus. It fails unless the two
// networks have the same number of weights.
func (b *bench) raceTraining(t *experiment.Table, job training) error {
	ours := library(func(seed uint64) (figures, error) {
		start := experiment.CPUTime()
		examples, weights, err := job.train(seed)
		spent := experiment.CPUTime() - start
		return figures{examplesPerSecond.key: float64(examples) / spent.Seconds(), "weights": float64(weights)}, err
	})
	records, err := b.race(t, job.work, examplesPerSecond, job.target, 3, ours, b.script(pyTorch, job.script, job.args...))
	if err != nil {
		return err
	}
	return errors.WithMessage(agree("weights", records[0].median("weights"), 0, records...), job.work)
}
