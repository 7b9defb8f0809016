package infer_test

import (
	"fmt"
	"testing"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/sampler"
)

func BenchmarkSweep(b *testing.B) {
	p, refused := bindForSweep(b, twoBranches, nil), bindForSweep(b, "s ~ exponential(1); obs(normal(0, s), 1)", nil)
	b.Run("refuse", func(b *testing.B) {
		for b.Loop() {
			infer.Pretrained().Propose(refused)
		}
	})
	b.Run("propose", func(b *testing.B) {
		for b.Loop() {
			infer.Pretrained().Propose(p)
		}
	})
	for _, samples := range []int{1024, 100_000} {
		b.Run(fmt.Sprint("propose and draw ", samples), func(b *testing.B) {
			for b.Loop() {
				q, _ := infer.Pretrained().Propose(p)
				sampler.Importance(b.Context(), p, sampler.ImportanceConfig{Samples: samples, Proposal: q, Workers: 1})
			}
		})
	}
	b.Run("prior 100000", func(b *testing.B) {
		for b.Loop() {
			sampler.Importance(b.Context(), p, sampler.ImportanceConfig{Samples: 100_000, Workers: 1})
		}
	})
}
