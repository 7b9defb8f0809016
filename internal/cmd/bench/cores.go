package main

import (
	"runtime"
	"time"

	"github.com/metappl/metappl/internal/evidence/experiment"
)

func init() { register("cores", "two cores against one, by the wall clock", raceCores) }

func raceCores(b *bench) ([]experiment.Table, error) {
	if runtime.NumCPU() < 2 {
		b.note("This machine has only one core.")
		return nil, nil
	}
	bare, err := compareCores(b, "Two cores against one, in a process that holds nothing else")
	if err != nil {
		return nil, err
	}
	// The collector paces itself by the live heap, which in a service is not empty.
	held := make([]byte, 32<<20)
	service, err := compareCores(b, "The same, in a process that holds 32 MiB of other data")
	runtime.KeepAlive(held)
	return []experiment.Table{bare, service}, err
}

func compareCores(b *bench, title string) (experiment.Table, error) {
	t := experiment.Table{Title: title, Columns: []string{"Work", "One core, ms", "Two cores, ms", "Speed-up", "Range", "Target"}}
	start := time.Now()
	wall := func() time.Duration { return time.Since(start) }
	for _, row := range []struct {
		label string
		size  int
		work  workload
	}{
		{"Likelihood weighting on pgm19, 100,000 samples", pgm19Samples, weighSamples},
		{"Likelihood weighting on pgm19, a million samples", 1_000_000, weighSamples},
		{"Weighting 1,000 samples of 3,000 statements", 3000, weighStatements},
		{"Weighting 20,000 samples, logistic regression of 1,000 rows", 1000, weighRows},
		{"Four chains of NUTS, logistic regression of 1,000 rows", 1000, sampleRows},
		{"Training the sweep network, 100 steps", 100, trainSweep},
		{"Training the masked network, 50 steps", 50, trainMasked},
	} {
		work, err := row.work(b.ctx, row.size)
		if err != nil {
			return t, err
		}
		// Each call uses one worker for each core.
		on := func(cores int) entrant {
			return library(func(uint64) (figures, error) {
				defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cores))
				seconds, err := b.seconds(wall, 400*time.Millisecond, work)
				return figures{"ms": 1e3 * seconds}, err
			})
		}
		records, err := b.byTurns(5, on(1), on(2))
		if err != nil {
			return t, err
		}
		one, two := experiment.Number(records[0].median("ms")), experiment.Number(records[1].median("ms"))
		t.Add(append([]experiment.Cell{experiment.Text(row.label), one, two},
			speedUp(measure{key: "ms"}, records[1], records[0], 1.8)...)...)
	}
	return t, nil
}
