package main

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat"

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

// size returns full, or a twentieth of it under -quick.
func (run marginaliserRun) size(full int) int {
	if run.Quick {
		return max(full/20, 1)
	}
	return full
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

// marginalScore compares the exact marginals under 100 sets of evidence with the
// network's, and with the prior's.
type marginalScore struct{ correlation, priorCorrelation, meanError, worstError float64 }

// score draws each set from the prior, on 1 to all but one of the nodes. Only the
// other nodes count.
func (marginaliserRun) score(net bayesnet.Network, m *infer.Marginaliser) (score marginalScore, _ error) {
	r, priors := rand.New(rand.NewPCG(2, 2)), net.Posterior(bayesnet.Evidence{})
	var exact, learned, prior []float64
	for range 100 {
		evidence := net.Reveal(net.Sample(r), 1+r.IntN(len(net.Nodes)-1), r)
		marginals, err := m.Marginals(net.Named(evidence))
		if err != nil {
			return score, err
		}
		for name, p := range net.Posterior(evidence) {
			exact, learned, prior = append(exact, p), append(learned, marginals[name].Mean()), append(prior, priors[name])
			miss := math.Abs(p - marginals[name].Mean())
			score.meanError, score.worstError = score.meanError+miss, max(score.worstError, miss)
		}
	}
	score.meanError /= float64(len(exact))
	score.correlation, score.priorCorrelation = stat.Correlation(exact, learned, nil), stat.Correlation(exact, prior, nil)
	return score, nil
}

// table1 trains the paper's six networks, with its optimiser, on each graph.
func (run marginaliserRun) table1() ([]experiment.Table, error) {
	steps := 4000 * max(run.Longer, 1)
	t := experiment.Table{
		Title: "Table 1: correlation with the exact marginals", Columns: []string{"Network"},
		Notes: []string{fmt.Sprintf("Each network saw %d batches of 256.", steps)},
	}
	for _, net := range bayesnet.Paper() {
		t.Columns = append(t.Columns, net.Name)
	}
	for _, variant := range []string{"UM", "UM-Flex"} {
		for preset := meta.UM1; preset <= meta.UM3; preset++ {
			name := fmt.Sprint(variant, int(preset))
			row := []experiment.Cell{experiment.Text(name)}
			for _, net := range bayesnet.Paper() {
				program, err := net.Program()
				if err != nil {
					return nil, err
				}
				m, _, err := run.train(name+" on "+net.Name, program, meta.MarginaliserConfig{
					Preset: preset, Flex: variant == "UM-Flex", Steps: steps,
					Batch: 256, Rate: 0.001, Decay: 1e-4, PriorOnly: true,
				})
				if err != nil {
					return []experiment.Table{t}, err
				}
				score, err := run.score(net, m)
				if err != nil {
					return nil, err
				}
				row = append(row, experiment.Text(fmt.Sprintf("%.3f", score.correlation)))
			}
			t.Add(row...)
		}
	}
	return []experiment.Table{t}, nil
}

// defaults measures the network of the zero config, alone and as a guide.
func (run marginaliserRun) defaults() ([]experiment.Table, error) {
	tables := []experiment.Table{
		{Title: "Default settings", Columns: []string{"Graph", "Correlation", "Prior marginals' correlation",
			"Mean error", "Worst error", "Training, CPU s"}},
		{
			Title: "The guide on unlikely evidence",
			Columns: []string{
				"Graph", "P(evidence)", "ESS fraction, likelihood weighting",
				"ESS fraction, guide", "Ratio", "Ratio of ESS per CPU second",
				"Hard sets", "Ratio on hard sets",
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
		score, err := run.score(net, m)
		if err != nil {
			return tables, err
		}
		tables[0].Add(experiment.Text(net.Name), experiment.Text(fmt.Sprintf("%.4f", score.correlation)),
			experiment.Number(score.priorCorrelation),
			experiment.Number(score.meanError), experiment.Number(score.worstError), experiment.Number(seconds))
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
	var hard []float64
	r, columns := rand.New(rand.NewPCG(3, 3)), make([][]float64, 5)
	for range run.size(21) {
		evidence, least := bayesnet.Evidence{}, 1.0
		for range 10 {
			e := net.Reveal(r.Uint64(), len(net.Nodes)/2, r)
			if p := net.Probability(e); p > 0 && p < least {
				evidence, least = e, p
			}
		}
		model, guide, err := m.Guide(program, net.Named(evidence))
		if err != nil {
			return nil, err
		}
		plain, plainSeconds, err := run.sample(model, nil, 200_000, r)
		if err != nil {
			return nil, err
		}
		guided, guidedSeconds, err := run.sample(model, guide, 5000, r)
		if err != nil {
			return nil, err
		}
		before, after := plain.ESS()/float64(plain.Len()), guided.ESS()/float64(guided.Len())
		if before < 0.1 {
			hard = append(hard, after/before)
		}
		for k, x := range []float64{
			least, before, after, after / before, guided.ESS() / guidedSeconds / (plain.ESS() / plainSeconds),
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
