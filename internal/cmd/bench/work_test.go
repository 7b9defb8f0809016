package main

import (
	"testing"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/evidence/posteriordb"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/sampler"
)

// The benchmarks are the library's side of the races, for profiling.

func BenchmarkWorkload(b *testing.B) {
	for _, c := range []struct {
		name string
		size int
		work workload
	}{
		{"weighting", pgm19Samples, weighSamples}, {"small", 1200, weighSamples}, {"long", 3000, weighStatements},
		{"parse", 3000, parseStatements}, {"bind", 100_000, bindRows}, {"gradient", 3000, differentiateRows},
		{"million", 1_000_000, differentiateRows}, {"filter", 10_000, filterParticles},
		{"posteriors", 100, answerCurves}, {"sweep", 100, trainSweep}, {"masked", 50, trainMasked},
	} {
		for _, path := range vec.Paths() {
			b.Run(c.name+"/"+path.String(), func(b *testing.B) {
				defer vec.Use(path)()
				work, err := c.work(b.Context(), c.size)
				if err != nil {
					b.Fatal(err)
				}
				loop(b, work)
			})
		}
	}
}

func BenchmarkNUTS(b *testing.B) {
	eachModel(b, func(m posteriordb.Model) error {
		_, err := sampler.NUTS(b.Context(), m.Program, sampler.NUTSConfig{Seed: 1})
		return err
	})
}

func BenchmarkPosterior(b *testing.B) {
	eachModel(b, func(m posteriordb.Model) error {
		p, err := m.Compile()
		if err == nil {
			_, err = infer.Posterior(b.Context(), p, infer.Config{})
		}
		return err
	})
}

func eachModel(b *testing.B, work func(posteriordb.Model) error) {
	for _, name := range posteriordb.Names() {
		b.Run(name, func(b *testing.B) {
			m, err := posteriordb.Load(name)
			if err != nil {
				b.Skip(err)
			}
			loop(b, func() error { return work(m) })
		})
	}
}

// loop also reports CPU time, which other work on the machine disturbs less.
func loop(b *testing.B, work func() error) {
	b.ReportAllocs()
	start := experiment.CPUTime()
	for b.Loop() {
		if err := work(); err != nil {
			b.Fatal(err)
		}
	}
	b.ReportMetric(float64(experiment.CPUTime()-start)/float64(b.N), "cpu-ns/op")
}
