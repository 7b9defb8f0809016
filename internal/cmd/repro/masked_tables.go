package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/method/gaussian"
	"github.com/metappl/metappl/internal/network/masked"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
)

// maskedClasses are the paper's six programs. The first four are linear-Gaussian.
var maskedClasses = []struct {
	name  string
	class gen.Class
}{
	{"gauss (Latent)", gen.Gauss()}, {"hierl (Hierarchical)", gen.Hierl()}, {"hierd (Multi-level)", gen.Hierd()},
	{"milky (Milky way)", gen.Milky()}, {"cluster (Clustering)", gen.Cluster()}, {"rb (Rosenbrock)", gen.RB()},
}

const linearGaussianClasses = 4

// testMaskRate is where the schedule of training ends.
const testMaskRate = 0.5

// maskedCase is a test case, with the program that has its masked values as latents.
type maskedCase struct {
	masked.Case
	program *ppl.Program
}

// maskedCases draws a test set in which every masked value is continuous. With rate 0
// the programs' own latents are masked.
func maskedCases(class gen.Class, count int, rate float64) (cases []maskedCase, err error) {
	// No trainer uses this stream.
	for r := par.Rand(1<<40, 0); len(cases) < count; {
		p, err := class.Sample(r)
		if err != nil {
			return nil, err
		}
		g, err := (*program.Program)(p).Graph()
		if err != nil {
			return nil, err
		}
		c, err := masked.NewCase(g, rate, r)
		if errors.Is(err, ppl.ErrModel) || err == nil && engine.Continuous(c.Graph) != nil {
			continue
		} else if err != nil {
			return nil, err
		}
		if p, err = ppl.Parse(c.Graph.String()); err != nil {
			return nil, err
		}
		c.Graph, _ = (*program.Program)(p).Graph()
		cases = append(cases, maskedCase{c, p})
	}
	return cases, nil
}

type maskedScores struct{ marginal, joint, variance series }

// score measures a network on each case, after fine-tuning it there if tune is not nil.
func (m maskedRun) score(network *infer.Masked, cases []maskedCase, tune *meta.FineTuneConfig) (s maskedScores, err error) {
	for _, c := range cases {
		own := network
		if tune != nil {
			if own, err = meta.FineTune(m.ctx, network, c.program, *tune); err != nil {
				return s, err
			}
		}
		one, err := (*masked.Network)(own).Score(m.ctx, c.Case, 100)
		if err != nil {
			return s, err
		}
		s.marginal = append(s.marginal, one.Marginal)
		s.joint = append(s.joint, one.Joint)
		s.variance = append(s.variance, one.Variance)
	}
	return s, nil
}

// exactScores is score for the true conditionals of linear-Gaussian cases.
func exactScores(cases []maskedCase) (s maskedScores, err error) {
	for _, c := range cases {
		posterior, err := gaussian.SolveGraph(c.Graph)
		if err != nil {
			return s, err
		}
		marginal, count := 0.0, float64(len(c.Truth))
		for i, x := range c.Truth {
			marginal += ppl.Normal(posterior.Mean[i], posterior.SD(i)).LogProb(x)
		}
		s.marginal, s.joint = append(s.marginal, marginal/count), append(s.joint, posterior.LogProb(c.Truth)/count)
	}
	return s, nil
}

// untrained returns a network of the same shape with random weights.
func untrained(like *infer.Masked) (*infer.Masked, error) {
	network, err := masked.New((*masked.Network)(like).Shape(), 1)
	return (*infer.Masked)(network), err
}

// exact compares the shipped network with the true conditionals.
func (m maskedRun) exact() ([]experiment.Table, error) {
	t := experiment.Table{Title: "Nats per masked value below the exact conditionals",
		Columns: []string{"Class", "Masked", "Exact marginals", "Gap", "Untrained", "Exact joint", "Gap", "Untrained"}}
	blank, err := untrained(infer.Foundation())
	if err != nil {
		return nil, err
	}
	for _, c := range maskedClasses[:linearGaussianClasses] {
		for k, rate := range []float64{testMaskRate, 0} {
			cases, err := maskedCases(c.class, m.Size(1000, 1), rate)
			if err != nil {
				return nil, err
			}
			exact, err1 := exactScores(cases)
			ours, err2 := m.score(infer.Foundation(), cases, nil)
			frames, err3 := m.score(blank, cases, nil)
			if err := cmp.Or(err1, err2, err3); err != nil {
				return nil, err
			}
			row := []experiment.Cell{experiment.Text(c.name), experiment.Text([]string{"half, at random", "the latents"}[k])}
			for _, s := range [][3]series{
				{exact.marginal, ours.marginal, frames.marginal}, {exact.joint, ours.joint, frames.joint},
			} {
				row = append(row, experiment.Number(s[0].mean()),
					rounded(s[0].mean()-s[1].mean()), rounded(s[0].mean()-s[2].mean()))
			}
			t.Add(row...)
		}
	}
	return []experiment.Table{t}, nil
}

// rounded returns a cell with at most three decimals.
func rounded(x float64) experiment.Cell { return experiment.Number(math.Round(1000*x) / 1000) }

// framesLabel names the two settings of MaskedConfig.NoFrames.
var framesLabel = map[bool]string{false: "on", true: "off"}

// train returns a network that is trained for cfg.Steps, or not at all if that is 0.
func (m maskedRun) train(class gen.Class, cfg meta.MaskedConfig) (*infer.Masked, error) {
	cfg.RandomMasksOnly, cfg.Workers = true, m.Workers
	if cfg.Steps > 0 {
		return meta.TrainMasked(m.ctx, class, cfg)
	}
	cfg.Steps = 1
	like, err := meta.TrainMasked(m.ctx, class, cfg)
	if err != nil {
		return nil, err
	}
	return untrained(like)
}

// overSeeds trains a network with each seed, and returns a figure of each for the
// mean log probability, its median, and the median variance of the log weights.
func (m maskedRun) overSeeds(class gen.Class, cfg meta.MaskedConfig, seeds int, cases []maskedCase) (runs [3]series, _ error) {
	if cfg.Steps == 0 {
		seeds = 1
	}
	for cfg.Seed = range uint64(seeds) {
		network, err := m.train(class, cfg)
		if err != nil {
			return runs, err
		}
		s, err := m.score(network, cases, nil)
		if err != nil {
			return runs, err
		}
		for k, x := range []float64{s.marginal.mean(), s.marginal.median(), s.variance.median()} {
			runs[k] = append(runs[k], x)
		}
	}
	return runs, nil
}

// table1 trains a network for each program, with and without frames, and with and
// without the token head's loss.
func (m maskedRun) table1() ([]experiment.Table, error) {
	const seeds = 3
	steps := m.steps(2000)
	t := experiment.Table{
		Title: "Table 1: a network for each program",
		Columns: []string{
			"Program", "Frames", "Exact", "Untrained", "MLI", "No MLM", "var log w: untrained", "MLI", "No MLM",
		},
		Notes: []string{fmt.Sprintf("Median [range] over %d runs of %d steps, on %d executions.", seeds, steps, m.Size(1000, 1))},
	}
	for k, c := range maskedClasses {
		cases, err := maskedCases(c.class, m.Size(1000, 1), testMaskRate)
		if err != nil {
			return nil, err
		}
		var exact experiment.Cell
		if k < linearGaussianClasses {
			s, err := exactScores(cases)
			if err != nil {
				return nil, err
			}
			exact = experiment.Number(s.marginal.mean())
		}
		for _, noFrames := range []bool{false, true} {
			var logProbs, variances []experiment.Cell
			for _, cfg := range []meta.MaskedConfig{{}, {Steps: steps}, {Steps: steps, Alpha: math.Inf(1)}} {
				cfg.NoFrames = noFrames
				runs, err := m.overSeeds(c.class, cfg, seeds, cases)
				if err != nil {
					return []experiment.Table{t}, err
				}
				logProbs = append(logProbs, runs[0].withRange())
				variances = append(variances, experiment.Number(runs[2].median()))
			}
			labels := []experiment.Cell{experiment.Text(c.name), experiment.Text(framesLabel[noFrames]), exact}
			t.Add(slices.Concat(labels, logProbs, variances)...)
			fmt.Fprintln(m.Log, t.Rows[len(t.Rows)-1])
		}
	}
	return []experiment.Table{t}, nil
}

// heldOutSplit returns Table 2's five training programs, and test cases from
// augmentations of the sixth.
func heldOutSplit(count int) (gen.Class, []maskedCase, error) {
	var five []gen.Class
	for _, c := range maskedClasses[:5] {
		five = append(five, c.class)
	}
	cases, err := maskedCases(gen.Augmented(gen.RB(), 5), count, testMaskRate)
	return gen.Mixture(five...), cases, err
}

// table2Steps is the length of training on the five programs.
const table2Steps = 5000

// table2 measures what augmentations add on a held-out program.
func (m maskedRun) table2() ([]experiment.Table, error) {
	const seeds = 5
	five, cases, err := heldOutSplit(m.Size(1000, 1))
	if err != nil {
		return nil, err
	}
	steps := m.steps(table2Steps)
	t := experiment.Table{
		Title:   "Table 2: Rosenbrock held out",
		Columns: []string{"Frames", "Model", "Mean log q", "Median log q", "Median var log w"},
		Notes:   []string{fmt.Sprintf("Median [range] over %d runs of %d steps, on %d programs.", seeds, steps, len(cases))},
	}
	for _, noFrames := range []bool{false, true} {
		for _, row := range []struct {
			name  string
			class gen.Class
			steps int
		}{{"MLI", gen.Augmented(five, 5), steps}, {"MLI without augmentations", five, steps}, {"Untrained", five, 0}} {
			runs, err := m.overSeeds(row.class, meta.MaskedConfig{Steps: row.steps, NoFrames: noFrames}, seeds, cases)
			if err != nil {
				return []experiment.Table{t}, err
			}
			t.Add(experiment.Text(framesLabel[noFrames]), experiment.Text(row.name),
				runs[0].withRange(), runs[1].withRange(), runs[2].withRange())
			fmt.Fprintln(m.Log, t.Rows[len(t.Rows)-1])
		}
	}
	return []experiment.Table{t}, nil
}

// fineTuning is the rest of Table 2: what fine-tuning on each test program adds.
func (m maskedRun) fineTuning() ([]experiment.Table, error) {
	five, cases, err := heldOutSplit(m.Size(100, 1))
	if err != nil {
		return nil, err
	}
	trained, err1 := m.train(gen.Augmented(five, 5), meta.MaskedConfig{Steps: m.steps(table2Steps)})
	blank, err2 := m.train(five, meta.MaskedConfig{})
	if err := cmp.Or(err1, err2); err != nil {
		return nil, err
	}
	steps := m.Size(1000, 1)
	t := experiment.Table{
		Title:   "Table 2: fine-tuning",
		Columns: []string{"Model", "Mean log q", "Median log q", "Least log q", "Programs below -10", "Median var log w"},
		Notes:   []string{fmt.Sprintf("%d programs, and %d steps of fine-tuning on each.", len(cases), steps)},
	}
	for _, row := range []struct {
		name    string
		network *infer.Masked
		tune    *meta.FineTuneConfig
	}{
		{"Untrained", blank, nil},
		{"MLI", trained, nil},
		{"MLI + fine-tuning, one normal", trained, &meta.FineTuneConfig{Steps: steps, Components: 1}},
		{"MLI + fine-tuning", trained, &meta.FineTuneConfig{Steps: steps}},
		{"Untrained + fine-tuning", blank, &meta.FineTuneConfig{Steps: steps}},
	} {
		s, err := m.score(row.network, cases, row.tune)
		if err != nil {
			return []experiment.Table{t}, err
		}
		collapsed := floats.Count(func(logQ float64) bool { return !(logQ > -10) }, s.marginal)
		t.AddNumbers(row.name, s.marginal.mean(), s.marginal.median(),
			slices.Min(s.marginal), float64(collapsed), s.variance.median())
	}
	return []experiment.Table{t}, nil
}
