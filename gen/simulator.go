package gen

import (
	"cmp"
	"context"
	"io"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/base/atomicfile"
	"github.com/metappl/metappl/internal/base/envelope"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/method/simulator"
	"github.com/metappl/metappl/ppl"
)

// Simulator is a model that can be run and has no likelihood. meta.TrainSimulator learns its
// posterior from runs alone.
type Simulator struct {
	// Prior is a bound program with up to 50 latents, continuous or discrete, that have proper
	// distributions. It observes nothing.
	Prior *ppl.Program
	// Run simulates one data set. latents holds a draw from the prior by name, as "rate" or "w[2]",
	// with the prior's derived variables. Run is called concurrently, must use no randomness but r's,
	// and should return soon after ctx ends.
	//
	// A run that returns an error, a NaN or an infinity has failed. It is counted and left out, so
	// the posterior is the one given that the run succeeds.
	Run func(ctx context.Context, r *rand.Rand, latents map[string]float64) (ppl.Data, error)
	// Sets and Series name the outputs whose length varies: slices of numbers, or of rows of one shape.
	// The order of the rows counts only in a series. Sets that have equal lengths in every run are read
	// as the columns of one table, and so are such series. Any other output must keep one shape.
	Sets, Series []string
}

// RunError is what stops a simulator: a panic, whose Err is a ppl.ErrPanic, or an output that is not
// numeric or has changed its shape, whose Err is a ppl.ErrData. It also reports the first failure
// if all runs fail. Its fields are Run, which counts from 0; Latents, a map[string]float64 of the
// draw that the run was given; and Err.
type RunError = simulator.RunError

// SimulateConfig configures Simulator.Simulate. The zero value works.
type SimulateConfig struct {
	// Runs is the number of runs, failed ones included. The default is 10,000.
	Runs int
	// MaxMemory is the most bytes that the runs may take. The default is 4 GiB.
	MaxMemory int64
	// Seed fixes the result, for any number of workers. Give each job its own: files that share a seed
	// share their runs, and are refused together.
	Seed uint64
	// Workers is the most goroutines to use. The default is one per core.
	Workers int
	// Progress, if set, is told how many runs are done, one call at a time.
	Progress func(done, total int)
}

// Simulate runs the simulator on draws from its prior, so that the runs can be saved and trained on
// later or elsewhere: see meta.SimulatorConfig.Files. If ctx ends or a run gives a RunError, it
// returns that error with the runs before it, or with nil if none of them succeeded.
func (s Simulator) Simulate(ctx context.Context, cfg SimulateConfig) (_ *Simulations, err error) {
	defer fault.Recover(&err)
	checked, err := simulator.New(ctx, s.Prior, s.Run, s.Sets, s.Series)
	if err != nil {
		return nil, err
	}
	cfg.Runs = cmp.Or(cfg.Runs, simulator.DefaultRuns)
	batch, err := checked.Simulate(ctx, simulator.Job(cfg))
	if batch == nil {
		return nil, err
	}
	return &Simulations{batch}, err
}

// Simulations holds the runs of one seed. It is immutable and safe to share. Nil Simulations are empty.
type Simulations struct{ batch *simulator.Batch }

func (s *Simulations) orEmpty() *simulator.Batch {
	if s == nil || s.batch == nil {
		return new(simulator.Batch)
	}
	return s.batch
}

// Len returns the number of runs that succeeded.
func (s *Simulations) Len() int { return len(s.orEmpty().Runs) }

// Failed returns the number of runs that failed, and the latents and the error of the first.
func (s *Simulations) Failed() (count int, first string) {
	return s.orEmpty().Failed, s.orEmpty().FirstFailure
}

// WriteTo writes the runs as a simulation file.
func (s *Simulations) WriteTo(w io.Writer) (int64, error) {
	return envelope.WriteTo(w, s.orEmpty().Write)
}

// Save writes the runs to a simulation file, which is replaced atomically.
func (s *Simulations) Save(path string) error { return atomicfile.Write(path, s.orEmpty().Write) }
