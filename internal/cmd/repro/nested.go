package main

import (
	"context"
	"fmt"
	"maps"
	"math"
	"runtime"
	"slices"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/evidence/repeated"
	"github.com/metappl/metappl/internal/evidence/structured"
	"github.com/metappl/metappl/internal/method/stats"
	"github.com/metappl/metappl/ppl"
)

func init() {
	experiments["nested"] = experiment.Experiment{
		About: "infer.Posterior on large hierarchies and series, on one core; parts: large, release, forms, scaling, calibration",
		Run:   studyNesting,
	}
}

func studyNesting(ctx context.Context, options experiment.Options) (tables []experiment.Table, _ error) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	n := nesting{ctx, options}
	for _, part := range []struct {
		name string
		run  func() (experiment.Table, error)
	}{{"large", n.large}, {"release", n.release}, {"forms", n.forms}, {"scaling", n.scaling}, {"calibration", n.calibration}} {
		if !options.Wants(part.name) || options.Quick && part.name == "release" {
			continue
		}
		t, err := part.run()
		tables = append(tables, t)
		if err != nil {
			return tables, errors.WithMessage(err, part.name)
		}
	}
	return tables, nil
}

type nesting struct {
	ctx context.Context
	experiment.Options
}

// timedAnswer is a checked answer with its CPU time from the text on, and the memory that it allocated.
type timedAnswer struct {
	*infer.Result
	ms, megabytes float64
}

func (n nesting) answer(c structured.Case) (a timedAnswer, err error) {
	var before, after runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&before)
	start := experiment.CPUTime()
	p, err := ppl.Parse(c.Text)
	if err == nil {
		p, err = p.Bind(c.Data)
	}
	if err == nil {
		a.Result, err = infer.Posterior(n.ctx, p, infer.Config{Workers: 1})
	}
	a.ms = (experiment.CPUTime() - start).Seconds() * 1e3
	runtime.ReadMemStats(&after)
	a.megabytes = float64(after.TotalAlloc-before.TotalAlloc) / 1e6
	return a, err
}

func (n nesting) skill() structured.Case { return structured.Skill(n.Size(500, 5), n.Size(20_000, 5)) }

// large checks each answer by the thousands of values that made its data.
func (n nesting) large() (experiment.Table, error) {
	t := experiment.Table{Title: "Large models", Columns: []string{
		"Model", "Method", "Seconds", "True values within their 90% intervals, %", "Worst shared latent, in sds from its true value",
	}}
	for _, row := range []struct {
		name string
		structured.Case
	}{
		{"Skill of 500 players, 20,000 matches", n.skill()},
		{"Stochastic volatility, 2,000 steps", structured.Volatility(n.Size(2000, 5), true)},
		{"Regression, 100,000 rows in 5,000 groups", structured.Regression(n.Size(100_000, 5), n.Size(5000, 5), false, true)},
		{"The same, logistic", structured.Regression(n.Size(100_000, 5), n.Size(5000, 5), true, true)},
	} {
		a, err := n.answer(row.Case)
		if err != nil {
			return t, errors.WithMessage(err, row.name)
		}
		covered, worst := 0.0, 0.0
		for _, v := range a.Report.Variables {
			truth, ok := row.Truth[v.Name]
			if ok && v.Q5 < truth && truth < v.Q95 {
				covered += 100 / float64(len(row.Truth))
			}
			if ok && v.Name[len(v.Name)-1] != ']' {
				worst = max(worst, math.Abs(v.Mean-truth)/v.SD)
			}
		}
		t.Add(experiment.Text(row.name), experiment.Text(string(a.Method)), experiment.Number(a.ms/1e3), experiment.Number(covered), experiment.Number(worst))
	}
	return t, nil
}

func (n nesting) release() (experiment.Table, error) {
	t := experiment.Table{Title: "The skill rating against the last release", Columns: []string{"Model", "Release, s", "Now, s", "Speed-up"}}
	c := n.skill()
	then, _, err := releaseTime(n.ctx, n.Log, c.Text, []ppl.Data{c.Data})
	if err != nil {
		return t, err
	}
	a, err := n.answer(c)
	t.AddNumbers("Skill", then/1e3, a.ms/1e3, then/a.ms)
	return t, err
}

func (n nesting) forms() (experiment.Table, error) {
	t := experiment.Table{Title: "One model in two forms", Columns: []string{
		"Model", "Centred, ms", "Non-centred, ms", "Greatest difference of a mean or an sd, in sds",
	}}
	for _, row := range []struct {
		name string
		form func(centred bool) structured.Case
	}{
		{"Logistic, 100 groups of 2 rows", func(centred bool) structured.Case { return structured.Regression(200, 100, true, centred) }},
		{"Logistic, 20 groups of 100 rows", func(centred bool) structured.Case { return structured.Regression(n.Size(2000, 5), 20, true, centred) }},
		{"Stochastic volatility, 200 steps", func(centred bool) structured.Case { return structured.Volatility(n.Size(200, 5), centred) }},
	} {
		var times [2]float64
		var moments [2]repeated.Moments
		for k := range 2 {
			c := row.form(k == 0)
			a, err := n.answer(c)
			if err == nil {
				moments[k], err = repeated.MomentsOf(a.Draws, slices.Collect(maps.Keys(c.Truth)))
			}
			if err != nil {
				return t, errors.WithMessage(err, row.name)
			}
			times[k] = a.ms
		}
		t.AddNumbers(row.name, times[0], times[1], moments[0].Error(moments[1]))
	}
	return t, nil
}

func (n nesting) scaling() (experiment.Table, error) {
	t := experiment.Table{Title: "Time and memory allocated, at 1, 10 and 100 times a size", Columns: []string{
		"Model", "ms at 1", "at 10", "at 100", "MB at 1", "at 10", "at 100",
	}}
	for _, row := range []struct {
		label string
		size  int
		make  func(size int) structured.Case
	}{
		{"Regression, %d groups of 10 rows", 20, func(size int) structured.Case { return structured.Regression(10*size, size, false, true) }},
		{"Logistic, %d groups of 10 rows", 20, func(size int) structured.Case { return structured.Regression(10*size, size, true, true) }},
		{"Stochastic volatility, %d steps", 20, func(size int) structured.Case { return structured.Volatility(size, true) }},
		{"Pooled A/B test, %d visitors to a cell", 10_000, structured.Trial},
	} {
		var cost [6]float64
		for k, times := range []int{1, 10, 100} {
			a, err := n.answer(row.make(n.Size(row.size*times, 5)))
			if err != nil {
				return t, errors.WithMessagef(err, row.label, row.size*times)
			}
			cost[k], cost[3+k] = a.ms, a.megabytes
		}
		t.AddNumbers(fmt.Sprintf(row.label, row.size), cost[:]...)
	}
	return t, nil
}

// calibration tests that the posterior probability below each true value is uniform. A flagged answer counts like any other.
func (n nesting) calibration() (experiment.Table, error) {
	const months = 96
	t := experiment.Table{Title: "Calibration of a bounded level with seasons", Columns: []string{
		"Data sets", "Answered by nesting", "Flagged", "Least p of seven latents",
	}}
	sets, nested, flagged, least, ranks := n.Size(100, 5), 0.0, 0.0, 1.0, map[string][]float64{}
	for seed := range sets {
		c := structured.Seasonal(months, uint64(seed))
		limited, cancel := context.WithTimeout(n.ctx, 10*time.Second)
		a, err := nesting{limited, n.Options}.answer(c)
		cancel()
		switch {
		case a.Result == nil || n.ctx.Err() != nil:
			return t, err
		case err != nil:
			flagged++
		case a.Method == infer.ByNested:
			nested++
		}
		for name, truth := range c.Truth {
			rank, err := repeated.Share(a.Draws, func(x ...float64) bool { return x[0] < truth }, name)
			if err != nil {
				return t, err
			}
			ranks[name] = append(ranks[name], rank)
		}
	}
	for _, own := range ranks {
		p, _ := stats.Uniformity(own)
		least = min(least, p)
	}
	t.AddNumbers(fmt.Sprint(sets), nested, flagged, least)
	return t, nil
}
