package main

import (
	"bytes"
	"cmp"
	"context"
	_ "embed" // for the peer's script
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/evidence/sbibm"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

//go:embed sbibm_classifier.py
var classifierScript string

// rowsOf returns a range of rows of some columns.
func rowsOf(columns [][]float64, from, to int) (part [][]float64) {
	for _, column := range columns {
		part = append(part, column[from:to])
	}
	return part
}

// classified returns the accuracy of diag.ClassifierTest.
func (b *benchmark) classified(ctx context.Context, task *sbibm.Task, first, second [][]float64) (_ float64, err error) {
	var sides [2]*sampler.Draws
	for i, columns := range [][][]float64{first, second} {
		if sides[i], err = sampler.NewDraws(sampler.Table{Names: task.Latents(), Columns: columns}); err != nil {
			return 0, err
		}
	}
	result, err := diag.ClassifierTest(ctx, sides[0], sides[1], diag.ClassifierConfig{Workers: b.Workers})
	return result.Accuracy, err
}

func (b *benchmark) halves(ctx context.Context) (experiment.Table, error) {
	table := experiment.Table{Title: "The two halves of the first observation's reference", Columns: []string{"Task", "Accuracy"}}
	for _, task := range b.tasks {
		accuracy, err := b.keptNumber(b.path("%s-halves", task.Name), func() (float64, error) {
			reference, err := task.Reference(1)
			if err != nil {
				return 0, err
			}
			half := len(reference[0]) / 2
			return b.classified(ctx, task, rowsOf(reference, 0, half), rowsOf(reference, half, 2*half))
		})
		if err != nil {
			return table, err
		}
		table.AddNumbers(task.Name, accuracy)
	}
	return table, nil
}

// againstScikitLearn gives both classifiers the first observation's reference, and the draws of the network of the
// smaller budget. PYTHON names an interpreter that has scikit-learn.
func (b *benchmark) againstScikitLearn(ctx context.Context) (experiment.Table, error) {
	table := experiment.Table{Title: "The classifier against scikit-learn's",
		Columns: []string{"Task", "Draws a side", "Ours", "scikit-learn"}}
	for _, task := range b.tasks {
		answer, err := b.answerer(ctx, entry{task, benchmarkBudgets[0], byTrained})
		if err != nil {
			return table, err
		}
		reference, draws, err := samplesOf(task, 1, answer)
		if err != nil {
			return table, err
		}
		// scikit-learn takes minutes over all the draws of many latents.
		const fewLatents, fewerDraws = 2, 2500
		if len(draws) > fewLatents {
			reference, draws = rowsOf(reference, 0, fewerDraws), rowsOf(draws, 0, fewerDraws)
		}
		ours, err := b.keptNumber(b.path("%s-ours", task.Name), func() (float64, error) {
			return b.classified(ctx, task, reference, draws)
		})
		if err != nil {
			return table, err
		}
		theirs, err := b.keptNumber(b.path("%s-sklearn", task.Name), func() (float64, error) {
			return scikitLearn(ctx, reference, draws)
		})
		if err != nil {
			return table, err
		}
		table.AddNumbers(task.Name, float64(len(draws[0])), ours, theirs)
	}
	return table, nil
}

func scikitLearn(ctx context.Context, a, b [][]float64) (float64, error) {
	request, err := json.Marshal(map[string][][]float64{"a": a, "b": b})
	if err != nil {
		return 0, errors.WithStack(err)
	}
	command := exec.CommandContext(ctx, cmp.Or(os.Getenv("PYTHON"), "python3"), "-c", classifierScript)
	command.Stdin, command.Stderr = bytes.NewReader(request), os.Stderr
	reply, err := command.Output()
	if err != nil {
		return 0, errors.Wrap(err, "running scikit-learn")
	}
	return strconv.ParseFloat(strings.TrimSpace(string(reply)), 64)
}

// times reports each network's training as it was kept, and times its answers afresh.
func (b *benchmark) times(ctx context.Context) (experiment.Table, error) {
	table := experiment.Table{Title: "Training and answering", Columns: []string{"Task", "Simulations", "Training, s", "Training, CPU s",
		"1,000 draws, CPU ms", "Gain, nats", "In 90% regions", "Atypical, %", "Observations flagged"}}
	for _, budget := range b.chosen("", benchmarkBudgets) {
		for _, task := range b.tasks {
			e := entry{task, budget, byTrained}
			estimator, err := b.estimator(ctx, e)
			if err != nil {
				return table, err
			}
			took, flagged, err := timeEstimator(ctx, task, estimator)
			if err != nil {
				return table, err
			}
			seconds, _ := readNumber(b.path("%v.seconds", e))
			cpu, _ := readNumber(b.path("%v.cpu", e))
			report := estimator.Report()
			table.AddNumbers(task.Name, float64(budget), seconds, cpu, 1000*took.Seconds(), report.Gain,
				report.Coverage[len(report.Coverage)-1].Within90, 100*report.Atypical, float64(flagged))
		}
	}
	return table, nil
}

// timeEstimator returns the mean processor time of Sample over the observations, and the number that it flags.
func timeEstimator(ctx context.Context, task *sbibm.Task, estimator *infer.Estimator) (took time.Duration, flagged int, _ error) {
	const repeats = 5
	for _, observation := range oneTo(sbibm.Observations) {
		x, err := task.Observation(observation)
		if err != nil {
			return 0, 0, err
		}
		start := experiment.CPUTime()
		for range repeats {
			_, err = estimator.Sample(ctx, ppl.Data{"x": x}, infer.SampleConfig{Workers: 1})
		}
		took += experiment.CPUTime() - start
		if errors.Is(err, infer.ErrUnreliable) {
			flagged++
		} else if err != nil {
			return 0, 0, errors.WithMessage(err, fmt.Sprint(task.Name, " observation ", observation))
		}
	}
	return took / (repeats * sbibm.Observations), flagged, nil
}
