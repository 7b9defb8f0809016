package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/network/sweep"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func init() {
	experiments["sweep"] = experiment.Experiment{
		About: "the pretrained sweep network against the prior and EM; parts: a class's name, smc, length",
		Run: func(ctx context.Context, o experiment.Options) (tables []experiment.Table, _ error) {
			run := sweepRun{o, ctx}
			for _, part := range []func() ([]experiment.Table, error){run.classes, run.smc, run.length} {
				more, err := part()
				tables = append(tables, more...)
				if err != nil {
					return tables, err
				}
			}
			return slices.DeleteFunc(tables, func(t experiment.Table) bool { return t.Rows == nil }), nil
		},
	}
}

type sweepRun struct {
	experiment.Options
	ctx context.Context
}

func (r sweepRun) size(full, quick int) int {
	if r.Quick {
		return quick
	}
	return full
}

// sweepScore is how a network does on a class. fraction and rate are geometric
// means over its programs of the ESS per draw and per second.
type sweepScore struct{ fraction, worst, rate, proposing float64 }

// score runs importance sampling with a network, or with the prior if it is nil.
func (r sweepRun) score(network infer.Network, programs []*ppl.Program) (s sweepScore, _ error) {
	const samples = 10_000
	var fractions, rates []float64
	for i, p := range programs {
		cfg, start := sampler.ImportanceConfig{Samples: samples, Seed: uint64(i), Workers: 1}, experiment.CPUTime()
		if network != nil {
			var err error
			if cfg.Proposal, err = network.Propose(p); err != nil {
				return s, err
			}
		}
		s.proposing += (experiment.CPUTime() - start).Seconds() / float64(len(programs))
		draws, err := sampler.Importance(r.ctx, p, cfg)
		if err != nil {
			return s, err
		}
		spent := max(experiment.CPUTime()-start, time.Microsecond)
		fractions, rates = append(fractions, draws.ESS()/samples), append(rates, draws.ESS()/spent.Seconds())
	}
	s.fraction, s.worst, s.rate = stat.GeometricMean(fractions, nil), slices.Min(fractions), stat.GeometricMean(rates, nil)
	return s, nil
}

// emRounds makes a fit by expectation maximisation cost about what the network's
// does, and manyEMRounds is enough for it to settle.
const emRounds, manyEMRounds = 3, 50

// sweepFitters returns the shipped network, the same untrained, and EM for few and
// for many rounds.
func sweepFitters() ([]infer.Network, error) {
	untrained, err1 := sweep.New((*sweep.Network)(infer.Pretrained()).Architecture(), 1)
	brief, err2 := sweep.NewEM(emRounds)
	settled, err3 := sweep.NewEM(manyEMRounds)
	fitters := []infer.Network{infer.Pretrained(), (*infer.Sweep)(untrained), (*infer.Sweep)(brief), (*infer.Sweep)(settled)}
	return fitters, cmp.Or(err1, err2, err3)
}

func (r sweepRun) classes() ([]experiment.Table, error) {
	methods := []string{
		"Class", "Prior", "Sweep", "Untrained", fmt.Sprint("EM, ", emRounds), fmt.Sprint("EM, ", manyEMRounds),
	}
	fractions := experiment.Table{Title: "ESS fraction", Columns: slices.Concat(methods, []string{"Sweep's worst"})}
	rates := experiment.Table{
		Title:   "Thousands of effective samples per CPU second",
		Columns: slices.Concat(methods, []string{"µs to propose: Sweep", methods[4]}),
	}
	fitters, err := sweepFitters()
	if err != nil {
		return nil, err
	}
	for stream, c := range sweepClasses() {
		if !r.Wants(c.name) {
			continue
		}
		fmt.Fprintln(r.Log, c.name)
		programs, random := make([]*ppl.Program, r.size(60, 2)), par.Rand(2, stream)
		for i := range programs {
			if programs[i], err = c.class.Sample(random); err != nil {
				return nil, err
			}
		}
		var scores []sweepScore
		var fraction, rate []float64
		for _, network := range slices.Concat([]infer.Network{nil}, fitters) {
			s, err := r.score(network, programs)
			if err != nil {
				return nil, err
			}
			scores, fraction, rate = append(scores, s), append(fraction, s.fraction), append(rate, s.rate/1e3)
		}
		trained, em := scores[1], scores[3]
		fractions.AddNumbers(c.name, append(fraction, trained.worst)...)
		rates.AddNumbers(c.name, append(rate, trained.proposing*1e6, em.proposing*1e6)...)
	}
	return []experiment.Table{fractions, rates}, nil
}

// smc compares the spread of SMC's log evidence with and without the network.
func (r sweepRun) smc() ([]experiment.Table, error) {
	table := experiment.Table{
		Title:   "SMC with 1,000 particles on 300 steps: the sd of the log evidence (CPU ms of a run)",
		Columns: []string{"Transition; observation", "Bootstrap", "Sweep", "Untrained", fmt.Sprint("EM, ", emRounds)},
	}
	fitters, err := sweepFitters()
	if err != nil {
		return nil, err
	}
	for stream, model := range [][2]string{
		{"normal(x[t-1] / 2 + mm(x[t-1]) / 5 + 8 * cos(1.2 * t), 3)", "normal(square(x[t]) / 20, 1)"},
		{"normal(nl(x[t-1]) / 2, 2)", "normal(mm(x[t]), 5)"},
		{"normal(2 * tanh(x[t-1]), 1)", "normal(x[t], 1)"},
	} {
		if !r.Wants("smc") {
			break
		}
		var sds, times [4][]float64
		for random := par.Rand(3, stream); len(sds[0]) < r.size(5, 1); {
			p, err := stateSpace(r.size(300, 10), model[0], model[1]).Sample(random)
			if err != nil {
				return nil, err
			}
			for k, network := range slices.Concat([]infer.Network{nil}, fitters[:3]) {
				sd, seconds, err := r.spread(network, p)
				if err != nil {
					return nil, err
				}
				sds[k], times[k] = append(sds[k], sd), append(times[k], seconds*1e3)
			}
		}
		row := []experiment.Cell{experiment.Text("`" + model[0] + "`; `" + model[1] + "`")}
		for k := range sds {
			sd, milliseconds := stat.GeometricMean(sds[k], nil), stat.Mean(times[k], nil)
			row = append(row, experiment.Text(fmt.Sprintf("%.3g (%.0f)", sd, milliseconds)))
		}
		table.Add(row...)
	}
	return []experiment.Table{table}, nil
}

// spread returns the sd of the log evidence over seeds, and the time of one run,
// its proposal included.
func (r sweepRun) spread(network infer.Network, p *ppl.Program) (sd, seconds float64, err error) {
	estimates, start := make([]float64, r.size(30, 3)), experiment.CPUTime()
	for i := range estimates {
		cfg := sampler.SMCConfig{Particles: 1000, Seed: uint64(i), Workers: 1}
		if network != nil {
			if cfg.Proposal, err = network.Propose(p); err != nil {
				return 0, 0, err
			}
		}
		draws, err := sampler.SMC(r.ctx, p, cfg)
		if err != nil {
			return 0, 0, err
		}
		estimates[i], _ = draws.LogEvidence()
	}
	return stat.StdDev(estimates, nil), (experiment.CPUTime() - start).Seconds() / float64(len(estimates)), nil
}

// length times proposals for ever longer programs.
func (r sweepRun) length() ([]experiment.Table, error) {
	table := experiment.Table{
		Title: "Microseconds per latent to propose", Columns: []string{"Latents", "Linear chain", "Nonlinear chain", "Tree"},
	}
	for latents := 100; latents <= r.size(10_000, 100) && r.Wants("length"); latents *= 10 {
		var row []float64
		for _, class := range []gen.Class{
			stateSpace(latents, "normal(0.9 * x[t-1], 1)", "normal(x[t], 1)"),
			stateSpace(latents, "normal(nl(x[t-1]) / 2, 2)", "normal(mm(x[t]), 5)"),
			randomTrees(latents),
		} {
			p, err := class.Sample(par.Rand(4, 0))
			if err != nil {
				return nil, err
			}
			repeats, start := max(r.size(20_000, 1)/latents, 1), experiment.CPUTime()
			for range repeats {
				if _, err := infer.Pretrained().Propose(p); err != nil {
					return nil, err
				}
			}
			row = append(row, (experiment.CPUTime()-start).Seconds()*1e6/float64(repeats*latents))
		}
		table.AddNumbers(fmt.Sprint(latents), row...)
	}
	return []experiment.Table{table}, r.ctx.Err()
}
