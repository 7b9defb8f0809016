package main

import (
	"context"
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func init() {
	experiments["calibration"] = experiment.Experiment{
		About: "how often diag.Calibrate fails right and wrong inference",
		Run:   calibrationRates,
	}
}

// noisyChain is inference for a standard normal x seen through unit noise. Its
// draws have autocorrelation rho, and are off by shift and spread, in exact sds.
type noisyChain struct {
	draws              int
	rho, shift, spread float64
}

func (c noisyChain) infer(_ context.Context, p *ppl.Program, seed uint64) (*sampler.Draws, error) {
	// The log density is 2 mean x - x² and a constant.
	var mean float64
	for _, x := range []float64{-1, 1} {
		logDensity, err := p.LogDensity(map[string]float64{"x": x})
		if err != nil {
			return nil, err
		}
		mean += x * logDensity / 4
	}
	r, chain := rand.New(rand.NewPCG(seed, 0)), make([]float64, c.draws)
	z := r.NormFloat64()
	for i := range chain {
		z = c.rho*z + math.Sqrt(1-c.rho*c.rho)*r.NormFloat64()
		chain[i] = mean + (c.shift+c.spread*z)/math.Sqrt2
	}
	return sampler.NewDraws(sampler.Table{Names: []string{"x"}, Columns: [][]float64{chain}, Chains: 1})
}

func calibrationRates(ctx context.Context, o experiment.Options) ([]experiment.Table, error) {
	p, err := ppl.Parse("x ~ normal(0, 1); obs(normal(x, 1), 0)")
	if err != nil {
		return nil, err
	}
	class := gen.ClassFunc(func(*rand.Rand) (*ppl.Program, error) { return p, nil })
	weighting := func(ctx context.Context, p *ppl.Program, seed uint64) (*sampler.Draws, error) {
		return sampler.Importance(ctx, p, sampler.ImportanceConfig{Samples: 1000, Seed: seed, Workers: 1})
	}
	table := experiment.Table{Title: "Calibrations of 500 runs that fail", Columns: []string{"inference", "calibrations", "failed"}}
	for _, c := range []struct {
		name    string
		repeats int
		infer   func(context.Context, *ppl.Program, uint64) (*sampler.Draws, error)
	}{
		{"right: 100 independent draws", 200, noisyChain{100, 0, 0, 1}.infer},
		{"right: likelihood weighting, 1,000 draws", 200, weighting},
		{"right: chain of 1,000, ESS about 110", 200, noisyChain{1000, 0.8, 0, 1}.infer},
		{"right: chain of 400, ESS about 20", 200, noisyChain{400, 0.9, 0, 1}.infer},
		{"mean off by 0.1 sd", 50, noisyChain{100, 0, 0.1, 1}.infer},
		{"mean off by 0.25 sd", 50, noisyChain{100, 0, 0.25, 1}.infer},
		{"sd 10% too small", 50, noisyChain{100, 0, 0, 0.9}.infer},
		{"sd 20% too small", 50, noisyChain{100, 0, 0, 0.8}.infer},
	} {
		if o.Quick {
			c.repeats = 1
		}
		var failed float64
		for seed := range uint64(c.repeats) {
			result, err := diag.Calibrate(ctx, class, c.infer, diag.CalibrationConfig{Seed: seed, Workers: o.Workers})
			if err != nil {
				return nil, err
			}
			if !result.OK() {
				failed++
			}
		}
		table.AddNumbers(c.name, float64(c.repeats), failed)
	}
	return []experiment.Table{table}, nil
}
