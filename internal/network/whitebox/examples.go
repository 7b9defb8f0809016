package whitebox

import (
	"context"
	"math/rand/v2"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/program"
)

const maxExampleBytes, maxAttempts = 4 << 30, 5

// Examples draws the held-out programs and then the training programs, and
// solves each. Every one has a random stream of its own, split twice from the
// seed so that no test program drawn with the same seed repeats it.
func (t *Training) Examples(ctx context.Context, class gen.Class, progress func(done, total int)) ([]Example, error) {
	examples := make([]Example, t.Validation+t.Programs)
	const chunk = 50 // programs to a report
	meter, seed := par.NewMeter(len(examples), progress), par.Split(t.Seed, 1)
	_, err := par.Do(ctx, t.Workers, (len(examples)+chunk-1)/chunk, func(_, job int) (err error) {
		from, to := job*chunk, min((job+1)*chunk, len(examples))
		for i := from; i < to; i++ {
			if err := ctx.Err(); err != nil {
				return err
			}
			if examples[i], err = t.example(ctx, class, par.Rand(seed, i)); err != nil {
				return errors.Wrapf(err, "program %d of the class", i)
			}
			// The first program stands for all, so that the error comes at once.
			if size := int64(examples[i].Code.Bytes()) * int64(len(examples)); i == 0 && size > maxExampleBytes {
				return fault.Errorf(fault.ErrLimit, "%d programs of this size would take %d MiB: lower Programs",
					len(examples), size>>20)
			}
		}
		meter.Add(to - from)
		return nil
	})
	return examples, err
}

// example draws and solves one program. One whose posterior the sampler misses
// altogether gives way to another, a few times over.
func (t *Training) example(ctx context.Context, class gen.Class, r *rand.Rand) (e Example, err error) {
	for attempt := 1; ; attempt++ {
		p, err := class.Sample(r)
		if err != nil {
			return e, err
		}
		g, err := (*program.Program)(p).Graph()
		if err != nil {
			return e, err
		}
		if e.Code, err = Read(g, Largest, t.Design); err != nil {
			return e, err
		}
		e.Reference, err = t.Solver.Solve(ctx, p, r.Uint64())
		if !errors.Is(err, fault.ErrZeroWeight) || attempt == maxAttempts {
			return e, errors.Wrap(err, "finding a reference answer")
		}
	}
}
