package diag_test

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

type inferFunc = func(context.Context, *ppl.Program, uint64) (*sampler.Draws, error)

func classOf(src string) gen.Class {
	p := sure(ppl.Parse(src))
	return gen.ClassFunc(func(*rand.Rand) (*ppl.Program, error) { return p, nil })
}

var noisyNormal = classOf("x ~ normal(0, 1); obs(normal(x, 1), 0)")

// chainOf returns inference for noisyNormal by a chain with autocorrelation rho.
// It is right if pull and spread are 1 and shift is 0.
func chainOf(n int, rho, pull, shift, spread float64) inferFunc {
	return func(_ context.Context, p *ppl.Program, seed uint64) (*sampler.Draws, error) {
		// The log density is y x - x² and a constant.
		y := (sure(p.LogDensity(map[string]float64{"x": 1})) - sure(p.LogDensity(map[string]float64{"x": -1}))) / 2
		z := autoregression(rand.New(rand.NewPCG(seed, 0)), n, rho)
		return drawsOfX(series(n, func(i int) float64 { return pull*y/2 + shift + spread*z[i]/math.Sqrt2 }), nil, 1), nil
	}
}

func weighting(ctx context.Context, p *ppl.Program, seed uint64) (*sampler.Draws, error) {
	return sampler.Importance(ctx, p, sampler.ImportanceConfig{Samples: 500, Seed: seed, Workers: 1})
}

func TestCalibratePassesRightInference(t *testing.T) {
	for name, c := range map[string]struct {
		class gen.Class
		infer inferFunc
	}{
		"sticky chain": {noisyNormal, chainOf(1000, 0.9, 1, 0, 1)},
		"weights":      {noisyNormal, weighting},
		"discrete":     {classOf("a ~ bernoulli(0.3); k ~ poisson(2); obs(poisson(1 + k + a), [1, 1])"), weighting},
		"no data":      {classOf("x ~ exponential(1)"), weighting},
		"NUTS": {gen.Hierl(), func(ctx context.Context, p *ppl.Program, seed uint64) (*sampler.Draws, error) {
			return sampler.NUTS(ctx, p, sampler.NUTSConfig{Samples: 100, Warmup: 100, Chains: 1, Seed: seed})
		}},
	} {
		// A right function fails one time in a hundred, so look further out.
		got := sure(diag.Calibrate(t.Context(), c.class, c.infer, diag.CalibrationConfig{}))
		if got.Runs != 500 || got.P < 1e-4 || got.OK() != (got.P >= 0.01) || !json.Valid(sure(json.Marshal(got))) {
			t.Errorf("%s: %v", name, got)
		}
	}
}

func TestCalibrateFailsWrongInference(t *testing.T) {
	for want, infer := range map[string]inferFunc{
		"x (too high)":         chainOf(200, 0, 1, 0.25, 1),
		"x (too low)":          chainOf(200, 0, 1, -0.25, 1),
		"x (too narrow)":       chainOf(200, 0, 1, 0, 0.75),
		"x (too wide)":         chainOf(200, 0, 1, 0, 1.4),
		"for log likelihood (": chainOf(200, 0, 0, 0, math.Sqrt2), // the prior
		"effective draws":      chainOf(3, 0, 1, 0, 1),
	} {
		if got := sure(diag.Calibrate(t.Context(), noisyNormal, infer, diag.CalibrationConfig{})); got.OK() || !strings.Contains(got.String(), want) {
			t.Errorf("got %v, want %q", got, want)
		}
	}
}

func TestCalibrateRunsAsEveryLongCallDoes(t *testing.T) {
	run := func(ctx context.Context, infer inferFunc, cfg diag.CalibrationConfig) (diag.Calibration, error) {
		cfg.Runs = 30
		return diag.Calibrate(ctx, noisyNormal, infer, cfg)
	}
	want := sure(run(t.Context(), weighting, diag.CalibrationConfig{Workers: 1}))
	for _, workers := range []int{2, 7} {
		if got := sure(run(t.Context(), weighting, diag.CalibrationConfig{Workers: workers})); !reflect.DeepEqual(got, want) {
			t.Errorf("%d workers give %v, not %v", workers, got, want)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	got, err := run(ctx, weighting, diag.CalibrationConfig{Workers: 1, Progress: func(done, _ int) {
		if done == 5 {
			cancel()
		}
	}})
	if !errors.Is(err, context.Canceled) || got.Runs != 5 || got.OK() {
		t.Errorf("cancelled: %v, %v", got, err)
	}
	for want, infer := range map[string]inferFunc{
		"function is nil":   nil,
		"draws are nil":     func(context.Context, *ppl.Program, uint64) (*sampler.Draws, error) { return nil, nil },
		"panic: a surprise": func(context.Context, *ppl.Program, uint64) (*sampler.Draws, error) { panic("a surprise") },
	} {
		if _, err := run(t.Context(), infer, diag.CalibrationConfig{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func ExampleCalibrate() {
	p, _ := ppl.Parse("x ~ normal(0, 1); obs(normal(x, 1), 0)")
	class := gen.ClassFunc(func(*rand.Rand) (*ppl.Program, error) { return p, nil })
	ignoreData := func(ctx context.Context, p *ppl.Program, seed uint64) (*sampler.Draws, error) {
		return sampler.PriorPredictive(ctx, p, sampler.PredictiveConfig{Samples: 200, Seed: seed})
	}
	c, _ := diag.Calibrate(context.Background(), class, ignoreData, diag.CalibrationConfig{})
	fmt.Println(c.OK(), c.Warnings[0].Problem)
	// Output: false miscalibrated
}
