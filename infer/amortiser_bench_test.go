package infer_test

import (
	"testing"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/repeated"
	"github.com/metappl/metappl/meta"
)

// BenchmarkAmortised times a checked answer, and its Bind, with a briefly trained network and without.
func BenchmarkAmortised(b *testing.B) {
	class, err := repeated.Dose.Like(1)
	if err != nil {
		b.Fatal(err)
	}
	network, err := meta.Train(b.Context(), class, meta.Config{Steps: 1000, HeldOut: 1000})
	if err != nil {
		b.Fatal(err)
	}
	b.Log(network.Report())
	model := parse(b, repeated.Dose.Text)
	for name, network := range map[string]infer.Network{"network": network, "none": nil} {
		b.Run(name, func(b *testing.B) {
			for i := 0; b.Loop(); i++ {
				p, err := model.Bind(repeated.Dose.Case(2, i, false).Data)
				if err != nil {
					b.Fatal(err)
				}
				if _, err := infer.Posterior(b.Context(), p, infer.Config{Network: network, Workers: 1}); err != nil {
					b.Error(err)
				}
			}
		})
	}
}
