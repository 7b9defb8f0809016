package meta

import (
	"context"
	"math/rand/v2"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/internal/base/fault"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/network/whitebox"
)

const maxExampleBytes = 4 << 30

// examples draws the held-out programs and then the training programs, and
// solves each. Every one has a random stream of its own, split twice from the
// seed so that no test program drawn with the same seed repeats it.
func (cfg *WhiteBoxConfig) examples(ctx context.Context, class gen.Class) ([]whitebox.Example, error) {
	examples := make([]whitebox.Example, cfg.Validation+cfg.Programs)
	const chunk = 50 // programs to a report
	meter, seed := par.NewMeter(len(examples), reportPreparing(cfg.Progress)), par.Split(cfg.Seed, 1)
	_, err := par.Do(ctx, cfg.Workers, (len(examples)+chunk-1)/chunk, func(_, job int) (err error) {
		from, to := job*chunk, min((job+1)*chunk, len(examples))
		for i := from; i < to; i++ {
			if err := ctx.Err(); err != nil {
				return err
			}
			if examples[i], err = cfg.example(ctx, class, par.Rand(seed, i)); err != nil {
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
func (cfg *WhiteBoxConfig) example(ctx context.Context, class gen.Class, r *rand.Rand) (e whitebox.Example, err error) {
	solver := whitebox.Solver{Samples: cfg.ReferenceSamples, Layered: cfg.Reference == ReferenceLAIS}
	for attempt := 1; ; attempt++ {
		p, err := class.Sample(r)
		if err != nil {
			return e, err
		}
		g, err := (*program.Program)(p).Graph()
		if err != nil {
			return e, err
		}
		if e.Code, err = whitebox.Read(g, whitebox.Largest, cfg.Preset == WhiteBoxTuned); err != nil {
			return e, err
		}
		e.Reference, err = solver.Solve(ctx, p, r.Uint64())
		if !errors.Is(err, fault.ErrZeroWeight) || attempt == 5 {
			return e, errors.Wrap(err, "finding a reference answer")
		}
	}
}
