package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/method/stats"
	"github.com/metappl/metappl/internal/network/whitebox"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// efficiency is Table 2: importance sampling from the learned proposal, against
// the prior and HMC, on programs of mulmod's third type.
func (r whiteBoxRun) efficiency() ([]experiment.Table, error) {
	if !r.Wants("mulmod") {
		return nil, nil
	}
	table := experiment.Table{
		Title: "Section 5.3: 60 programs of mulmod's type 3",
		Columns: []string{"Method", "ESS", "ESS fraction over the prior's", "CPU ms", "Thousand ESS/s", "Its quartiles",
			"Mean KL of the estimate", "Worst error of log Z"},
		Notes: []string{"The first four figures are geometric means over the programs."},
	}
	trial := whiteBoxTrial{train: gen.Mulmod(), test: gen.Mulmod(3)}
	tests, err := r.solvePrograms(trial.test, 60, whitebox.Solver{Samples: 5_000_000})
	if err != nil {
		return nil, err
	}
	tuned, err1 := r.train(trial, whitebox.Tuned, budget{10_000, 8000}, tests)
	paper, err2 := r.train(trial, whitebox.Paper, budget{4000, 200_000}, tests)
	if err := cmp.Or(err1, err2); err != nil {
		return nil, err
	}
	prior, hmc := r.importance("IS-prior", nil), r.hmc()
	samplers := []sizedSampler{prior}
	for k, runs := range []whiteBoxRuns{tuned, paper} {
		name := "IS-pred, " + []string{"tuned", "paper"}[k]
		for i, network := range runs.networks {
			samplers = append(samplers, r.importance(fmt.Sprintf("%s, seed %d", name, r.seeds[i]), (*infer.WhiteBox)(network)))
		}
		samplers = append(samplers, r.importance(name+", untrained", (*infer.WhiteBox)(runs.first)))
	}
	samplers = append(samplers, r.importance("Sweep by EM", (*infer.Sweep)(weightlessSweep)), hmc)
	race := samplingRace{table: &table, tests: tests}
	for _, s := range samplers {
		repeats, draws := 3, 70_000
		switch s.name {
		case prior.name:
			draws = 100_000
		case hmc.name:
			repeats, draws = 1, 10_000*max(r.Longer, 1)
		}
		if r.Quick {
			repeats, draws = 1, draws/20
		}
		err := race.add(s.name, repeats, func(p *ppl.Program, seed uint64) (*sampler.Draws, error) {
			return s.sample(p, draws, seed)
		})
		if err != nil {
			return []experiment.Table{table}, err
		}
	}
	return []experiment.Table{table}, r.figure7([]sizedSampler{
		r.importance("IS-pred, tuned", (*infer.WhiteBox)(tuned.networks[0])),
		r.importance("IS-pred, paper", (*infer.WhiteBox)(paper.networks[0])), prior, hmc,
	})
}

// importance samples from a network's proposal, or from the prior if that is nil.
func (r whiteBoxRun) importance(name string, network infer.Network) sizedSampler {
	return sizedSampler{name, func(p *ppl.Program, draws int, seed uint64) (_ *sampler.Draws, err error) {
		cfg := sampler.ImportanceConfig{Samples: draws, Seed: seed, Workers: 1}
		if network != nil {
			if cfg.Proposal, err = network.Propose(p); err != nil {
				return nil, err
			}
		}
		return sampler.Importance(r.ctx, p, cfg)
	}}
}

func (r whiteBoxRun) hmc() sizedSampler {
	const chains = 10
	return sizedSampler{"HMC", func(p *ppl.Program, draws int, seed uint64) (*sampler.Draws, error) {
		return sampler.NUTS(r.ctx, p,
			sampler.NUTSConfig{Chains: chains, Samples: draws / chains, Warmup: 500, Seed: seed, Workers: 1})
	}}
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
