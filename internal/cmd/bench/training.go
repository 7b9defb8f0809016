package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/meta"
)

func init() {
	const about = "training each network against PyTorch and JAX; parts: amortiser, estimator, whitebox, sweep, marginaliser, masked"
	register("training", about, raceTraining)
}

var (
	examplesPerSecond = measure{key: "examples_per_s", unit: "examples/s", rate: true}
	pyTorch, jaxPeer  = condaPeer("PyTorch", "torch", "pytorch-cpu"), condaPeer("JAX", "jax", "jax")
)

// condaPeer is a Python module of which the scripts need a later version than Debian's.
func condaPeer(name, module, condaPackage string) peer {
	p := pythonPeer(name, module)
	p.install = "micromamba create -p DIR -c conda-forge " + condaPackage + ", and add DIR/bin to PATH"
	return p
}

// training is a network that both the library and a script can train.
type training struct {
	// work labels the row.
	work string
	// train trains for about a second of CPU time.
	train func(seed uint64) (trained, error)
	// script is a file in peers, which is run with args. On one thread, it prints a line of JSON with
	// "examples_per_s", by time.process_time after a few steps to warm up, and "weights".
	script string
	args   []any
	// withJAX is set if the script's first argument chooses between PyTorch and JAX.
	withJAX bool
	// target is the speed-up to reach.
	target float64
}

// trained tells of one turn of training.
type trained struct {
	examples, weights int
	// clock has the time of those examples. If it is nil, all of the turn is timed.
	clock *stepClock
}

// trainings lists the networks in the order of the table.
var trainings = []struct {
	name string
	jobs func(*bench) ([]training, error)
}{
	{"amortiser", (*bench).amortiserTrainings}, {"estimator", (*bench).estimatorTrainings},
	{"whitebox", (*bench).whiteBoxTrainings}, {"sweep", (*bench).sweepTrainings},
	{"marginaliser", (*bench).marginaliserTrainings}, {"masked", (*bench).maskedTrainings},
}

func raceTraining(b *bench) ([]experiment.Table, error) {
	tables := []experiment.Table{newVersus("Training on one core")}
	for _, network := range trainings {
		if !b.Wants(network.name) {
			continue
		}
		jobs, err := network.jobs(b)
		if err != nil {
			return tables, err
		}
		for _, job := range jobs {
			if err := b.addTraining(&tables[0], job); err != nil {
				return tables, errors.WithMessage(err, job.work)
			}
		}
	}
	return tables, nil
}

func (job training) turn(seed uint64) (figures, error) {
	start := experiment.CPUTime()
	t, err := job.train(seed)
	spent := experiment.CPUTime() - start
	if t.clock != nil {
		spent = t.clock.spent
	}
	return figures{examplesPerSecond.key: float64(t.examples) / spent.Seconds(), "weights": float64(t.weights)}, err
}

// addTraining adds a row for each peer. It fails unless their networks have as many weights as the library's.
func (b *bench) addTraining(t *experiment.Table, job training) error {
	args := strings.Fields(fmt.Sprintln(job.args...))
	peers := []entrant{b.script(pyTorch, job.script, args...)}
	if job.withJAX {
		peers = []entrant{
			b.script(pyTorch, job.script, append([]string{"torch"}, args...)...),
			b.script(jaxPeer, job.script, append([]string{"jax"}, args...)...),
		}
	}
	records, err := b.race(t, job.work, examplesPerSecond, job.target, 3, library(job.turn), peers...)
	if err != nil {
		return err
	}
	return agree("weights", records[0].median("weights"), 0, records...)
}

// stepClock times a trainer from its first report of training to its last, validations included.
type stepClock struct {
	firstStep, steps int
	// start and spent are CPU times, and began and elapsed by the wall clock.
	start, spent, elapsed time.Duration
	began                 time.Time
	// finished is called after the last step.
	finished func()
}

func (c *stepClock) report(p meta.Progress) {
	if p.Stage != "training" {
		return
	}
	if c.firstStep == 0 {
		c.firstStep, c.start, c.began = p.Step, experiment.CPUTime(), time.Now()
	}
	c.steps, c.spent, c.elapsed = p.Step-c.firstStep, experiment.CPUTime()-c.start, time.Since(c.began)
	if p.Step == p.Steps {
		c.finished()
	}
}
