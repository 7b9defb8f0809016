package main

import (
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/evidence/experiment"
)

func init() {
	experiments["masked"] = experiment.Experiment{
		About: "masked language inference (-longer, -out FOLDER); parts: exact, table1, " +
			"table2, finetune, attention, irt, mh, zeroshot, figure5",
		Run: runMasked,
	}
}

// maskedRun is one run of the experiments in Wu and Goodman's paper.
type maskedRun struct {
	experiment.Options
	ctx context.Context
}

func runMasked(ctx context.Context, o experiment.Options) (tables []experiment.Table, err error) {
	m := maskedRun{o, ctx}
	for _, part := range []struct {
		name string
		run  func() ([]experiment.Table, error)
	}{
		{"exact", m.exact}, {"table1", m.table1}, {"table2", m.table2}, {"finetune", m.fineTuning}, {"attention", m.attention},
		{"irt", m.itemResponse}, {"mh", m.mixing}, {"zeroshot", m.zeroShot}, {"figure5", m.figure5},
	} {
		if !o.Wants(part.name) {
			continue
		}
		start := experiment.CPUTime()
		more, err := part.run()
		tables = append(tables, more...)
		if err != nil {
			return tables, err
		}
		fmt.Fprintf(o.Log, "%s took %.0f CPU seconds\n", part.name, (experiment.CPUTime() - start).Seconds())
	}
	return tables, nil
}

// steps is size for a length of training, which -longer multiplies.
func (m maskedRun) steps(full int) int { return m.Size(full, 1) * max(m.Longer, 1) }

// series is a figure's values over runs or test cases.
type series []float64

func (s series) mean() float64 { return stat.Mean(s, nil) }

// median counts NaN, which marks a failure, as the largest value.
func (s series) median() float64 {
	sorted := slices.Clone(s)
	for i, x := range sorted {
		if math.IsNaN(x) {
			sorted[i] = math.Inf(1)
		}
	}
	slices.Sort(sorted)
	return sorted[len(sorted)/2]
}

// withSD returns a cell of the mean and standard deviation.
func (s series) withSD() experiment.Cell {
	return experiment.Text(fmt.Sprintf("%.4g ± %.2g", s.mean(), stat.StdDev(s, nil)))
}

// withRange returns a cell of the median, and the range if there are several values.
func (s series) withRange() experiment.Cell {
	if len(s) == 1 {
		return experiment.Number(s[0])
	}
	median, least, most := experiment.Number(s.median()), experiment.Number(slices.Min(s)), experiment.Number(slices.Max(s))
	return experiment.Text(fmt.Sprintf("%v [%v, %v]", median, least, most))
}
