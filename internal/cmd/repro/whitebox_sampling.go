package main

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/method/stats"
	"github.com/metappl/metappl/internal/network/whitebox"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// efficiency is Table 2: importance sampling from the learned proposal, against
// the prior and HMC, on programs of mulmod's third type.
func (r whiteBoxRun) efficiency() (experiment.Table, error) {
	table := experiment.Table{
		Title: "Section 5.3: 60 programs of mulmod's type 3",
		Columns: []string{"Method", "ESS", "ESS fraction over the prior's", "CPU ms", "Thousand ESS/s", "Its quartiles",
			"Mean KL of the estimate", "Worst error of log Z"},
		Notes: []string{"The first four figures are geometric means over the programs."},
	}
	trial := whiteBoxTrial{
		train: gen.Mulmod(), test: gen.Mulmod(3), tests: 60, programs: [2]int{10_000, 600}, steps: [2]int{8000, 100_000},
	}
	tests, err := r.testPrograms(trial, 0, 5_000_000)
	if err != nil {
		return table, err
	}
	repeats, steps := 3, 1000*max(r.Longer, 1)
	if r.Quick {
		repeats, steps = 1, 50
	}
	race := samplingRace{table: &table, tests: tests}
	err = race.add("IS-prior", repeats, func(p *ppl.Program, seed uint64) (*sampler.Draws, error) {
		return sampler.Importance(r.ctx, p, sampler.ImportanceConfig{Samples: 100_000, Seed: seed, Workers: 1})
	})
	if err != nil {
		return table, err
	}
	for preset, name := range whiteBoxPresets {
		for _, seed := range r.seeds {
			network, _, err := r.train(trial, preset, seed)
			if err != nil {
				return table, err
			}
			err = race.add(fmt.Sprintf("IS-pred, %s, seed %d", name, seed),
				repeats, func(p *ppl.Program, seed uint64) (*sampler.Draws, error) {
					proposal, err := network.Propose(p)
					if err != nil {
						return nil, err
					}
					return sampler.Importance(r.ctx, p,
						sampler.ImportanceConfig{Samples: 70_000, Proposal: proposal, Seed: seed, Workers: 1})
				})
			if err != nil {
				return table, err
			}
			fmt.Fprintln(r.Log, table.Rows[len(table.Rows)-1])
		}
	}
	err = race.add("HMC", 1, func(p *ppl.Program, seed uint64) (*sampler.Draws, error) {
		return sampler.NUTS(r.ctx, p, sampler.NUTSConfig{Chains: 10, Samples: steps, Warmup: 500, Seed: seed, Workers: 1})
	})
	return table, err
}

// samplingRace compares samplers with the first one added.
type samplingRace struct {
	table         *experiment.Table
	tests         []solvedProgram
	firstFraction float64
}

// add runs a sampler on every program, and adds its row.
func (race *samplingRace) add(name string, repeats int, sample func(*ppl.Program, uint64) (*sampler.Draws, error)) error {
	var sizes, times, rates, kl []float64
	worst, length := experiment.Text(""), 0
	var evidence []float64
	for i, p := range race.tests {
		var size, seconds float64
		for repeat := range repeats {
			start := experiment.CPUTime()
			draws, err := sample(p.Program, uint64(i*repeats+repeat))
			if err != nil {
				return err
			}
			seconds += (experiment.CPUTime() - start).Seconds()
			estimate, err := whitebox.Summarise(p.Program, draws)
			if err != nil {
				return err
			}
			size, length, kl = size+leastESS(p.Program, draws), draws.Len(), append(kl, p.reference.KL(estimate))
			if logEvidence, ok := draws.LogEvidence(); ok {
				evidence = append(evidence, math.Abs(logEvidence-p.reference.LogEvidence))
				worst = experiment.Number(slices.Max(evidence))
			}
		}
		sizes = append(sizes, size/float64(repeats))
		times = append(times, 1000*seconds/float64(repeats))
		rates = append(rates, size/seconds/1000)
	}
	size := stat.GeometricMean(sizes, nil)
	if len(race.table.Rows) == 0 {
		race.firstFraction = size / float64(length)
	}
	slices.Sort(rates)
	quartiles := []float64{stat.Quantile(0.25, stat.Empirical, rates, nil), stat.Quantile(0.75, stat.Empirical, rates, nil)}
	race.table.Add(experiment.Text(name), experiment.Number(size), experiment.Number(size/float64(length)/race.firstFraction),
		experiment.Number(stat.GeometricMean(times, nil)),
		experiment.Number(stat.GeometricMean(rates, nil)), numberList(quartiles),
		experiment.Number(stat.Mean(kl, nil)), worst)
	return nil
}

// leastESS returns the ESS of the weights, or the least bulk ESS of a latent if
// the draws are chains.
func leastESS(p *ppl.Program, draws *sampler.Draws) float64 {
	least := draws.ESS()
	for _, name := range p.Latents() {
		if v, _ := draws.Var(name); draws.Chains() > 0 {
			least = min(least, stats.BulkESS(v.Values(), draws.Chains()))
		}
	}
	return least
}
