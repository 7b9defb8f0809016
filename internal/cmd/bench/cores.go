package main

import (
	"context"
	"runtime"
	"slices"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/ppl"
)

func init() {
	register("cores", "two cores against one, by the wall clock; parts: posteriors, chains, weighting, training, tiny", raceCores)
}

// The targets. Work that is tiny need only not be slower.
const scales, neverSlower = 1.8, 1

// coresRow is work that uses one worker for each core.
type coresRow struct {
	part, label string
	target      float64
	// prepare returns the turn, whose figure is "ms".
	prepare func(*bench) (func(seed uint64) (figures, error), error)
}

var coresRows = []coresRow{
	{"posteriors", "Posteriors: 100 data sets of 4 latents and 30 rows", scales, calls(answerCurves, 100)},
	{"chains", "Four chains of NUTS, logistic regression of 1,000 rows", scales, calls(sampleRows, 1000)},
	{"weighting", "Weighting 20,000 samples, logistic regression of 1,000 rows", scales, calls(weighRows, 1000)},
	{"training", "Training the amortiser, a step", scales, steps((*bench).amortiserTrainings)},
	{"training", "Training the estimator, a step", scales, steps((*bench).estimatorTrainings)},
	{"training", "Training the sweep network, 100 steps", scales, calls(trainSweep, 100)},
	{"training", "Training the masked network, 50 steps", scales, calls(trainMasked, 50)},
	{"tiny", "Posterior on pgm19", neverSlower, calls(answerPgm19, 0)},
	{"tiny", "Likelihood weighting on pgm19, 1,200 samples", neverSlower, calls(weighSamples, 1200)},
	{"tiny", "Likelihood weighting on pgm19, 100,000 samples", neverSlower, calls(weighSamples, 100_000)},
	{"tiny", "Likelihood weighting on pgm19, a million samples", neverSlower, calls(weighSamples, 1_000_000)},
	{"tiny", "Weighting 1,000 samples of 3,000 statements", neverSlower, calls(weighStatements, 3000)},
	{"tiny", "No library: filling as much new memory as 100,000 samples take", 0, calls(fillMemory, 3*100_000)},
}

func raceCores(b *bench) ([]experiment.Table, error) {
	if runtime.NumCPU() < 2 {
		b.note("This machine has only one core.")
		return nil, nil
	}
	bare, err := b.compareCores("Two cores against one, in a process that holds nothing else", coresRows)
	if err != nil {
		return nil, err
	}
	// The collector paces itself by the live heap, which in a service is not empty.
	held := make([]byte, 32<<20)
	defer runtime.KeepAlive(held)
	allocating := slices.DeleteFunc(slices.Clone(coresRows), func(r coresRow) bool { return r.part != "posteriors" && r.part != "tiny" })
	service, err := b.compareCores("The same, in a process that holds 32 MiB of other data", allocating)
	return []experiment.Table{bare, service}, err
}

func (b *bench) compareCores(title string, rows []coresRow) (experiment.Table, error) {
	t := experiment.Table{Title: title, Columns: []string{"Work", "One core, ms", "Two cores, ms", "Speed-up", "Range", "Target"}}
	for _, row := range rows {
		if !b.Wants(row.part) {
			continue
		}
		turn, err := row.prepare(b)
		if err != nil {
			return t, err
		}
		on := func(cores int) entrant {
			return library(func(seed uint64) (figures, error) {
				defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cores))
				return turn(seed)
			})
		}
		records, err := b.byTurns(3, on(1), on(2))
		if err != nil {
			return t, errors.WithMessage(err, row.label)
		}
		one, two := experiment.Number(records[0].median("ms")), experiment.Number(records[1].median("ms"))
		t.Add(append([]experiment.Cell{experiment.Text(row.label), one, two},
			speedUp(measure{key: "ms"}, records[1], records[0], row.target)...)...)
	}
	return t, nil
}

// calls times a workload's calls, one after another.
func calls(work workload, size int) func(*bench) (func(uint64) (figures, error), error) {
	return func(b *bench) (func(uint64) (figures, error), error) {
		call, err := work(b.ctx, size)
		start := time.Now()
		return func(uint64) (figures, error) {
			seconds, err := b.seconds(func() time.Duration { return time.Since(start) }, 200*time.Millisecond, call)
			return figures{"ms": 1e3 * seconds}, err
		}, err
	}
}

// steps times the steps of a training that has a stepClock.
func steps(list func(*bench) ([]training, error)) func(*bench) (func(uint64) (figures, error), error) {
	return func(b *bench) (func(uint64) (figures, error), error) {
		jobs, err := list(b)
		return func(seed uint64) (figures, error) {
			t, err := jobs[0].train(seed)
			return figures{"ms": 1e3 * t.clock.elapsed.Seconds() / float64(t.clock.steps)}, err
		}, err
	}
}

func answerCurves(ctx context.Context, count int) (func() error, error) {
	p, err := ppl.Parse(curveText)
	data := make([]ppl.Data, count)
	for i := range data {
		data[i] = curveData(par.Rand(1, i))
	}
	return func() error {
		for result, err := range infer.Posteriors(ctx, p, slices.Values(data), infer.Config{}) {
			if result == nil { // a flagged answer has taken its time too
				return err
			}
		}
		return nil
	}, err
}

func answerPgm19(ctx context.Context, _ int) (func() error, error) {
	return func() error {
		p, err := ppl.Parse(pgm19)
		if err == nil {
			_, err = infer.Posterior(ctx, p, infer.Config{})
		}
		return err
	}, nil
}

var filled []float64

// fillMemory shows what a second core does to the cost of Go's own allocation.
func fillMemory(_ context.Context, numbers int) (func() error, error) {
	return func() error {
		filled = make([]float64, numbers)
		for i := range filled {
			filled[i] = float64(i)
		}
		return nil
	}, nil
}
