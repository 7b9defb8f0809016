package meta_test

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"path/filepath"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/network/refine"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/nn"
	"github.com/metappl/metappl/ppl"
)

// bentRidges has a factor and a flat prior, which only a refiner can be trained on.
var bentRidges = gen.ClassFunc(func(r *rand.Rand) (*ppl.Program, error) {
	p, err := ppl.Parse("data width; x ~ normal(0, 1); y ~ flat(); factor(logpdf(logistic(x * x, width), y))")
	if err != nil {
		return nil, err
	}
	return p.Bind(ppl.Data{"width": 0.03 + 0.1*r.Float64()})
})

func refinerFile(t *testing.T, r *infer.Refiner) string {
	t.Helper()
	var file bytes.Buffer
	if _, err := r.WriteTo(&file); err != nil {
		t.Fatal(err)
	}
	return file.String()
}

func TestRefinerLearns(t *testing.T) {
	var first, last float64
	cfg := meta.RefinerConfig{From: new(infer.Refiner), Programs: 30, Steps: 60, Progress: func(p meta.Progress) {
		last = p.ValidationLoss
		first = cmp.Or(first, last)
	}}
	if _, err := meta.TrainRefiner(t.Context(), bentRidges, cfg); err != nil || !(last < first-0.03) {
		t.Errorf("the held-out loss went from %.3f to %.3f: %v", first, last, err)
	}
}

func TestShippedRefinerBeatsAnUntrainedOneOnTheSameRefits(t *testing.T) {
	shipped, untrained := (*refine.Network)(infer.DefaultRefiner()), refine.New(0)
	var gains []float64
	for i := 0; len(gains) < 40; i++ {
		p, err := gen.Realistic().Sample(par.Rand(4, i))
		if err != nil {
			t.Fatal(err)
		}
		g, _ := (*program.Program)(p).Graph()
		examples, err := untrained.Examples(t.Context(), g, 1)
		if err != nil {
			t.Fatal(err)
		}
		for _, e := range examples {
			loss := func(n *refine.Network) float64 { return n.Loss(nn.NewForwardTape(n.Params()), e, false) }
			gains = append(gains, loss(untrained)-loss(shipped))
		}
	}
	if gain := stat.Mean(gains, nil); !(gain > 0.1) {
		t.Errorf("the shipped network lowers the loss by %.3f", gain)
	}
}

func TestRefinerResumesAndLeavesItsStartUnchanged(t *testing.T) {
	shipped := refinerFile(t, infer.DefaultRefiner())
	cfg := meta.RefinerConfig{Programs: 6, Steps: 10, Rate: 1e-4, Workers: 1}
	whole, err := meta.TrainRefiner(t.Context(), bentRidges, cfg)
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	cfg.Checkpoint, cfg.Workers = filepath.Join(t.TempDir(), "checkpoint"), 2
	cfg.Progress = func(p meta.Progress) {
		if p.Stage == "training" && p.Step == 4 {
			cancel()
		}
	}
	if part, err := meta.TrainRefiner(ctx, bentRidges, cfg); part == nil || !errors.Is(err, context.Canceled) {
		t.Fatalf("an interrupted run gives %v", err)
	}
	resumed, err := meta.TrainRefiner(t.Context(), bentRidges, cfg)
	if err != nil || refinerFile(t, resumed) != refinerFile(t, whole) {
		t.Errorf("the resumed run differs: %v", err)
	}
	if refinerFile(t, infer.DefaultRefiner()) != shipped || refinerFile(t, whole) == shipped {
		t.Error("training must change a copy of the shipped network, and only that")
	}
}

func TestRefinerRefusesWhatItCannotLearnFrom(t *testing.T) {
	if _, err := meta.TrainRefiner(t.Context(), gen.Gauss(), meta.RefinerConfig{Programs: 5}); !errors.Is(err, infer.ErrUnsupported) {
		t.Errorf("a class that algebra solves gives %v", err)
	}
	for _, cfg := range []meta.RefinerConfig{{Programs: -1}, {Programs: 1 << 30}, {Steps: -1}, {Rate: 2}} {
		if _, err := meta.TrainRefiner(t.Context(), bentRidges, cfg); err == nil {
			t.Errorf("%+v was accepted", cfg)
		}
	}
}
