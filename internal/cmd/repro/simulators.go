package main

import (
	"context"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/evidence/tractable"
	"github.com/metappl/metappl/meta"
)

func init() {
	experiments["simulators"] = experiment.Experiment{
		About: "meta.TrainSimulator against Posterior, where the likelihood is known; parts: counts, regression, echo; " +
			"-longer multiplies the simulations",
		Run: againstPosterior,
	}
}

func againstPosterior(ctx context.Context, options experiment.Options) ([]experiment.Table, error) {
	// A marginal is wrong if its mean is off by so many sds, or its sd by that share.
	const wrongFrom = 0.25
	table := experiment.Table{Title: "An estimator's marginals against Posterior's", Columns: []string{
		"Model", "Training, CPU s", "Median error of a mean, sds", "Worst", "Median error of an sd, %", "Worst", "Wrong, %"}}
	cfg, dataSets := meta.SimulatorConfig{Simulations: 10_000 * options.Longer, Workers: options.Workers}, 200
	if options.Quick {
		cfg.Steps, dataSets = 100, 5
	}
	for _, model := range tractable.Models {
		if !options.Wants(model.Name) {
			continue
		}
		sim, err := model.Simulator()
		if err != nil {
			return nil, err
		}
		start := experiment.CPUTime()
		estimator, err := meta.TrainSimulator(ctx, sim, cfg)
		if err != nil {
			return nil, err
		}
		took := experiment.CPUTime() - start
		means, sds, err := model.Errors(ctx, estimator, dataSets)
		if err != nil {
			return nil, err
		}
		wrong := 0.0
		for i := range means {
			if max(means[i], sds[i]) > wrongFrom {
				wrong++
			}
		}
		slices.Sort(means)
		slices.Sort(sds)
		table.AddNumbers(model.Name, took.Seconds(), stat.Quantile(0.5, stat.Empirical, means, nil), slices.Max(means),
			100*stat.Quantile(0.5, stat.Empirical, sds, nil), 100*slices.Max(sds), 100*wrong/float64(len(means)))
	}
	return []experiment.Table{table}, nil
}
