package simulator

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/ppl"
)

// DefaultRuns is the budget of a config that gives none.
const DefaultRuns = 10_000

// Func is the simulation itself.
type Func = func(ctx context.Context, r *rand.Rand, latents map[string]float64) (ppl.Data, error)

// Simulator is a checked gen.Simulator.
type Simulator struct {
	Prior *Prior
	run   Func
	kinds map[string]Kind // of the outputs whose length varies
}

// New checks the fields of a gen.Simulator. run may be nil until Simulate needs it.
func New(ctx context.Context, prior *ppl.Program, run Func, sets, series []string) (*Simulator, error) {
	p, err := NewPrior(ctx, (*program.Program)(prior))
	if err != nil {
		return nil, errors.WithMessage(err, "the simulator's Prior")
	}
	s := &Simulator{p, run, map[string]Kind{}}
	for _, name := range sets {
		s.kinds[name] = Set
	}
	for _, name := range series {
		if s.kinds[name] == Set {
			return nil, errors.Errorf("the output %s is in both Sets and Series", name)
		}
		s.kinds[name] = Series
	}
	return s, nil
}

// Run is one successful simulation.
type Run struct {
	Scores, Latents []float64
	// Outputs has the cells of each output of a Layout, row after row.
	Outputs [][]float64
}

// runOverhead is the bytes of a run's slices, besides their cells.
const runOverhead = 128

func (r *Run) bytes() int64 {
	size := runOverhead + 16*len(r.Scores)
	for _, cells := range r.Outputs {
		size += 24 + 8*len(cells)
	}
	return int64(size)
}

// Header is what a file says of its runs.
type Header struct {
	// Prior is the prior's fingerprint, and Latents the names of its latents.
	Prior   uint64   `json:"prior,string"`
	Latents []string `json:"latents"`
	Seed    uint64   `json:"seed,string"`
	Outputs Layout   `json:"outputs"`
	Failed  int      `json:"failed"`
	// FirstFailure has the latents and the error of the first run that failed.
	FirstFailure string `json:"first_failure"`
}

// Batch holds the runs of one seed, or those of several that were joined.
type Batch struct {
	Header
	Runs []Run
}

// RunError is a gen.RunError.
type RunError struct {
	// Run counts from 0 within its seed.
	Run int
	// Latents holds the draw from the prior that the simulator was given, by name.
	Latents map[string]float64
	// Err is what went wrong.
	Err error

	spelt string
}

// Error returns the latents, in full precision, and the cause.
func (e *RunError) Error() string { return fmt.Sprintf("run %d, with %s: %v", e.Run, e.spelt, e.Err) }

// Unwrap returns Err.
func (e *RunError) Unwrap() error { return e.Err }

func (s *Simulator) blame(i int, run *Run, err error) *RunError {
	e := &RunError{i, make(map[string]float64, len(run.Latents)), err, s.Prior.spell(run.Latents)}
	for k, name := range s.Prior.Names {
		e.Latents[name] = run.Latents[k]
	}
	return e
}

// Job asks for runs of a simulator.
type Job struct {
	Runs      int
	MaxMemory int64
	Seed      uint64
	Workers   int
	Progress  func(done, total int)
}

// tally is what the workers of a job share.
type tally struct {
	sync.Mutex
	layout       Layout
	free         int64 // bytes
	firstFailure *RunError
}

// Simulate does a job. With an error it returns the runs before the one that caused it, or nil if none
// of those succeeded.
func (s *Simulator) Simulate(ctx context.Context, job Job) (*Batch, error) {
	return s.simulate(ctx, job, nil)
}

// simulate holds the runs to a layout, unless that is nil.
func (s *Simulator) simulate(ctx context.Context, job Job, layout Layout) (*Batch, error) {
	t := tally{layout: layout, free: limit.MemoryOrDefault(job.MaxMemory)}
	switch {
	case s.run == nil:
		return nil, errors.New("the simulator's Run is nil")
	case job.Runs < 1:
		return nil, errors.Errorf("Runs is %d, and may not be negative", job.Runs)
	case int64(job.Runs) > t.free/runOverhead:
		return nil, TooLarge(job.MaxMemory)
	}
	runs, meter := make([]Run, job.Runs), par.NewMeter(job.Runs, job.Progress)
	done, err := par.Do(ctx, job.Workers, job.Runs, func(_, i int) (err error) {
		runs[i], err = s.attempt(ctx, i, &job, &t)
		if err == nil {
			meter.Add(1)
		}
		return err
	})
	b := &Batch{Header: Header{Prior: s.Prior.Fingerprint, Latents: s.Prior.Names, Seed: job.Seed, Outputs: t.layout}}
	b.Runs = slices.DeleteFunc(runs[:done], func(r Run) bool { return r.Outputs == nil })
	b.Failed = done - len(b.Runs)
	if b.Failed > 0 {
		const longest = 4000
		b.FirstFailure = fmt.Sprintf("%.*s", longest, t.firstFailure.Error())
	}
	switch {
	case len(b.Runs) > 0:
		return b, err
	case err != nil:
		return nil, err
	}
	return nil, errors.WithMessagef(t.firstFailure, "all %d runs of the simulator failed", done)
}

// TooLarge returns the error for simulations that pass a config's MaxMemory.
func TooLarge(maxMemory int64) error {
	return fault.Errorf(fault.ErrLimit, "the simulations need more than %s: use fewer or smaller ones, or raise MaxMemory",
		limit.Bytes(float64(limit.MemoryOrDefault(maxMemory))))
}

// attempt makes the numbered run. One that fails is returned without outputs, and with no error.
func (s *Simulator) attempt(ctx context.Context, i int, job *Job, t *tally) (Run, error) {
	r := par.Rand(job.Seed, i)
	run, variables, err := s.Prior.draw(r)
	if err != nil {
		return Run{}, err
	}
	data, failure, err := s.call(ctx, r, variables)
	if err == nil && ctx.Err() != nil {
		// Whatever it returned may have been cut short.
		return Run{}, ctx.Err()
	}
	var layout Layout
	if err == nil && failure == nil {
		layout, run.Outputs, err = readOutputs(data, s.kinds)
	}
	if errors.Is(err, errNotFinite) {
		failure, err = err, nil
	}
	t.Lock()
	defer t.Unlock()
	if failure != nil {
		if t.firstFailure == nil || i < t.firstFailure.Run {
			t.firstFailure = s.blame(i, &run, failure)
		}
		return Run{}, nil
	}
	if err == nil {
		err = s.admit(layout, t)
	}
	if err != nil {
		return Run{}, s.blame(i, &run, err)
	}
	t.free -= run.bytes()
	if t.free < 0 {
		return Run{}, TooLarge(job.MaxMemory)
	}
	return run, nil
}

// call returns the simulator's own error apart from that of a panic.
func (s *Simulator) call(ctx context.Context, r *rand.Rand, variables map[string]float64) (_ ppl.Data, failure, panicked error) {
	defer fault.Recover(&panicked)
	data, failure := s.run(ctx, r, variables)
	return data, failure, nil
}

// admit checks one run's layout against the others'.
func (s *Simulator) admit(layout Layout, t *tally) error {
	if t.layout == nil {
		if err := cmp.Or(s.expect(layout), layout.Check()); err != nil {
			return err
		}
		t.layout = layout
	}
	both, err := t.layout.merged(layout, "another run")
	if err == nil {
		t.layout = both
	}
	return err
}

// expect returns an error unless a layout has just the simulator's sets and series.
func (s *Simulator) expect(layout Layout) error {
	if len(layout) == 0 {
		return fault.Errorf(fault.ErrData, "there are no outputs")
	}
	for _, name := range slices.Sorted(maps.Keys(s.kinds)) {
		if layout.find(name) < 0 {
			return fault.Errorf(fault.ErrData, "there is no output %s, which the simulator lists as a %s", name, s.kinds[name])
		}
	}
	for _, o := range layout {
		if kind := cmp.Or(s.kinds[o.Name], Fixed); kind != o.Kind {
			return fault.Errorf(fault.ErrData, "the output %s is of the kind %q, and the simulator's is %q", o.Name, o.Kind, kind)
		}
	}
	return nil
}
