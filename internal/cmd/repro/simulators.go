package main

import (
	"context"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/evidence/tractable"
	"github.com/metappl/metappl/internal/method/simulator"
	"github.com/metappl/metappl/internal/network/estimate"
	"github.com/metappl/metappl/meta"
)

func init() {
	experiments["simulators"] = experiment.Experiment{
		About: "meta.TrainSimulator against Posterior, where the likelihood is known; parts: counts, regression, echo, " +
			"trained, untrained; -longer multiplies the simulations",
		Run: againstPosterior,
	}
}

// runsOf returns the simulations that meta.TrainSimulator would make, and their prior.
func runsOf(ctx context.Context, sim gen.Simulator, cfg meta.SimulatorConfig) (*simulator.Prior, *simulator.Batch, error) {
	s, err := simulator.New(ctx, sim.Prior, sim.Run, sim.Sets, sim.Series)
	if err != nil {
		return nil, nil, err
	}
	batch, err := s.Simulate(ctx, simulator.Job{Runs: cfg.Simulations, Seed: cfg.Seed, Workers: cfg.Workers})
	return s.Prior, batch, err
}

// untrainedEstimator returns the network that meta.TrainSimulator starts from, which has only its regression.
func untrainedEstimator(ctx context.Context, sim gen.Simulator, cfg meta.SimulatorConfig) (*infer.Estimator, error) {
	prior, batch, err := runsOf(ctx, sim, cfg)
	if err != nil {
		return nil, err
	}
	course, err := estimate.NewCourse(ctx, prior, batch, 0, cfg.Seed, cfg.Workers, nil)
	if err != nil {
		return nil, err
	}
	network, err := estimate.New(course.Architecture, prior, cfg.Seed)
	return (*infer.Estimator)(network), err
}

func againstPosterior(ctx context.Context, options experiment.Options) ([]experiment.Table, error) {
	table := experiment.Table{Title: "An estimator's marginals against Posterior's", Columns: []string{
		"Model", "Training, CPU s", "Median error of a mean, sds", "Worst", "Median error of an sd, %", "Worst", "Wrong, %"}}
	cfg, dataSets := meta.SimulatorConfig{Simulations: 10_000 * options.Longer, Workers: options.Workers}, 200
	if options.Quick {
		cfg.Steps, dataSets = 100, 5
	}
	var names []string
	for _, model := range tractable.Models {
		names = append(names, model.Name)
	}
	methods := []string{byTrained, byUntrained}
	for _, model := range tractable.Models {
		sim, err := model.Simulator()
		if err != nil {
			return nil, err
		}
		for _, method := range methods {
			if !wantsAmong(options, model.Name, names) || !wantsAmong(options, method, methods) {
				continue
			}
			start, train := experiment.CPUTime(), meta.TrainSimulator
			if method == byUntrained {
				train = untrainedEstimator
			}
			estimator, err := train(ctx, sim, cfg)
			if err != nil {
				return nil, err
			}
			took := experiment.CPUTime() - start
			means, sds, err := model.Errors(ctx, estimator, dataSets)
			if err != nil {
				return nil, err
			}
			table.AddNumbers(model.Name+", "+method, append([]float64{took.Seconds()}, summariseErrors(means, sds)...)...)
		}
	}
	return []experiment.Table{table}, nil
}

// summariseErrors sorts the errors, and returns the columns of the table that describe them.
func summariseErrors(means, sds []float64) []float64 {
	// A marginal is wrong if its mean is off by so many sds, or its sd by that share.
	const wrongFrom = 0.25
	wrong := 0.0
	for i := range means {
		if max(means[i], sds[i]) > wrongFrom {
			wrong++
		}
	}
	slices.Sort(means)
	slices.Sort(sds)
	return []float64{stat.Quantile(0.5, stat.Empirical, means, nil), slices.Max(means),
		100 * stat.Quantile(0.5, stat.Empirical, sds, nil), 100 * slices.Max(sds), 100 * wrong / float64(len(means))}
}
