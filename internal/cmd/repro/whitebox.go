package main

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/network/whitebox"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func init() {
	experiments["whitebox"] = experiment.Experiment{
		About: "Che and Yang, sections 5.1 to 5.3; takes -longer; parts: gauss, hierl, hierd, milky, milkyo, rb, " +
			"cluster, ext1, ext2, mulmod, or a row such as ext2-graph-4",
		Run: runWhiteBox,
	}
}

// whiteBoxPresets is indexed by meta.WhiteBoxPreset.
var whiteBoxPresets = [2]string{"tuned", "paper"}

// whiteBoxTrial is a class to train on and one to test on.
type whiteBoxTrial struct {
	part, label string
	train, test gen.Class
	tests       int
	// programs and steps size the training of each preset.
	programs, steps [2]int
	headroom        int
}

// newParameters lists the trials of section 5.1. The classes with exact answers
// get the tuned preset's defaults, and the others less.
func newParameters() (trials []whiteBoxTrial) {
	classes := []gen.Class{gen.Gauss(), gen.Hierl(), gen.Hierd(), gen.Milky(), gen.Milkyo(), gen.RB(), gen.Cluster()}
	for k, name := range []string{"gauss", "hierl", "hierd", "milky", "milkyo", "rb", "cluster"} {
		t := whiteBoxTrial{name, name, classes[k], classes[k], 50, [2]int{10_000, 400}, [2]int{8000, 100_000}, 0}
		if name == "rb" || name == "cluster" {
			t.programs[0], t.steps[0] = 3000, 3000
		}
		trials = append(trials, t)
	}
	return trials
}

// newStructures lists the trials of section 5.2.
func newStructures() (trials []whiteBoxTrial) {
	holdOut := func(part, what string, class func(...int) gen.Class, types, programs, tests int, group func(t int) int) {
		for g := range group(types-1) + 1 {
			var sides [2][]int
			for t := range types {
				if group(t) == g {
					sides[1] = append(sides[1], t+1)
				} else {
					sides[0] = append(sides[0], t+1)
				}
			}
			trials = append(trials,
				whiteBoxTrial{part, fmt.Sprint(part, "-", what, "-", g+1), class(sides[0]...), class(sides[1]...),
					tests, [2]int{2000, programs}, [2]int{2000, 50_000}, 1})
		}
	}
	holdOut("ext1", "graph", gen.Ext1, 12, 720, 90, func(t int) int { return t % 4 })
	holdOut("ext1", "position", gen.Ext1, 12, 720, 100, func(t int) int { return t / 4 })
	holdOut("ext2", "graph", gen.Ext2, 5, 600, 50, func(t int) int { return t })
	return trials
}

// whiteBoxRun is one call of the experiment.
type whiteBoxRun struct {
	experiment.Options
	ctx   context.Context
	seeds []uint64
}

func runWhiteBox(ctx context.Context, o experiment.Options) (tables []experiment.Table, err error) {
	r := whiteBoxRun{o, ctx, []uint64{1, 2, 3}}
	if o.Quick {
		r.seeds = r.seeds[:1]
	}
	for k, trials := range [][]whiteBoxTrial{newParameters(), newStructures()} {
		table := experiment.Table{
			Title: [...]string{"Section 5.1: new parameters and observations", "Section 5.2: held-out structures"}[k],
			Columns: []string{
				"Test programs", "Preset", "Mean KL", "By seed", "Prior's KL", "Median error of log Z, by seed", "CPU seconds",
			},
		}
		for _, trial := range trials {
			if err == nil && (o.Wants(trial.part) || o.Wants(trial.label)) {
				err = r.accuracy(&table, trial)
			}
		}
		if len(table.Rows) > 0 {
			tables = append(tables, table)
		}
	}
	if err != nil || !o.Wants("mulmod") {
		return tables, err
	}
	table, err := r.efficiency()
	return append(tables, table), err
}

// train returns a network and the CPU seconds that it took, references included.
func (r whiteBoxRun) train(t whiteBoxTrial, preset int, seed uint64) (*infer.WhiteBox, float64, error) {
	longer := max(r.Longer, 1)
	cfg := meta.WhiteBoxConfig{Preset: meta.WhiteBoxPreset(preset),
		Programs: t.programs[preset], Steps: t.steps[preset] * longer,
		Headroom: t.headroom, Seed: seed, Workers: r.Workers}
	if cfg.Preset == meta.WhiteBoxTuned {
		cfg.Programs *= longer
		cfg.Validation = cfg.Programs / 20
	}
	if r.Quick {
		cfg.Programs, cfg.Validation, cfg.Steps, cfg.ReferenceSamples = 60, 10, cfg.Steps/100, 1024
	}
	start := experiment.CPUTime()
	network, err := meta.TrainWhiteBox(r.ctx, t.train, cfg)
	return network, (experiment.CPUTime() - start).Seconds(), err
}

// solvedProgram is a test program, its reference answer and its prior's moments.
type solvedProgram struct {
	*ppl.Program
	reference, prior whitebox.Answer
}

// testPrograms draws from a random stream that no trainer uses.
func (r whiteBoxRun) testPrograms(t whiteBoxTrial, seed uint64, samples int) (_ []solvedProgram, err error) {
	if r.Quick {
		t.tests, samples = 4, 1<<15
	}
	tests, stream := make([]solvedProgram, t.tests), par.Rand(seed, -1000)
	for i := range tests {
		p := &tests[i]
		if p.Program, err = t.test.Sample(stream); err != nil {
			return nil, err
		}
		if p.reference, err = (whitebox.Solver{Samples: samples}).Solve(r.ctx, p.Program, stream.Uint64()); err != nil {
			return nil, err
		}
		draws, err := sampler.Importance(r.ctx, p.Program, sampler.ImportanceConfig{Samples: 4096, Seed: stream.Uint64()})
		if err != nil {
			return nil, err
		}
		for _, name := range p.Latents() {
			v, _ := draws.Var(name)
			mean, sd := stat.MeanStdDev(v.Values(), nil)
			p.prior.Mean, p.prior.SD = append(p.prior.Mean, mean), append(p.prior.SD, sd)
		}
	}
	return tests, nil
}

// accuracy adds a trial's row for each preset. Each seed has its own test programs.
func (r whiteBoxRun) accuracy(table *experiment.Table, trial whiteBoxTrial) error {
	var kl, evidence, seconds [2][]float64
	var priorKL []float64
	for _, seed := range r.seeds {
		tests, err := r.testPrograms(trial, seed, 1<<15)
		if err != nil {
			return err
		}
		for _, p := range tests {
			priorKL = append(priorKL, p.reference.KL(p.prior))
		}
		for preset, name := range whiteBoxPresets {
			network, took, err := r.train(trial, preset, seed)
			if err != nil {
				return err
			}
			k, e, err := scoreWhiteBox(network, tests)
			if err != nil {
				return err
			}
			kl[preset] = append(kl[preset], k)
			evidence[preset] = append(evidence[preset], e)
			seconds[preset] = append(seconds[preset], took)
			fmt.Fprintf(r.Log, "%s, %s, seed %d: KL %.3g, log Z %.3g, %.1f s\n", trial.label, name, seed, k, e, took)
		}
	}
	for preset, name := range whiteBoxPresets {
		table.Add(experiment.Text(trial.label), experiment.Text(name),
			experiment.Number(stat.Mean(kl[preset], nil)), numberList(kl[preset]),
			experiment.Number(stat.Mean(priorKL, nil)), numberList(evidence[preset]),
			experiment.Number(stat.Mean(seconds[preset], nil)))
	}
	return nil
}

// scoreWhiteBox returns the mean marginal KL of Appendix K, and the median error
// of the log marginal likelihood.
func scoreWhiteBox(network *infer.WhiteBox, tests []solvedProgram) (kl, evidence float64, err error) {
	var misses []float64
	for _, p := range tests {
		q, err := network.Infer(p.Program)
		if err != nil {
			return 0, 0, err
		}
		kl += p.reference.KL(whitebox.Answer{Mean: q.Mean, SD: q.SD}) / float64(len(tests))
		misses = append(misses, math.Abs(q.LogEvidence-p.reference.LogEvidence))
	}
	slices.Sort(misses)
	return kl, stat.Quantile(0.5, stat.Empirical, misses, nil), nil
}

func numberList(xs []float64) experiment.Cell {
	var texts []string
	for _, x := range xs {
		texts = append(texts, experiment.Number(x).String())
	}
	return experiment.Text(strings.Join(texts, ", "))
}
