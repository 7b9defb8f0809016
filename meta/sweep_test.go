package meta_test

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func trainedSweep(t *testing.T, class gen.Class, cfg meta.SweepConfig) (*infer.Sweep, []byte) {
	t.Helper()
	network, err := meta.TrainSweep(t.Context(), class, cfg)
	if err != nil {
		t.Fatal(err)
	}
	var file bytes.Buffer
	if _, err := network.WriteTo(&file); err != nil {
		t.Fatal(err)
	}
	return network, file.Bytes()
}

// sweepLoss returns minus the mean log ESS fraction on programs of a class.
func sweepLoss(t *testing.T, network *infer.Sweep, class gen.Class) (loss float64) {
	t.Helper()
	for i := range 40 {
		p, _ := class.Sample(par.Rand(9, i))
		q, err := network.Propose(p)
		if err != nil {
			t.Fatal(err)
		}
		d, err := sampler.Importance(t.Context(), p, sampler.ImportanceConfig{Samples: 4000, Proposal: q})
		if err != nil {
			t.Fatal(err)
		}
		loss -= math.Log(d.ESS()/4000) / 40
	}
	return loss
}

func TestTrainSweepLearns(t *testing.T) {
	before, _ := trainedSweep(t, gen.Mulmod(), meta.SweepConfig{Steps: 1, Rate: 1e-9, Hidden: []int{32}})
	after, _ := trainedSweep(t, gen.Mulmod(), meta.SweepConfig{Steps: 400, Batch: 32, Hidden: []int{32}})
	if first, last := sweepLoss(t, before, gen.Mulmod()), sweepLoss(t, after, gen.Mulmod()); last > first/2 {
		t.Errorf("the loss went from %.3f to %.3f", first, last)
	}
	if loss := sweepLoss(t, after, gen.Ext1()); loss > 0.1 {
		t.Errorf("a network that never met nl has the loss %.3f on it", loss)
	}
}

func TestTrainSweepContinuesFromACopy(t *testing.T) {
	// The logarithm is NaN in a tail of the prior.
	class, err := gen.Template(`data y; a ~ normal(3, 1); b ~ normal(a, 1); obs(normal(wave(b) + log(a), 0.3), y)`, nil,
		ppl.WithUnary("wave", func(x float64) float64 { return x + 2*math.Sin(x) }, nil))
	if err != nil {
		t.Fatal(err)
	}
	before := sweepLoss(t, infer.Pretrained(), class)
	network, _ := trainedSweep(t, class, meta.SweepConfig{From: infer.Pretrained(), Steps: 5, Batch: 16})
	if own, old := sweepLoss(t, network, class), sweepLoss(t, network, gen.Mulmod()); own > 0.4 || old > 0.15 {
		t.Errorf("the loss is %.3f on the new class and %.3f on an old one", own, old)
	}
	if after := sweepLoss(t, infer.Pretrained(), class); after != before {
		t.Errorf("the shipped network's loss went from %v to %v", before, after)
	}
}

func TestTrainSweepIsReproducible(t *testing.T) {
	class, cfg := gen.Structures(3), meta.SweepConfig{Steps: 12, Batch: 16, Hidden: []int{8}, Seed: 5}
	_, want := trainedSweep(t, class, cfg)
	for _, cfg.Workers = range []int{1, 2, 7} {
		if _, got := trainedSweep(t, class, cfg); !bytes.Equal(got, want) {
			t.Errorf("%d workers gave other weights", cfg.Workers)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	cfg.Checkpoint, cfg.Progress = filepath.Join(t.TempDir(), "checkpoint"), func(p meta.Progress) {
		if p.Stage == "training" && p.Step == 5 {
			cancel()
		}
	}
	if partial, err := meta.TrainSweep(ctx, class, cfg); partial == nil || !errors.Is(err, context.Canceled) {
		t.Fatalf("a cancelled run gave %v, %v", partial, err)
	}
	if _, got := trainedSweep(t, class, cfg); !bytes.Equal(got, want) {
		t.Error("the resumed run gave other weights")
	}
	if _, err := meta.TrainSweep(t.Context(), gen.Structures(4), cfg); err == nil {
		t.Error("another class resumed from the checkpoint")
	}
}

func TestTrainSweepRefusesBadInput(t *testing.T) {
	for _, cfg := range []meta.SweepConfig{
		{Steps: -1}, {Batch: -1}, {Workers: -1}, {Rate: math.NaN()}, {Hidden: []int{0}}, {Hidden: []int{1 << 30}},
		{From: new(infer.Sweep)}, {From: infer.Pretrained(), Hidden: []int{8}},
	} {
		if network, err := meta.TrainSweep(t.Context(), gen.Gauss(), cfg); network != nil ||
			err == nil || errors.Is(err, ppl.ErrPanic) {
			t.Errorf("%+v gave %v", cfg, err)
		}
	}
	fixed := func(src string, opts ...ppl.Option) gen.Class {
		return gen.ClassFunc(func(*rand.Rand) (*ppl.Program, error) { return ppl.Parse(src, opts...) })
	}
	for _, c := range []struct {
		class gen.Class
		want  error
	}{
		{fixed(`a ~ beta(1, 1)`), infer.ErrUnsupported},
		{fixed(`a ~`), ppl.ErrModel},
		{gen.ClassFunc(func(*rand.Rand) (*ppl.Program, error) { return nil, nil }), ppl.ErrModel},
		{fixed(`a ~ normal(0, 1); obs(normal(f(a), 1), 0)`,
			ppl.WithUnary("f", func(float64) float64 { panic("no") }, nil)), ppl.ErrPanic},
	} {
		if network, err := meta.TrainSweep(t.Context(), c.class, meta.SweepConfig{Steps: 2}); network != nil ||
			!errors.Is(err, c.want) {
			t.Errorf("got %v, want %v", err, c.want)
		}
	}
	if _, err := meta.TrainSweep(t.Context(), nil, meta.SweepConfig{}); err == nil {
		t.Error("a nil class was accepted")
	}
	// There is nothing to learn from these, and nothing wrong with them.
	trainedSweep(t, gen.Mixture(gen.Hierl(), fixed(`a ~ beta(1, 1)`)), meta.SweepConfig{Steps: 2})
}

func ExampleTrainSweep() {
	hill := ppl.WithUnary("hill", func(x float64) float64 { return x * x / (1 + x*x) }, nil)
	class, _ := gen.Template(`data y; dose ~ normal(0, 2); obs(normal(hill(dose), 0.05), y)`, nil, hill)
	network, err := meta.TrainSweep(context.Background(), class, meta.SweepConfig{From: infer.Pretrained(), Steps: 20})
	if err != nil {
		panic(err)
	}

	p, _ := ppl.Parse(`a ~ normal(0, 1); b ~ normal(a, 1); obs(normal(hill(b), 0.1), 0.5)`, hill)
	proposal, _ := network.Propose(p)
	draws, _ := sampler.Importance(context.Background(), p, sampler.ImportanceConfig{Samples: 1000, Proposal: proposal})
	fmt.Println(draws.ESS() > 900)
	// Output: true
}
