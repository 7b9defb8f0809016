package main

import (
	"slices"
	"time"

	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/running/vec"
)

func init() { register("paths", "the AVX-512, AVX2 and plain Go kernels side by side", racePaths) }

func racePaths(b *bench) ([]experiment.Table, error) {
	t := experiment.Table{Title: "The kernel paths that this machine has", Columns: []string{"Work"}}
	for _, path := range slices.Backward(vec.Paths()) {
		t.Columns = append(t.Columns, path.String())
	}
	for _, row := range []struct {
		label       string
		size, units int
		work        workload
	}{
		{"Likelihood weighting on pgm19, ns/sample", pgm19Samples, pgm19Samples, weighSamples},
		{"Gradient of a logistic regression, ns/row", 3000, 3000, differentiateRows},
		{"Bootstrap filter, ns/particle/step", 10_000, 20 * 10_000, filterParticles},
	} {
		work, err := row.work(b.ctx, row.size)
		if err != nil {
			return nil, err
		}
		var entrants []entrant
		for _, path := range slices.Backward(vec.Paths()) {
			entrants = append(entrants, library(onPath(path, func(uint64) (figures, error) {
				seconds, err := b.cpuSeconds(100*time.Millisecond, work)
				return figures{"ns": 1e9 * seconds / float64(row.units)}, err
			})))
		}
		records, err := b.byTurns(3, entrants...)
		if err != nil {
			return nil, err
		}
		var medians []float64
		for _, r := range records {
			medians = append(medians, r.median("ns"))
		}
		t.AddNumbers(row.label, medians...)
	}
	plain := newVersus("The plain Go path against a loop made for the one model")
	records, err := b.race(&plain, "pgm19", nsPerSample, 1, 5, library(onPath(vec.Go, b.weighPgm19)), b.gonumLoop())
	if err != nil {
		return nil, err
	}
	return []experiment.Table{t, plain}, agreeOnPgm19(records)
}

// onPath returns a turn that runs on one path of the kernels.
func onPath(path vec.Path, turn func(seed uint64) (figures, error)) func(uint64) (figures, error) {
	return func(seed uint64) (figures, error) {
		defer vec.Use(path)()
		return turn(seed)
	}
}
