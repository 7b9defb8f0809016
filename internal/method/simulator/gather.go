package simulator

import (
	"cmp"
	"context"
	"math"
	"os"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/fault"
)

// source is a batch, and its name in messages.
type source struct {
	*Batch
	name string
}

// Gather returns the runs of some files, and of a job if that asks for any, in the order of their
// seeds. The files are checked first, since the job may be costly.
func (s *Simulator) Gather(ctx context.Context, paths []string, job Job) (*Batch, error) {
	var sources []source
	free, seeds := limit.MemoryOrDefault(job.MaxMemory), map[uint64]string{}
	for _, path := range paths {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		b, err := s.open(path, job.MaxMemory)
		if err != nil {
			return nil, errors.WithMessagef(err, "reading %s", path)
		}
		if other, repeated := seeds[b.Seed]; repeated {
			return nil, fault.Errorf(fault.ErrData, "%s repeats the runs of %s: both have the seed %d", path, other, b.Seed)
		}
		for i := range b.Runs {
			free -= b.Runs[i].bytes()
		}
		if free <= 0 {
			return nil, TooLarge(job.MaxMemory)
		}
		sources, seeds[b.Seed] = append(sources, source{b, path}), path
	}
	all, err := join(sources)
	if err != nil || job.Runs == 0 {
		return all, err
	}
	if path, repeated := seeds[job.Seed]; repeated {
		return nil, fault.Errorf(fault.ErrData, "new runs with the seed %d would repeat those of %s: choose another Seed", job.Seed, path)
	}
	job.MaxMemory = free
	fresh, err := s.simulate(ctx, job, all.Outputs)
	if err != nil {
		return nil, err
	}
	return join(append(sources, source{fresh, "the new runs"}))
}

// join sorts the sources, and returns all their runs.
func join(sources []source) (all *Batch, err error) {
	if len(sources) == 0 {
		return new(Batch), nil
	}
	slices.SortFunc(sources, func(a, b source) int { return cmp.Compare(a.Seed, b.Seed) })
	all = &Batch{Header: sources[0].Header}
	all.Failed = 0
	for _, s := range sources {
		if all.Outputs, err = all.Outputs.merged(s.Outputs, sources[0].name); err != nil {
			return nil, errors.WithMessagef(err, "in %s", s.name)
		}
		all.Runs, all.Failed = append(all.Runs, s.Runs...), all.Failed+s.Failed
		all.FirstFailure = cmp.Or(all.FirstFailure, s.FirstFailure)
	}
	return all, nil
}

// open reads a file, and checks that it is of this simulator as far as it can tell.
func (s *Simulator) open(path string, maxMemory int64) (*Batch, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, errors.WithStack(err)
	}
	defer f.Close()
	b, err := Read(f, maxMemory)
	if err != nil {
		return nil, err
	}
	if !s.Prior.adopt(b) {
		return nil, fault.Errorf(fault.ErrData, "its runs are from another prior, or the prior had other data or procedures")
	}
	return b, s.expect(b.Outputs)
}

// adopt puts a batch's latents in the prior's order, and reports whether they are its draws.
func (p *Prior) adopt(b *Batch) bool {
	order, ok := p.Places(b.Latents)
	if !ok || b.Prior != p.Fingerprint {
		return false
	}
	b.Latents = p.Names
	latents, work := make([]float64, len(order)), p.NewWork()
	for _, run := range b.Runs {
		for _, values := range [][]float64{run.Scores, run.Latents} {
			copy(latents, values)
			for k, slot := range order {
				values[slot] = latents[k]
			}
		}
	}
	// The fingerprint knows a user's procedure only by its name. Processors differ in the last digits.
	const compared, tolerance = 16, 1e-6
	near := func(x, y float64) bool { return math.Abs(x-y) <= tolerance*(1+math.Abs(y)) }
	return !slices.ContainsFunc(b.Runs[:min(compared, len(b.Runs))], func(run Run) bool {
		return !p.Latents(latents, run.Scores, work) || !slices.EqualFunc(latents, run.Latents, near)
	})
}

// Places returns the slot of each of a file's latents, and whether they are just the prior's. Slots
// follow the graph, and so may differ between releases.
func (p *Prior) Places(names []string) (slots []int, ok bool) {
	if !slices.Equal(slices.Sorted(slices.Values(names)), slices.Sorted(slices.Values(p.Names))) {
		return nil, false
	}
	for _, name := range names {
		slots = append(slots, slices.Index(p.Names, name))
	}
	return slots, true
}
