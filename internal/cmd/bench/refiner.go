package main

import (
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/evidence/posteriordb"
	"github.com/metappl/metappl/internal/evidence/recipes"
	"github.com/metappl/metappl/internal/evidence/repeated"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/method/simplify"
	"github.com/metappl/metappl/internal/network/refine"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
)

func init() {
	register("refiner", "Posterior with the shipped refiner, untrained, with fixed coefficients and with none; "+
		"parts: real, classes, random; needs -tags count to count evaluations", raceRefiners)
	register("refiner-tuning", "meta.TrainRefiner on each class of repro amortise, going on from the shipped network", raceTunedRefiners)
}

// rivalRefiners returns no network first, and the shipped one last.
func rivalRefiners() []*infer.Refiner {
	// These were fitted to the network's loss on its class: the best rule with no weights that reads the same moments.
	fixed := refine.Constant([...]float32{-0.24, -0.25, -0.11, -0.08, 0.74, -0.19, -0.23, -0.23, -0.13, 0.95, 0.31, 0.49, 0})
	return []*infer.Refiner{new(infer.Refiner), (*infer.Refiner)(refine.New(0)), (*infer.Refiner)(fixed), infer.DefaultRefiner()}
}

// refinerRun is one call of Posterior.
type refinerRun struct {
	ms, evaluations float64
	passed, refined bool
}

// refinerRuns has a row for each seed or data set, with a run for each refiner.
type refinerRuns [][]refinerRun

// refinerPatience is the time after which a run counts as flagged.
const refinerPatience = 3 * time.Second

// runRefiners answers a fresh copy of a program with each refiner. They take turns to go first.
func (b *bench) runRefiners(refiners []*infer.Refiner, compile func() (*ppl.Program, error), seed int) ([]refinerRun, error) {
	runs := make([]refinerRun, len(refiners))
	for turn := range refiners {
		k := (turn + seed) % len(refiners)
		p, err := compile()
		if err != nil {
			return nil, err
		}
		before, _ := engine.Evaluations()
		start := experiment.CPUTime()
		result, err := infer.Posterior(b.ctx, p, infer.Config{Refiner: refiners[k], Seed: uint64(seed), Workers: 1, TimeLimit: refinerPatience})
		ms := 1e3 * (experiment.CPUTime() - start).Seconds()
		after, _ := engine.Evaluations()
		refined := result != nil && slices.ContainsFunc(result.Attempts, func(a infer.Attempt) bool { return a.Refined > 0 })
		runs[k] = refinerRun{ms, float64(after - before), err == nil, refined}
	}
	return runs, b.ctx.Err()
}

// where returns the rows in which some run is like that, and the others.
func (rows refinerRuns) where(like func(refinerRun) bool) (with, without refinerRuns) {
	for _, row := range rows {
		if slices.ContainsFunc(row, like) {
			with = append(with, row)
		} else {
			without = append(without, row)
		}
	}
	return with, without
}

func (rows refinerRuns) refitted() refinerRuns {
	with, _ := rows.where(func(r refinerRun) bool { return r.refined })
	return with
}

// means returns each refiner's geometric mean time and evaluations, over the rows in which all passed.
func (rows refinerRuns) means(refiners int) (ms, evaluations []float64) {
	_, passed := rows.where(func(r refinerRun) bool { return !r.passed })
	ms, evaluations = slices.Repeat([]float64{1}, refiners), slices.Repeat([]float64{1}, refiners)
	for _, row := range passed {
		for k, run := range row {
			ms[k] *= math.Pow(run.ms, 1/float64(len(passed)))
			evaluations[k] *= math.Pow(run.evaluations, 1/float64(len(passed)))
		}
	}
	return ms, evaluations
}

func (rows refinerRuns) addTo(t *experiment.Table, name string) {
	if len(rows) == 0 {
		return
	}
	ms, evaluations := rows.means(len(rows[0]))
	flagged := make([]int, len(ms))
	for _, row := range rows {
		for k, run := range row {
			if !run.passed {
				flagged[k]++
			}
		}
	}
	t.AddNumbers(name, slices.Concat([]float64{float64(len(rows)), float64(len(rows.refitted()))}, ms, evaluations,
		[]float64{ms[0] / ms[len(ms)-1]})...)
	if slices.Max(flagged) > 0 {
		t.Notes = append(t.Notes, fmt.Sprintf("%s: %d, %d, %d and %d runs were flagged or took over %g s, in the order of the columns. "+
			"The means leave out a run unless all passed it.", name, flagged[0], flagged[1], flagged[2], flagged[3], refinerPatience.Seconds()))
	}
}

// inScope reports whether a refiner is for what simplification leaves of a program.
func inScope(ctx context.Context, p *ppl.Program) bool {
	g, err := (*program.Program)(p).Graph()
	if err != nil {
		return false
	}
	form, err := simplify.Of(ctx, g)
	return err == nil && refine.Covers(form.Left())
}

// refinerJob is a model, or a class, and its numbered programs.
type refinerJob struct {
	name    string
	runs    int
	compile func(i int) (*ppl.Program, error)
}

// run makes the job's runs, or fewer if each refiner has taken the budget over at least three.
func (w refinerJob) run(b *bench, refiners []*infer.Refiner, budget time.Duration) (rows refinerRuns, err error) {
	const leastRuns = 3
	end := experiment.CPUTime() + budget*time.Duration(len(refiners))
	for i := 0; i < b.size(w.runs, leastRuns) && (i < leastRuns || experiment.CPUTime() < end); i++ {
		compile := func() (*ppl.Program, error) { return w.compile(i) }
		if p, err := compile(); err == nil && !inScope(b.ctx, p) {
			continue
		}
		row, err := b.runRefiners(refiners, compile, i)
		if err != nil {
			return nil, err
		}
		rows = append(rows, row)
	}
	return rows, nil
}

func realRefinerJobs() (all []refinerJob, err error) {
	const seeds = 20
	add := func(name string, compile func() (*ppl.Program, error)) {
		if p, err := compile(); err != nil || inScope(context.Background(), p) {
			all = append(all, refinerJob{name, seeds, func(int) (*ppl.Program, error) { return compile() }})
		}
	}
	for _, name := range slices.Concat(posteriordb.Names(), posteriordb.Harder()) {
		model, err := posteriordb.Load(name)
		if err != nil {
			return nil, err
		}
		add(name, model.Compile)
	}
	for _, recipe := range recipes.All(1) {
		add(recipe.Name+" (recipe)", recipe.Compile)
	}
	return all, nil
}

func classRefinerJob(class repeated.Class) refinerJob {
	const dataSets, seed = 80, 2026
	return refinerJob{class.Name, dataSets, func(i int) (*ppl.Program, error) {
		model, err := ppl.Parse(class.Text)
		if err != nil {
			return nil, err
		}
		return model.Bind(class.Case(seed, i, false).Data)
	}}
}

func raceRefiners(b *bench) (tables []experiment.Table, err error) {
	if _, counted := engine.Evaluations(); !counted {
		b.note("Evaluations are counted only with -tags count.")
	}
	part := func(name, title string, budget time.Duration, jobs ...refinerJob) {
		if err != nil || !b.Wants(name) {
			return
		}
		t := experiment.Table{Title: title, Columns: []string{"Model", "Runs", "With a refit",
			"ms: none", "untrained", "fixed", "shipped", "Evaluations: none", "untrained", "fixed", "shipped", "Speed-up"}}
		var all refinerRuns
		for _, w := range jobs {
			var rows refinerRuns
			rows, err = w.run(b, rivalRefiners(), budget)
			if err != nil {
				return
			}
			rows.addTo(&t, w.name)
			all = append(all, rows...)
		}
		all.refitted().addTo(&t, "All runs with a refit")
		tables = append(tables, t)
	}
	// The network was trained on other seeds, and its design was chosen on the seed 1.
	const programs, testSeed = 80, 3
	part("random", "Unseen programs of gen.Realistic", 12*time.Second, refinerJob{"All", programs, func(i int) (*ppl.Program, error) {
		return gen.Realistic().Sample(par.Rand(testSeed, i))
	}})
	var classes []refinerJob
	for _, class := range repeated.Classes() {
		classes = append(classes, classRefinerJob(class))
	}
	part("classes", "The classes of repro amortise", time.Second, classes...)
	if err != nil || !b.Wants("real") {
		return tables, err
	}
	models, err := realRefinerJobs()
	part("real", "Real models and recipes", time.Second/2, models...)
	return tables, err
}

func raceTunedRefiners(b *bench) ([]experiment.Table, error) {
	t := experiment.Table{Title: "Going on from the shipped network, with the default config", Columns: []string{
		"Class", "Training, CPU seconds", "ms: none", "shipped", "tuned", "Speed-up over none"}}
	for _, class := range repeated.Classes() {
		w := classRefinerJob(class)
		if p, err := w.compile(0); !b.Wants(class.Name) || err == nil && !inScope(b.ctx, p) {
			continue
		}
		like, err := class.Like(1)
		if err != nil {
			return nil, err
		}
		start := experiment.CPUTime()
		tuned, err := meta.TrainRefiner(b.ctx, like, meta.RefinerConfig{Programs: b.size(0, 40)})
		if errors.Is(err, infer.ErrUnsupported) {
			b.note("%s needs no refit, and so has nothing to teach.", class.Name)
			continue
		} else if err != nil {
			return nil, err
		}
		seconds := (experiment.CPUTime() - start).Seconds()
		rows, err := w.run(b, []*infer.Refiner{new(infer.Refiner), infer.DefaultRefiner(), tuned}, time.Second)
		if err != nil {
			return nil, err
		}
		ms, _ := rows.means(3)
		t.AddNumbers(class.Name, seconds, ms[0], ms[1], ms[2], ms[0]/ms[2])
	}
	return []experiment.Table{t}, nil
}
