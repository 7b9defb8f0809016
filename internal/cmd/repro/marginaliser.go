package main

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/bayesnet"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func init() {
	experiments["marginaliser"] = experiment.Experiment{
		About: "the universal marginaliser; parts: table1 (which takes -longer), defaults, appendix",
		Run: func(ctx context.Context, options experiment.Options) (tables []experiment.Table, _ error) {
			run := marginaliserRun{ctx, options}
			for _, part := range []struct {
				name string
				run  func() ([]experiment.Table, error)
			}{{"table1", run.table1}, {"defaults", run.defaults}, {"appendix", run.appendix}} {
				if options.Wants(part.name) {
					made, err := part.run()
					tables = append(tables, made...)
					if err != nil {
						return tables, err
					}
				}
			}
			return tables, nil
		},
	}
}

type marginaliserRun struct {
	ctx context.Context
	experiment.Options
}

// train returns a network and the CPU seconds that it took, drawing included.
func (run marginaliserRun) train(
	name string, model ppl.Model, cfg meta.MarginaliserConfig,
) (*infer.Marginaliser, float64, error) {
	cfg.Seed, cfg.Workers = 1, run.Workers
	if run.Quick {
		cfg.Steps = 50
	}
	start := experiment.CPUTime()
	m, err := meta.TrainMarginaliser(run.ctx, model, cfg)
	seconds := (experiment.CPUTime() - start).Seconds()
	fmt.Fprintf(run.Log, "%s: %.1f s\n", name, seconds)
	return m, seconds, err
}

// table1 trains the paper's six networks, with its optimiser, on each graph.
func (run marginaliserRun) table1() ([]experiment.Table, error) {
	steps := 4000 * max(run.Longer, 1)
	t := experiment.Table{
		Title: "Table 1: correlation with the exact marginals", Columns: []string{"Network"},
		Notes: []string{fmt.Sprintf("Each network saw %d batches of 256.", steps)},
	}
	for _, name := range []string{
		"UM1", "UM2", "UM3", "UM-Flex1", "UM-Flex2", "UM-Flex3", "UM3 untrained", "Likelihood weighting in UM3's time",
	} {
		t.Add(experiment.Text(name))
	}
	for _, net := range bayesnet.Paper() {
		column, err := run.table1Column(net, steps)
		if err != nil {
			return []experiment.Table{t}, err
		}
		t.Columns = append(t.Columns, net.Name)
		for row, score := range column {
			t.Rows[row] = append(t.Rows[row], decimals(3, score.correlation))
		}
	}
	return []experiment.Table{t}, nil
}

func (run marginaliserRun) table1Column(net bayesnet.Network, steps int) (column []marginalScore, _ error) {
	program, err := net.Program()
	if err != nil {
		return nil, err
	}
	queries := graphQueries(net)
	cfg := meta.MarginaliserConfig{Steps: steps, Batch: 256, Rate: 0.001, Decay: 1e-4, PriorOnly: true}
	var m *infer.Marginaliser
	for _, cfg.Flex = range []bool{false, true} {
		for _, cfg.Preset = range []meta.MarginaliserPreset{meta.UM1, meta.UM2, meta.UM3} {
			name := fmt.Sprintf("UM%d, Flex %v, on %s", cfg.Preset, cfg.Flex, net.Name)
			if m, _, err = run.train(name, program, cfg); err != nil {
				return nil, err
			}
			score, err := scoreMarginals(queries, byNetwork(m))
			if err != nil {
				return nil, err
			}
			column = append(column, score)
		}
	}
	_, untrained, weighting, err := run.withBaselines(program, m, cfg, queries)
	return append(column, untrained, weighting), err
}

var marginalColumns = []string{
	"Correlation", "Untrained", "Weighting", "Mean error", "Untrained", "Weighting", "Worst error", "Query, µs", "Training, CPU s",
}

// marginalCells fills marginalColumns.
func (run marginaliserRun) marginalCells(
	p *ppl.Program, m *infer.Marginaliser, cfg meta.MarginaliserConfig, queries []marginalQuery, trainingSeconds float64,
) ([]experiment.Cell, error) {
	trained, untrained, weighting, err := run.withBaselines(p, m, cfg, queries)
	return []experiment.Cell{
		decimals(4, trained.correlation), decimals(3, untrained.correlation), decimals(3, weighting.correlation),
		decimals(4, trained.meanError), decimals(4, untrained.meanError), decimals(4, weighting.meanError),
		decimals(3, trained.worstError), experiment.Number(1e6 * trained.seconds), experiment.Number(trainingSeconds),
	}, err
}

// defaults measures the network of the zero config, alone and as a guide.
func (run marginaliserRun) defaults() ([]experiment.Table, error) {
	tables := []experiment.Table{
		{Title: "Default settings", Columns: append([]string{"Graph"}, marginalColumns...)},
		{
			Title: "The guide on unlikely evidence",
			Columns: []string{
				"Graph", "P(evidence)", "ESS fraction: weighting", "Guide", "Untrained",
				"Guide over weighting: per draw", "Per CPU second", "Untrained, per CPU second", "Hard sets", "Ratio on hard sets",
			},
			Notes: []string{
				"Medians over 21 sets of evidence. " +
					"A set is hard if likelihood weighting's ESS fraction is below 0.1; " +
					"on any other, no proposal can gain 10 times.",
			},
		},
	}
	for _, net := range append(bayesnet.Paper(), bayesnet.Sprinkler(), bayesnet.Burglary()) {
		program, err := net.Program()
		if err != nil {
			return nil, err
		}
		m, seconds, err := run.train(net.Name, program, meta.MarginaliserConfig{})
		if err != nil {
			return tables, err
		}
		scores, err := run.marginalCells(program, m, meta.MarginaliserConfig{}, graphQueries(net), seconds)
		if err != nil {
			return tables, err
		}
		tables[0].Add(append([]experiment.Cell{experiment.Text(net.Name)}, scores...)...)
		row, err := run.unlikely(net, program, m)
		if err != nil {
			return tables, err
		}
		tables[1].Add(row...)
	}
	return tables, nil
}

// unlikely returns a row of the guide's table. Each set of evidence is the least
// probable of ten that give uniform values to a random half of the nodes.
func (run marginaliserRun) unlikely(
	net bayesnet.Network, program *ppl.Program, m *infer.Marginaliser,
) ([]experiment.Cell, error) {
	untrained, err := run.untrainedMarginaliser(program, meta.MarginaliserConfig{})
	if err != nil {
		return nil, err
	}
	var hard []float64
	r, columns := rand.New(rand.NewPCG(3, 3)), make([][]float64, 7)
	for range run.Size(21, 1) {
		evidence, least := bayesnet.Evidence{}, 1.0
		for range 10 {
			e := net.Reveal(r.Uint64(), len(net.Nodes)/2, r)
			if p := net.Probability(e); p > 0 && p < least {
				evidence, least = e, p
			}
		}
		plain, err1 := run.weigh(program, nil, net.Named(evidence), 200_000, r)
		guided, err2 := run.weigh(program, m, net.Named(evidence), 5000, r)
		first, err3 := run.weigh(program, untrained, net.Named(evidence), 5000, rand.New(rand.NewPCG(5, 5)))
		if err := cmp.Or(err1, err2, err3); err != nil {
			return nil, err
		}
		gain := guided.fraction() / plain.fraction()
		if plain.fraction() < 0.1 {
			hard = append(hard, gain)
		}
		for k, x := range []float64{
			least, plain.fraction(), guided.fraction(), first.fraction(),
			gain, guided.perSecond() / plain.perSecond(), first.perSecond() / plain.perSecond(),
		} {
			columns[k] = append(columns[k], x)
		}
	}
	row := []experiment.Cell{experiment.Text(net.Name)}
	for _, column := range columns {
		row = append(row, run.median(column))
	}
	return append(row, experiment.Number(float64(len(hard))), run.median(hard)), nil
}

// median returns a blank if there are no values.
func (marginaliserRun) median(values []float64) experiment.Cell {
	if len(values) == 0 {
		return experiment.Cell{}
	}
	return experiment.Number(slices.Sorted(slices.Values(values))[len(values)/2])
}

// sample returns importance samples, and the CPU seconds that they took.
func (run marginaliserRun) sample(
	model ppl.Model, proposal sampler.Proposal, samples int, r *rand.Rand,
) (*sampler.Draws, float64, error) {
	start := experiment.CPUTime()
	draws, err := sampler.Importance(run.ctx, model,
		sampler.ImportanceConfig{Samples: samples, Proposal: proposal, Seed: r.Uint64(), Workers: run.Workers})
	return draws, (experiment.CPUTime() - start).Seconds(), err
}

// weighing is the outcome of importance sampling.
type weighing struct{ samples, ess, logEvidence, seconds float64 }

func (w weighing) fraction() float64  { return w.ess / w.samples }
func (w weighing) perSecond() float64 { return w.ess / w.seconds }

// weigh is importance sampling from a marginaliser's guide, or from the prior if that is nil.
func (run marginaliserRun) weigh(
	p *ppl.Program, m *infer.Marginaliser, evidence map[string]float64, samples int, r *rand.Rand,
) (weighing, error) {
	var (
		model ppl.Model
		guide sampler.Proposal
		err   error
	)
	if m != nil {
		model, guide, err = m.Guide(p, evidence)
	} else {
		model, err = p.Condition(evidence)
	}
	if err != nil {
		return weighing{}, err
	}
	draws, seconds, err := run.sample(model, guide, samples, r)
	if errors.Is(err, sampler.ErrZeroWeight) {
		return weighing{float64(samples), 0, math.Inf(-1), seconds}, nil
	} else if err != nil {
		return weighing{}, err
	}
	logEvidence, _ := draws.LogEvidence()
	return weighing{float64(samples), draws.ESS(), logEvidence, seconds}, nil
}
