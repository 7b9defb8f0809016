package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/atomicfile"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/evidence/sbibm"
	"github.com/metappl/metappl/internal/method/classify"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
)

func init() {
	experiments["sbibm"] = experiment.Experiment{
		About: "meta.TrainSimulator on the benchmark that SBIBM_DIR names; " +
			"parts: score, halves, sklearn, time, table (computes nothing), " +
			"and to narrow them a task, 10000, 100000, trained, noflow, untrained, rejection, obs1 to obs10, fold1 to fold5; " +
			"-out keeps the networks and scores, and none is computed twice",
		Run: runBenchmark,
	}
}

const (
	benchmarkSeed, benchmarkDraws                 = 1, 10_000
	byTrained, byNoFlow, byUntrained, byRejection = "trained", "noflow", "untrained", "rejection"
)

var (
	benchmarkBudgets = []int{10_000, 100_000}
	benchmarkMethods = []string{byTrained, byNoFlow, byUntrained, byRejection}
	// publishedAccuracy is that of neural posterior estimation, by budget and in the order of sbibm.Names.
	publishedAccuracy = map[int][]float64{
		10_000:  {0.552, 0.615, 0.606, 0.678, 0.680, 0.901, 0.997},
		100_000: {0.506, 0.548, 0.542, 0.559, 0.585, 0.831, 0.981},
	}
)

// benchmark is one run of the experiment. Out is always a folder.
type benchmark struct {
	experiment.Options
	tasks []*sbibm.Task
}

func runBenchmark(ctx context.Context, options experiment.Options) (tables []experiment.Table, err error) {
	checkout, b := os.Getenv("SBIBM_DIR"), benchmark{Options: options}
	if checkout == "" {
		return nil, errors.New("SBIBM_DIR must name a checkout of github.com/sbi-benchmark/sbibm")
	}
	if b.Out == "" || b.Quick {
		if b.Out, err = os.MkdirTemp("", "sbibm"); err != nil {
			return nil, errors.WithStack(err)
		}
		defer os.RemoveAll(b.Out)
	}
	if err := os.MkdirAll(b.Out, 0o777); err != nil {
		return nil, errors.WithStack(err)
	}
	for _, name := range sbibm.Names {
		task, err := sbibm.Open(checkout, name)
		if err != nil {
			return nil, err
		}
		if wantsAmong(options, name, sbibm.Names) {
			b.tasks = append(b.tasks, task)
		}
	}
	parts := map[string]func(context.Context) (experiment.Table, error){
		"score": b.score, "halves": b.halves, "sklearn": b.againstScikitLearn, "time": b.times,
		"table": func(context.Context) (experiment.Table, error) { return b.accuracies(), nil },
	}
	names := []string{"score", "halves", "time", "sklearn", "table"}
	for i, name := range names {
		// The last two are run only when they are named.
		if !slices.Contains(b.Only, name) && (i >= len(names)-2 || !wantsAmong(options, name, names)) {
			continue
		}
		table, err := parts[name](ctx)
		if tables = append(tables, table); err != nil {
			return tables, err
		}
	}
	return tables, nil
}

// chosen returns those of some numbers that -only leaves, where each is a part with that prefix. A quick run has the first.
func (b *benchmark) chosen(prefix string, numbers []int) []int {
	var parts []string
	for _, number := range numbers {
		parts = append(parts, fmt.Sprint(prefix, number))
	}
	numbers = slices.DeleteFunc(slices.Clone(numbers), func(n int) bool { return !wantsAmong(b.Options, fmt.Sprint(prefix, n), parts) })
	if b.Quick {
		return numbers[:1]
	}
	return numbers
}

func oneTo(last int) (numbers []int) {
	for i := range last {
		numbers = append(numbers, i+1)
	}
	return numbers
}

func (b *benchmark) path(format string, args ...any) string {
	return filepath.Join(b.Out, fmt.Sprintf(format, args...))
}

func readNumber(path string) (float64, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return 0, errors.WithStack(err)
	}
	return strconv.ParseFloat(string(text), 64)
}

// keptNumber returns the number in a file, which it first computes if there is none.
func (b *benchmark) keptNumber(path string, compute func() (float64, error)) (float64, error) {
	if x, err := readNumber(path); err == nil {
		return x, nil
	}
	used := experiment.CPUTime()
	x, err := compute()
	if err != nil {
		return 0, errors.WithMessage(err, filepath.Base(path))
	}
	fmt.Fprintf(b.Log, "%s: %.4f, in %.1f CPU seconds\n", filepath.Base(path), x, (experiment.CPUTime() - used).Seconds())
	return x, atomicfile.Write(path, func(w io.Writer) error {
		_, err := fmt.Fprint(w, x)
		return err
	})
}

// entry is one cell of the table of accuracies.
type entry struct {
	*sbibm.Task
	budget int
	method string
}

func (e entry) String() string { return fmt.Sprintf("%s-%d-%s", e.Name, e.budget, e.method) }

// answerer returns a column of draws for each latent, given an observation.
type answerer func(x []float64) ([][]float64, error)

func (b *benchmark) score(ctx context.Context) (experiment.Table, error) {
	for _, budget := range b.chosen("", benchmarkBudgets) {
		for _, task := range b.tasks {
			for _, method := range benchmarkMethods {
				if !wantsAmong(b.Options, method, benchmarkMethods) {
					continue
				}
				if err := b.scoreEntry(ctx, entry{task, budget, method}); err != nil {
					return b.accuracies(), err
				}
			}
		}
	}
	return b.accuracies(), nil
}

func (b *benchmark) scorePath(e entry, observation, fold int) string {
	return b.path("%v-obs%d-fold%d", e, observation, fold)
}

func (b *benchmark) scoreEntry(ctx context.Context, e entry) error {
	prepare := sync.OnceValues(func() (answerer, error) { return b.answerer(ctx, e) })
	for _, observation := range b.chosen("obs", oneTo(sbibm.Observations)) {
		pose := sync.OnceValues(func() (*classify.Problem, error) {
			answer, err := prepare()
			if err != nil {
				return nil, err
			}
			reference, draws, err := samplesOf(e.Task, observation, answer)
			if err != nil {
				return nil, err
			}
			return classify.New(reference, draws), nil
		})
		folds := b.chosen("fold", oneTo(classify.Folds))
		if _, err := par.Do(ctx, b.Workers, len(folds), func(_, i int) error {
			_, err := b.keptNumber(b.scorePath(e, observation, folds[i]), func() (float64, error) {
				problem, err := pose()
				if err != nil {
					return 0, err
				}
				return problem.Accuracy(ctx, folds[i]-1, uint64(observation))
			})
			return err
		}); err != nil {
			return err
		}
	}
	return nil
}

// samplesOf returns an observation's reference draws, shuffled, and a method's.
func samplesOf(task *sbibm.Task, observation int, answer answerer) (reference, draws [][]float64, err error) {
	x, err := task.Observation(observation)
	if err != nil {
		return nil, nil, err
	}
	if reference, err = task.Reference(observation); err != nil {
		return nil, nil, err
	}
	for _, column := range reference {
		par.Rand(benchmarkSeed, observation).Shuffle(len(column), func(i, j int) { column[i], column[j] = column[j], column[i] })
	}
	draws, err = answer(x)
	return reference, draws, err
}

// answerer makes a method. All the methods of a task and a budget have the same simulations.
func (b *benchmark) answerer(ctx context.Context, e entry) (answerer, error) {
	if e.method == byTrained || e.method == byNoFlow {
		estimator, err := b.estimator(ctx, e)
		return b.sampling(ctx, e, estimator), err
	}
	if e.method == byUntrained {
		estimator, err := untrainedEstimator(ctx, e.Simulator, b.config(e))
		return b.sampling(ctx, e, estimator), err
	}
	prior, batch, err := runsOf(ctx, e.Simulator, b.config(e))
	return func(x []float64) (columns [][]float64, _ error) {
		bySlot, err := sbibm.Rejection(prior, batch.Runs, x, benchmarkDraws, par.Rand(benchmarkSeed, -1))
		if err != nil {
			return nil, err
		}
		slots, _ := prior.Places(e.Latents())
		for _, slot := range slots {
			columns = append(columns, bySlot[slot])
		}
		return columns, nil
	}, err
}

func (b *benchmark) config(e entry) meta.SimulatorConfig {
	cfg := meta.SimulatorConfig{Simulations: e.budget, NoFlow: e.method == byNoFlow, Seed: benchmarkSeed, Workers: b.Workers}
	if b.Quick {
		cfg.Steps = 100
	}
	return cfg
}

// sampling scores an answer even if it is flagged, and logs the flag.
func (b *benchmark) sampling(ctx context.Context, e entry, estimator *infer.Estimator) answerer {
	return func(x []float64) (columns [][]float64, _ error) {
		draws, err := estimator.Sample(ctx, ppl.Data{"x": x}, infer.SampleConfig{Samples: benchmarkDraws, Workers: b.Workers})
		if errors.Is(err, infer.ErrUnreliable) {
			fmt.Fprintf(b.Log, "%v: %v\n", e, err)
		} else if err != nil {
			return nil, err
		}
		for _, name := range e.Latents() {
			v, err := draws.Var(name)
			if err != nil {
				return nil, err
			}
			columns = append(columns, v.Values())
		}
		return columns, nil
	}
}

// estimator returns an entry's network, which it trains unless it is kept.
func (b *benchmark) estimator(ctx context.Context, e entry) (*infer.Estimator, error) {
	path := b.path("%v.weights", e)
	if file, err := os.Open(path); err == nil {
		defer file.Close()
		return infer.LoadEstimator(file)
	}
	start, used := time.Now(), experiment.CPUTime()
	estimator, err := meta.TrainSimulator(ctx, e.Simulator, b.config(e))
	if err != nil {
		return nil, err
	}
	took := map[string]time.Duration{"seconds": time.Since(start), "cpu": experiment.CPUTime() - used}
	fmt.Fprintf(b.Log, "%v, in %v: %v\n", e, took, estimator.Report())
	for kind, duration := range took {
		if _, err := b.keptNumber(b.path("%v.%s", e, kind), func() (float64, error) { return duration.Seconds(), nil }); err != nil {
			return nil, err
		}
	}
	return estimator, estimator.Save(path)
}

// accuracies returns the means of all the scores that are kept.
func (b *benchmark) accuracies() experiment.Table {
	table := experiment.Table{
		Title:   "Mean accuracy of the classifier test, where 0.5 is perfect",
		Columns: append([]string{"Task", "Simulations", "Published"}, benchmarkMethods...),
		Notes:   []string{"In brackets: the observations and the folds in all, where they are not 10 and 50."},
	}
	for _, budget := range benchmarkBudgets {
		for _, task := range b.tasks {
			published := publishedAccuracy[budget][slices.Index(sbibm.Names, task.Name)]
			row := []experiment.Cell{experiment.Text(task.Name), experiment.Number(float64(budget)), experiment.Number(published)}
			for _, method := range benchmarkMethods {
				row = append(row, b.meanAccuracy(entry{task, budget, method}))
			}
			table.Add(row...)
		}
	}
	return table
}

func (b *benchmark) meanAccuracy(e entry) experiment.Cell {
	var means []float64
	folds := 0
	for _, observation := range oneTo(sbibm.Observations) {
		var scores []float64
		for _, fold := range oneTo(classify.Folds) {
			if x, err := readNumber(b.scorePath(e, observation, fold)); err == nil {
				scores = append(scores, x)
			}
		}
		if scores != nil {
			means, folds = append(means, stat.Mean(scores, nil)), folds+len(scores)
		}
	}
	switch folds {
	case 0:
		return experiment.Text("")
	case sbibm.Observations * classify.Folds:
		return experiment.Number(stat.Mean(means, nil))
	}
	return experiment.Text(fmt.Sprintf("%.3f (%d, %d)", stat.Mean(means, nil), len(means), folds))
}
