package main

import (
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
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func init() {
	experiments["sweep"] = experiment.Experiment{
		About: "the pretrained sweep network against the prior and WhiteBox; parts: a class's name, smc, length",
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

func (r sweepRun) classes() ([]experiment.Table, error) {
	fractions := experiment.Table{
		Title: "ESS fraction", Columns: []string{"Class", "Prior", "WhiteBox", "Sweep", "Sweep's worst", "Sweep untrained"},
	}
	rates := experiment.Table{
		Title:   "Thousands of effective samples per second",
		Columns: []string{"Class", "Prior", "WhiteBox", "Sweep", "µs to propose"},
	}
	untrained, err := sweep.New((*sweep.Network)(infer.Pretrained()).Architecture(), 1)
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
		networks := []infer.Network{nil, infer.Pretrained(), (*infer.Sweep)(untrained)}
		if c.lessons != nil {
			cfg := meta.WhiteBoxConfig{
				Programs: r.size(0, 64), Validation: r.size(0, 8), Steps: r.size(0, 20), Seed: 1, Workers: r.Workers,
			}
			whiteBox, err := meta.TrainWhiteBox(r.ctx, c.lessons, cfg)
			if err != nil {
				return nil, err
			}
			networks = append(networks, whiteBox)
		}
		var scores [4]sweepScore
		for k, network := range networks {
			if scores[k], err = r.score(network, programs); err != nil {
				return nil, err
			}
		}
		prior, trained, whiteBox := scores[0], scores[1], scores[3]
		fractions.AddNumbers(c.name, prior.fraction, whiteBox.fraction, trained.fraction, trained.worst, scores[2].fraction)
		rates.AddNumbers(c.name, prior.rate/1e3, whiteBox.rate/1e3, trained.rate/1e3, trained.proposing*1e6)
		if last := len(rates.Rows) - 1; c.lessons == nil {
			fractions.Rows[last][2], rates.Rows[last][2] = experiment.Cell{}, experiment.Cell{}
		}
	}
	return []experiment.Table{fractions, rates}, nil
}

// smc compares the spread of SMC's log evidence with and without the network.
func (r sweepRun) smc() ([]experiment.Table, error) {
	table := experiment.Table{
		Title:   "SMC with 1,000 particles on 300 steps",
		Columns: []string{"Transition; observation", "Bootstrap sd", "Sweep sd", "Ratio", "Bootstrap ms", "Sweep ms"},
	}
	for stream, model := range [][2]string{
		{"normal(x[t-1] / 2 + mm(x[t-1]) / 5 + 8 * cos(1.2 * t), 3)", "normal(square(x[t]) / 20, 1)"},
		{"normal(nl(x[t-1]) / 2, 2)", "normal(mm(x[t]), 5)"},
		{"normal(2 * tanh(x[t-1]), 1)", "normal(x[t], 1)"},
	} {
		if !r.Wants("smc") {
			break
		}
		var sds, times [2][]float64
		for random := par.Rand(3, stream); len(sds[0]) < r.size(5, 1); {
			p, err := stateSpace(r.size(300, 10), model[0], model[1]).Sample(random)
			if err != nil {
				return nil, err
			}
			for k, network := range []infer.Network{nil, infer.Pretrained()} {
				sd, seconds, err := r.spread(network, p)
				if err != nil {
					return nil, err
				}
				sds[k], times[k] = append(sds[k], sd), append(times[k], seconds*1e3)
			}
		}
		bootstrap, guided := stat.GeometricMean(sds[0], nil), stat.GeometricMean(sds[1], nil)
		table.AddNumbers("`"+model[0]+"`; `"+model[1]+"`", bootstrap,
			guided, guided/bootstrap, stat.Mean(times[0], nil), stat.Mean(times[1], nil))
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
