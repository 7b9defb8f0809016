package main

import (
	"cmp"
	"fmt"
	"math"

	"github.com/pkg/errors"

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

// score measures a network on each case, after fine-tuning it there if tune is set.
func (m maskedRun) score(network *infer.Masked, cases []maskedCase, tune bool) (s maskedScores, err error) {
	for _, c := range cases {
		own := network
		if tune {
			if own, err = meta.FineTune(m.ctx, network, c.program, meta.FineTuneConfig{Steps: m.size(1000)}); err != nil {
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
	for _, c := range maskedClasses[:4] {
		for k, rate := range []float64{testMaskRate, 0} {
			cases, err := maskedCases(c.class, m.size(1000), rate)
			if err != nil {
				return nil, err
			}
			exact, err1 := exactScores(cases)
			ours, err2 := m.score(infer.Foundation(), cases, false)
			frames, err3 := m.score(blank, cases, false)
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

// table1 trains a network for each program, with and without the token head's loss.
func (m maskedRun) table1() ([]experiment.Table, error) {
	const runs = 3
	cfg := meta.MaskedConfig{Steps: m.steps(2000), RandomMasksOnly: true, Workers: m.Workers}
	t := experiment.Table{Title: "Table 1: a network for each program",
		Columns: []string{"Program", "log q", "var log w", "No MLM: log q", "No MLM: var log w"},
		Notes:   []string{fmt.Sprintf("Mean ± sd over %d runs of %d steps, on %d executions.", runs, cfg.Steps, m.size(1000))}}
	for _, c := range maskedClasses {
		cases, err := maskedCases(c.class, m.size(1000), testMaskRate)
		if err != nil {
			return nil, err
		}
		row := []experiment.Cell{experiment.Text(c.name)}
		for _, cfg.Alpha = range []float64{0, math.Inf(1)} {
			var logProbs, variances series
			for cfg.Seed = range uint64(runs) {
				network, err := meta.TrainMasked(m.ctx, c.class, cfg)
				if err != nil {
					return nil, err
				}
				s, err := m.score(network, cases, false)
				if err != nil {
					return nil, err
				}
				logProbs, variances = append(logProbs, s.marginal.mean()), append(variances, s.variance.median())
			}
			row = append(row, logProbs.withSD(), variances.withSD())
		}
		t.Add(row...)
	}
	return []experiment.Table{t}, nil
}

// table2 trains on five programs, and tests on augmentations of the sixth.
func (m maskedRun) table2() ([]experiment.Table, error) {
	var five []gen.Class
	for _, c := range maskedClasses[:5] {
		five = append(five, c.class)
	}
	cfg := meta.MaskedConfig{Steps: m.steps(10_000), RandomMasksOnly: true, Workers: m.Workers}
	cases, err := maskedCases(gen.Augmented(gen.RB(), 5), m.size(1000), testMaskRate)
	if err != nil {
		return nil, err
	}
	augmented, err1 := meta.TrainMasked(m.ctx, gen.Augmented(gen.Mixture(five...), 5), cfg)
	plain, err2 := meta.TrainMasked(m.ctx, gen.Mixture(five...), cfg)
	if err := cmp.Or(err1, err2); err != nil {
		return nil, err
	}
	blank, err := untrained(plain)
	if err != nil {
		return nil, err
	}
	t := experiment.Table{Title: "Table 2: Rosenbrock held out",
		Columns: []string{"Model", "Programs", "Mean log q", "Median log q", "Median var log w"},
		Notes:   []string{fmt.Sprintf("%d steps of training, and %d of fine-tuning.", cfg.Steps, m.size(1000))}}
	few := cases[:min(m.steps(200), len(cases))]
	for _, row := range []struct {
		name    string
		network *infer.Masked
		cases   []maskedCase
		tune    bool
	}{
		{"MLI", augmented, cases, false}, {"MLI without augmentations", plain, cases, false},
		{"Untrained", blank, cases, false},
		{"MLI", augmented, few, false}, {"MLI + fine-tuning", augmented, few, true}, {"Random + fine-tuning", blank, few, true},
	} {
		s, err := m.score(row.network, row.cases, row.tune)
		if err != nil {
			return nil, err
		}
		t.AddNumbers(row.name, float64(len(row.cases)), s.marginal.mean(), s.marginal.median(), s.variance.median())
	}
	return []experiment.Table{t}, nil
}
