package main

import (
	"fmt"
	"testing"
)

// BenchmarkTraining is the library's side of the race, for profiling.
func BenchmarkTraining(b *testing.B) {
	for _, network := range trainings {
		b.Run(network.name, func(b *testing.B) {
			jobs, err := network.jobs(&bench{ctx: b.Context()})
			if err != nil {
				b.Fatal(err)
			}
			for k, job := range jobs {
				b.Run(fmt.Sprint(k), func(b *testing.B) {
					var f figures
					loop(b, func() (err error) {
						f, err = job.turn(1)
						return err
					})
					b.ReportMetric(f[examplesPerSecond.key], examplesPerSecond.unit)
				})
			}
		})
	}
}
