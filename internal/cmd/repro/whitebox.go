package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/network/whitebox"
)

func init() {
	experiments["whitebox"] = experiment.Experiment{
		About: "Che and Yang, sections 5.1 to 5.3 (-longer, -out FOLDER); parts: departures, gauss, hierl, hierd, milky, " +
			"milkyo, rb, cluster, ext1, ext2, a row such as ext2-graph-4, convergence, mulmod",
		Run: runWhiteBox,
	}
}

// budget sizes a training run.
type budget struct{ programs, steps int }

// whiteBoxTrial is a class to train on and one to test on.
type whiteBoxTrial struct {
	part, label  string
	train, test  gen.Class
	tuned, paper budget
	headroom     int
}

// newParameters lists the trials of section 5.1.
func newParameters() (trials []whiteBoxTrial) {
	classes := []gen.Class{gen.Gauss(), gen.Hierl(), gen.Hierd(), gen.Milky(), gen.Milkyo(), gen.RB(), gen.Cluster()}
	for k, name := range []string{"gauss", "hierl", "hierd", "milky", "milkyo", "rb", "cluster"} {
		trials = append(trials, whiteBoxTrial{name, name, classes[k], classes[k], budget{4000, 4000}, budget{4000, 200_000}, 0})
	}
	return trials
}

// newStructures lists the trials of section 5.2.
func newStructures() (trials []whiteBoxTrial) {
	holdOut := func(part, what string, class func(...int) gen.Class, types int, group func(t int) int) {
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
					budget{4000, 4000}, budget{4000, 50_000}, 1})
		}
	}
	holdOut("ext1", "graph", gen.Ext1, 12, func(t int) int { return t % 4 })
	holdOut("ext1", "position", gen.Ext1, 12, func(t int) int { return t / 4 })
	holdOut("ext2", "graph", gen.Ext2, 5, func(t int) int { return t })
	return trials
}

// whiteBoxRun is one call of the experiment.
type whiteBoxRun struct {
	experiment.Options
	ctx     context.Context
	seeds   []uint64
	figures *whiteBoxFigures
}

func runWhiteBox(ctx context.Context, o experiment.Options) (tables []experiment.Table, err error) {
	r := whiteBoxRun{o, ctx, []uint64{1, 2, 3}, new(whiteBoxFigures)}
	if o.Quick {
		r.seeds = r.seeds[:1]
	}
	for _, part := range []func() ([]experiment.Table, error){r.departures, r.accuracy, r.convergence, r.efficiency} {
		more, err := part()
		tables = append(tables, slices.DeleteFunc(more, func(t experiment.Table) bool { return t.Rows == nil })...)
		if err != nil {
			return tables, err
		}
	}
	return tables, r.figures.save(o.Out)
}

// departures adds the changes to the paper's network one at a time.
func (r whiteBoxRun) departures() ([]experiment.Table, error) {
	if !r.Wants("departures") {
		return nil, nil
	}
	table := experiment.Table{Title: "The least departure that learns", Columns: []string{"Network", "Programs"}}
	rows := []struct {
		name     string
		design   whitebox.Design
		programs int
	}{
		{"As in the paper", whitebox.Design{}, 400}, {"As in the paper", whitebox.Design{}, 4000},
		{"Log scale", whitebox.Design{LogScale: true}, 4000}, {"Residual", whitebox.Design{Residual: true}, 4000},
		{"Both", whitebox.Paper, 400}, {"Both: the preset", whitebox.Paper, 4000},
	}
	for _, row := range rows {
		table.AddNumbers(row.name, float64(row.programs))
	}
	table.AddNumbers("The preset, untrained", 0)
	table.AddNumbers("The sketch, which has no weights", 0)
	for _, trial := range newParameters() {
		if trial.label != "gauss" && trial.label != "milky" {
			continue
		}
		tests, err := r.testPrograms(trial.test)
		if err != nil {
			return nil, err
		}
		table.Columns = append(table.Columns, trial.label+": correlation", "KL")
		for k, row := range rows {
			runs, err := r.train(trial, row.design, budget{row.programs, 100_000}, tests)
			if err != nil {
				return nil, err
			}
			table.Rows[k] = append(table.Rows[k], runs.correlation.withRange(), experiment.Number(runs.kl.median()))
		}
		for k, design := range []whitebox.Design{whitebox.Paper, whitebox.Tuned} {
			s, err := r.untrained(trial, design, tests)
			if err != nil {
				return nil, err
			}
			table.Rows[len(rows)+k] = append(table.Rows[len(rows)+k], experiment.Number(s.correlation), exactly(s.kl))
		}
	}
	return []experiment.Table{table}, nil
}

// accuracy is sections 5.1 and 5.2.
func (r whiteBoxRun) accuracy() ([]experiment.Table, error) {
	tables := []experiment.Table{
		{Title: "The paper preset", Columns: []string{
			"Test programs", "KL", "Untrained", "Prior",
			"Sketch", "Correlation", "Its weakest latent", "Error of log Z", "CPU s",
		}},
		{Title: "The tuned preset", Columns: []string{
			"Test programs", "KL", "Sketch (untrained)",
			"Swept sampling", "Error of log Z", "Sketch's", "µs", "Swept µs", "CPU s",
		}},
	}
	for _, trial := range slices.Concat(newParameters(), newStructures()) {
		if !r.Wants(trial.part) && !r.Wants(trial.label) {
			continue
		}
		tests, err := r.testPrograms(trial.test)
		if err != nil {
			return tables, err
		}
		paper, err1 := r.train(trial, whitebox.Paper, trial.paper, tests)
		tuned, err2 := r.train(trial, whitebox.Tuned, trial.tuned, tests)
		prior, err3 := scoreAnswers(tests, r.byPrior)
		swept, err4 := scoreAnswers(tests, r.bySweptSampling)
		if err := cmp.Or(err1, err2, err3, err4); err != nil {
			return tables, err
		}
		r.figures.addTrial(trial, paper, tests)
		number, label, sketch := experiment.Number, experiment.Text(trial.label), tuned.untrained
		tables[0].Add(label, paper.kl.withRange(), number(paper.untrained.kl), number(prior.kl), exactly(sketch.kl),
			paper.correlation.withRange(), decimals(2, paper.weakest.median()), number(paper.evidence.median()),
			number(paper.seconds.median()))
		kl := tuned.kl.withRange()
		if slices.Max(tuned.kl) < rounding {
			kl = number(0)
		}
		tables[1].Add(label, kl, exactly(sketch.kl),
			number(swept.kl), exactly(tuned.evidence.median()), exactly(sketch.evidence),
			number(1e6*tuned.answering.median()), number(1e6*swept.seconds), number(tuned.seconds.median()))
		fmt.Fprintln(r.Log, tables[0].Rows[len(tables[0].Rows)-1], tables[1].Rows[len(tables[1].Rows)-1])
	}
	return tables, nil
}

// rounding is the size of error below which an answer counts as exact.
const rounding = 1e-10

func exactly(x float64) experiment.Cell {
	if x < rounding {
		x = 0
	}
	return experiment.Number(x)
}

// convergence trains the tuned preset on cluster with ever larger budgets, and one seed.
func (r whiteBoxRun) convergence() ([]experiment.Table, error) {
	if !r.Wants("convergence") {
		return nil, nil
	}
	table := experiment.Table{
		Title:   "The tuned preset on cluster",
		Columns: []string{"Programs", "Steps", "KL", "Correlation", "Error of log Z", "Last training and test losses", "CPU s"},
	}
	trials := newParameters()
	trial := trials[len(trials)-1]
	tests, err := r.testPrograms(trial.test)
	if err != nil {
		return nil, err
	}
	r.seeds = r.seeds[:1]
	budgets := []budget{{1000, 1000}, {4000, 4000}, {12_000, 12_000}, {12_000, 36_000}}
	t, examples, err := r.prepare(trial, whitebox.Tuned, budgets[len(budgets)-1])
	if err != nil {
		return nil, err
	}
	sketch, err1 := r.untrained(trial, whitebox.Tuned, tests)
	swept, err2 := scoreAnswers(tests, r.bySweptSampling)
	if err := cmp.Or(err1, err2); err != nil {
		return nil, err
	}
	for k, s := range []answerScore{sketch, swept} {
		number, name := experiment.Number, []string{"Untrained: the sketch", "Swept sampling"}[k]
		table.Add(experiment.Text(name), number(0), number(s.kl), number(s.correlation), number(s.evidence),
			experiment.Cell{}, number(0))
	}
	for _, b := range budgets {
		t.Programs, t.Steps = r.scaled(b)
		runs, err := r.trainOn(t, examples[:t.Validation+t.Programs], tests)
		if err != nil {
			return []experiment.Table{table}, err
		}
		number, last := experiment.Number, runs.curves[0][len(runs.curves[0])-1]
		table.Add(number(float64(t.Programs)), number(float64(t.Steps)), runs.kl.withRange(), runs.correlation.withRange(),
			runs.evidence.withRange(), numberList([]float64{last.training, last.test}), runs.seconds.withRange())
	}
	return []experiment.Table{table}, nil
}

func numberList(xs []float64) experiment.Cell {
	var texts []string
	for _, x := range xs {
		texts = append(texts, experiment.Number(x).String())
	}
	return experiment.Text(strings.Join(texts, ", "))
}
