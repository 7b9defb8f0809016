package contract

import (
	"context"
	"math/rand/v2"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func withRows(rows int) *ppl.Program {
	return must(newPlate().Bind(ppl.Data{"y": make([]float64, rows)}))
}

func TestWhatWouldFillTheMemoryIsRefusedFirst(t *testing.T) {
	long := withRows(200)
	class := gen.ClassFunc(func(*rand.Rand) (*ppl.Program, error) { return long, nil })
	const values = 4 << 30 / 8 // the default limit
	for _, c := range []call{
		{"draws of a Program", sampler.Importance, []any{long}, sampler.ImportanceConfig{Samples: values / 200}},
		{"draws of a Func", sampler.Importance, []any{ppl.Func(goModel)}, sampler.ImportanceConfig{Samples: values + 1}},
		{"particles", sampler.SMC, []any{long}, sampler.SMCConfig{Particles: values / 200}},
		{"NUTS draws", sampler.NUTS, []any{long}, sampler.NUTSConfig{Samples: values / 800}},
		{"MH chains", sampler.MH, []any{long}, sampler.MHConfig{Samples: 1, Chains: values / 4}},
		{"a sweep batch", meta.TrainSweep, []any{class}, meta.SweepConfig{Batch: 1 << 24}},
		{"attention", meta.TrainMasked, []any{class}, meta.MaskedConfig{Layers: 32, Width: 64, Heads: 64, Batch: 16}},
	} {
		var err error
		if used := allocated(func() { _, err = c.run(t.Context(), nil) }); !errors.Is(err, ppl.ErrLimit) || used > 64<<20 {
			t.Errorf("%s: allocated %d MiB, and got %v", c.name, used>>20, err)
		}
	}
}

func TestLAISRefusesChainsTooShortForACovariance(t *testing.T) {
	cfg := sampler.LAISConfig{Progress: func(int, int) { panic("the chains ran") }}
	if _, err := sampler.LAIS(t.Context(), withRows(600), cfg); err == nil || errors.Is(err, ppl.ErrPanic) {
		t.Errorf("got %v", err)
	}
}

// A Program keeps its unrolled form, which a cancelled call leaves unfinished.
func TestCancellingLeavesAProgramUsable(t *testing.T) {
	cfg := sampler.ImportanceConfig{Samples: 2}
	want, shared := describe(must(sampler.Importance(t.Context(), withRows(1000), cfg))), withRows(1000)
	if _, err := sampler.Importance(newCountdown(t, 5), shared, cfg); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	if describe(must(sampler.Importance(t.Context(), shared, cfg))) != want {
		t.Error("the next call has another result")
	}
}

func TestACancelledRunAsksItsProposalNoMore(t *testing.T) {
	for _, c := range []call{
		{"Importance", sampler.Importance, []any{withRows(50)}, sampler.ImportanceConfig{}},
		{"SMC", sampler.SMC, []any{withRows(50)}, sampler.SMCConfig{}},
	} {
		ctx, cancel := context.WithCancel(t.Context())
		asked := 0
		q := sampler.ProposalMap(func(_ string, prior ppl.Dist) ppl.Dist {
			asked++
			cancel()
			return prior
		})
		if _, err := c.run(ctx, fields{"Proposal": q, "Workers": 1}); !errors.Is(err, context.Canceled) || asked != 1 {
			t.Errorf("%s asked %d times, and gave %v", c.name, asked, err)
		}
	}
}
