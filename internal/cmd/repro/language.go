package main

import (
	"context"
	"math/rand/v2"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/evidence/recipes"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func init() {
	experiments["language"] = experiment.Experiment{
		About: "calibration of NUTS and infer.Posterior on each constrained type, and on censoring, mixtures, ODEs and missing cells",
		Run:   calibrateLanguage,
	}
}

func calibrateLanguage(ctx context.Context, o experiment.Options) ([]experiment.Table, error) {
	nuts := func(ctx context.Context, p *ppl.Program, seed uint64) (*sampler.Draws, error) {
		return sampler.NUTS(ctx, p, sampler.NUTSConfig{Chains: 1, Warmup: 100, Samples: 200, Seed: seed})
	}
	posterior := func(ctx context.Context, p *ppl.Program, seed uint64) (*sampler.Draws, error) {
		result, err := infer.Posterior(ctx, p, infer.Config{MinESS: 200, Seed: seed, Workers: 1})
		if err != nil {
			return nil, err
		}
		return result.Draws, nil
	}
	table := experiment.Table{Title: "Calibration", Columns: []string{"Model", "Runs", "NUTS, p", "Posterior, p"}}
	cfg := diag.CalibrationConfig{Runs: 300}
	if o.Quick {
		cfg.Runs = 20
	}
	for _, r := range recipes.Additions() {
		if !o.Wants(r.Name) {
			continue
		}
		p, err := r.Compile()
		if err != nil {
			return nil, err
		}
		class := gen.ClassFunc(func(*rand.Rand) (*ppl.Program, error) { return p, nil })
		row := []experiment.Cell{experiment.Text(r.Name), experiment.Number(float64(cfg.Runs))}
		for _, method := range []func(context.Context, *ppl.Program, uint64) (*sampler.Draws, error){nuts, posterior} {
			c, err := diag.Calibrate(ctx, class, method, cfg)
			if err != nil {
				return []experiment.Table{table}, errors.WithMessage(err, r.Name)
			}
			row = append(row, experiment.Number(c.P))
		}
		table.Add(row...)
	}
	return []experiment.Table{table}, nil
}
