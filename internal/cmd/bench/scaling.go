package main

import (
	"fmt"
	"runtime"
	"time"

	"github.com/metappl/metappl/internal/evidence/experiment"
)

func init() {
	register("scaling", "time and memory at 1, 10 and 100 times the samples, rows, statements and particles", raceScaling)
}

func raceScaling(b *bench) ([]experiment.Table, error) {
	t := experiment.Table{Title: "Time and memory allocated, at 1, 10 and 100 times a size", Columns: []string{
		"Work", "ms at 1", "at 10", "at 100", "MB at 1", "at 10", "at 100",
	}}
	for _, row := range []struct {
		label string
		size  int
		work  workload
	}{
		{"Likelihood weighting on pgm19, %d samples", 1200, weighSamples},
		{"Likelihood weighting on pgm19, %d samples", 100_000, weighSamples},
		{"Logistic regression up to its first gradient, %d rows", 10_000, bindRows},
		{"Its gradient, %d rows", 10_000, differentiateRows},
		{"Parsing, %d statements", 300, parseStatements},
		{"Weighting 1,000 samples, %d statements", 300, weighStatements},
		{"Filtering 20 steps, %d particles", 10_000, filterParticles},
	} {
		size := b.size(row.size, row.size/100)
		var cost [6]float64
		for k, times := range []int{1, 10, 100} {
			work, err := row.work(b.ctx, size*times)
			if err != nil {
				return nil, err
			}
			// The heap takes a few large calls to reach its size.
			var before, after runtime.MemStats
			for range 4 {
				runtime.ReadMemStats(&before)
				if err := work(); err != nil {
					return nil, err
				}
				runtime.ReadMemStats(&after)
			}
			cost[k], err = b.cpuSeconds(200*time.Millisecond, work)
			if err != nil {
				return nil, err
			}
			cost[k], cost[3+k] = 1e3*cost[k], float64(after.TotalAlloc-before.TotalAlloc)/1e6
		}
		t.AddNumbers(fmt.Sprintf(row.label, size), cost[:]...)
	}
	return []experiment.Table{t}, nil
}
