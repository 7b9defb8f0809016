package marginal_test

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/bayesnet"
	"github.com/metappl/metappl/internal/network/marginal"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/nn"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func saved(m *infer.Marginaliser) []byte {
	var file bytes.Buffer
	must(m.WriteTo(&file))
	return file.Bytes()
}

func TestPresetsHaveThePapersSizes(t *testing.T) {
	// The sprinkler network has 8 inputs and 9 outputs.
	for preset, want := range map[meta.MarginaliserPreset]int{
		meta.UM1: 9*10 + 11*10 + 11*9, meta.UM2: 9*35 + 3*36*35 + 36*9, meta.UM3: 9*100 + 7*101*100 + 101*9,
	} {
		if got := (*marginal.Net)(train(t, sprinkler, config{Preset: preset, Steps: 1})).Params().Count(); got != want {
			t.Errorf("UM%d has %d weights, want %d", preset, got, want)
		}
	}
}

func TestWorkersAndInterruptionsLeaveTheWeightsAlone(t *testing.T) {
	for _, model := range []ppl.Model{sprinkler, switching} {
		for _, flex := range []bool{false, true} {
			cfg := config{Steps: 40, Width: 16, Runs: 5000, Dropout: 0.1, Flex: flex, Seed: 3}
			want := saved(train(t, model, cfg))
			for _, cfg.Workers = range []int{2, 7} {
				if !bytes.Equal(saved(train(t, model, cfg)), want) {
					t.Errorf("%T: %d workers give other weights", model, cfg.Workers)
				}
			}
			ctx, cancel := context.WithCancel(t.Context())
			first := 0
			cfg.Checkpoint, cfg.Progress = filepath.Join(t.TempDir(), "checkpoint"), func(p meta.Progress) {
				if p.Stage == "training" && first == 0 {
					first = p.Step
				}
				if p.Stage == "training" && p.Step == 17 {
					cancel()
				}
			}
			m, err := meta.TrainMarginaliser(ctx, model, cfg)
			if _, failed := m.Marginals(nil); !errors.Is(err, context.Canceled) ||
				failed != nil || bytes.Equal(saved(m), want) {
				t.Fatalf("%T: cancelling gives %v, and a query then %v", model, err, failed)
			}
			first = 0
			if !bytes.Equal(saved(train(t, model, cfg)), want) || first != 17 {
				t.Errorf("%T: the run resumed at step %d, or ended with other weights", model, first)
			}
			cfg.Runs++
			if _, err := meta.TrainMarginaliser(t.Context(), model, cfg); !errors.Is(err, nn.ErrFormat) {
				t.Errorf("%T: the checkpoint of other runs gives %v", model, err)
			}
		}
	}
}

func TestUnfitModelsAreRefused(t *testing.T) {
	for name, c := range map[string]struct {
		model ppl.Model
		kind  error
		words string
	}{
		"recursion": {expr("(defn trials [] (if (sample (flip 0.5)) (inc (trials)) 1)) (trials)"), ppl.ErrLimit, "unboundedly"},
		"a random count": {ppl.Func(func(r *ppl.Run) {
			for range int(r.Sample("k", ppl.Poisson(3))) {
				r.Sample("x", ppl.Normal(1, 1))
			}
		}), ppl.ErrLimit, "unboundedly"},
		"random labels": {ppl.Func(func(r *ppl.Run) {
			r.Sample(fmt.Sprint(r.Sample("x", ppl.Normal(0, 1))), ppl.Bernoulli(0.5))
		}), ppl.ErrLimit, "bounded"},
		"no end": {ppl.Func(func(r *ppl.Run) {
			for {
				r.Sample("x", ppl.Bernoulli(0.5))
			}
		}), ppl.ErrLimit, "bounded"},
		"too large": {program("for i in range(3000) { x[i] ~ normal(0, 1) }"), ppl.ErrLimit, "2048"},
		"improper":  {program("x ~ flat()"), ppl.ErrModel, "improper"},
		"no choice": {program("obs(normal(0, 1), 0.5)"), ppl.ErrModel, "no random choice"},
		"no weight": {program("x ~ uniform(0, 1); factor(log(x > 2))"), sampler.ErrZeroWeight, "rule out"},
		"few runs":  {program("x ~ normal(0, 1); factor(-1e7 * x^2)"), ppl.ErrLimit, "effective"},
		"no data":   {program("data y; x ~ normal(y, 1)"), ppl.ErrData, "Bind"},
		"a panic":   {ppl.Func(func(*ppl.Run) { panic("oops") }), ppl.ErrPanic, "oops"},
		"nil":       {nil, ppl.ErrModel, "nil"},
	} {
		if m, err := meta.TrainMarginaliser(t.Context(), c.model, untrained); m != nil || !errors.Is(err, c.kind) ||
			!strings.Contains(err.Error(), c.words) {
			t.Errorf("%s: got %v, want %v with %q", name, err, c.kind, c.words)
		}
	}
}

func TestBadSettingsAreRefused(t *testing.T) {
	for _, cfg := range []config{
		{Preset: 4}, {Depth: -1}, {Depth: 1 << 30}, {Width: 1 << 30},
		{Components: 17}, {Activation: 9}, {Dropout: 1}, {Dropout: math.NaN()},
		{Rate: math.Inf(1)}, {Decay: -1}, {Steps: -1}, {Batch: 1 << 30},
		{Runs: math.MaxInt}, {Workers: -1}, {Rate: 1e30, Steps: 200},
	} {
		if cfg.Runs == 0 {
			cfg.Runs = 1000
		}
		if m, err := meta.TrainMarginaliser(t.Context(), sprinkler, cfg); m != nil ||
			err == nil || errors.Is(err, ppl.ErrPanic) {
			t.Errorf("%+v: %v", cfg, err)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if m, err := meta.TrainMarginaliser(ctx, sprinkler, config{}); m != nil || !errors.Is(err, context.Canceled) {
		t.Errorf("an ended context: %v", err)
	}
}

func TestSavedNetworksAnswerAlike(t *testing.T) {
	for _, model := range []ppl.Model{
		sprinklerExpr, switching, optional, program("n ~ poisson(90); k ~ poisson(2); obs(normal(n, 0.1), 70)"),
	} {
		m, path := train(t, model, untrained), filepath.Join(t.TempDir(), "m.weights")
		if err := m.Save(path); err != nil {
			t.Fatal(err)
		}
		file := must(os.ReadFile(path))
		loaded := must(infer.LoadMarginaliser(bytes.NewReader(file)))
		got := must(loaded.Marginals(nil))
		for name, want := range must(m.Marginals(nil)) {
			near(t, name, got[name].Mean(), want.Mean(), 0)
		}
		if !bytes.Equal(saved(loaded), file) {
			t.Error("the file changed on a round trip")
		}
		if m, err := infer.LoadMarginaliser(bytes.NewReader(file[:len(file)-1])); m != nil || !errors.Is(err, nn.ErrFormat) {
			t.Errorf("a short file gives %v", err)
		}
	}
}

// The golden file was trained on this program, with one hidden layer of 16:
//
//	coin ~ bernoulli(0.3); copy ~ bernoulli(coin); x ~ normal(2 * coin, 1); twice := 2 * x
func TestGoldenFileStillLoads(t *testing.T) {
	m := must(infer.LoadMarginaliser(bytes.NewReader(must(os.ReadFile("testdata/version1.weights")))))
	near(t, "P(coin | x = 1)", must(m.Marginals(values{"x": 1}))["coin"].Mean(), 0.3, 0.05)
	near(t, "E[twice | copy]", must(m.Marginals(values{"copy": 1}))["twice"].Mean(), 4, 0.2)
	if _, err := m.Marginals(values{"coin": 0, "copy": 1}); !errors.Is(err, sampler.ErrZeroWeight) {
		t.Errorf("impossible evidence gives %v", err)
	}
}

// This golden file has a contrast and a skip, and was trained likewise on:
//
//	s ~ lognormal(0, 0.7); a ~ normal(0, 100); b ~ normal(a, s)
func TestGoldenFileWithAContrastStillLoads(t *testing.T) {
	m := must(infer.LoadMarginaliser(bytes.NewReader(must(os.ReadFile("testdata/version1-contrast.weights")))))
	near(t, "E[s | b - a = 3]", must(m.Marginals(values{"a": 50, "b": 53}))["s"].Mean(), 2.343, 0.2)
	near(t, "E[b | a]", must(m.Marginals(values{"a": 50}))["b"].Mean(), 50, 2)
}

func BenchmarkTraining(b *testing.B) {
	chain := must(bayesnet.Paper()[2].Program())
	for preset := meta.UM1; preset <= meta.UM3; preset++ {
		b.Run(fmt.Sprint("UM", preset), func(b *testing.B) {
			for b.Loop() {
				train(b, chain, config{Preset: preset, Steps: 1000, Runs: 1 << 16, PriorOnly: true})
			}
		})
	}
}
