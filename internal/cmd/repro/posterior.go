package main

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/evidence/known"
)

func init() {
	experiments["posterior"] = experiment.Experiment{
		About: "infer.Posterior on 1,000 programs with known answers; the parts are their families",
		Run: func(ctx context.Context, o experiment.Options) ([]experiment.Table, error) {
			return judgeFamilies(ctx, o, slices.Concat(known.Classes(), known.Everyday()), 50)
		},
	}
	experiments["composed"] = experiment.Experiment{
		About: "infer.Posterior on 500 programs composed at random from most of the language",
		Run: func(ctx context.Context, o experiment.Options) ([]experiment.Table, error) {
			return judgeFamilies(ctx, o, []known.Family{known.Composed()}, 500)
		},
	}
}

var ladderMethods = []infer.Method{infer.ByNetwork, infer.ByPrior, infer.ByFit, infer.ByNUTS, infer.ByTempered, infer.BySMC, infer.ByMH}

// verdicts counts how Posterior fared on some programs.
type verdicts struct {
	answered       map[infer.Method]int
	flagged, wrong int
	worst          float64
	milliseconds   []float64
}

func (v *verdicts) add(method infer.Method, passed bool, off float64, took time.Duration) {
	v.milliseconds = append(v.milliseconds, 1e3*took.Seconds())
	if !passed {
		v.flagged++
		return
	}
	if v.answered == nil {
		v.answered = map[infer.Method]int{}
	}
	v.answered[method]++
	if v.worst = max(v.worst, off); off > 0.25 {
		v.wrong++
	}
}

func (v *verdicts) row() []float64 {
	n := len(v.milliseconds)
	row := []float64{float64(n)}
	percent := func(count int) float64 { return 100 * float64(count) / float64(n) }
	for _, method := range ladderMethods {
		row = append(row, percent(v.answered[method]))
	}
	slices.Sort(v.milliseconds)
	return append(row, percent(v.flagged), percent(v.wrong), v.worst, v.milliseconds[n/2])
}

// judgeFamilies calls Posterior on so many programs of each family.
func judgeFamilies(ctx context.Context, o experiment.Options, families []known.Family, each int) ([]experiment.Table, error) {
	table := experiment.Table{Title: "infer.Posterior with the default config: percent of programs by outcome", Columns: []string{"family", "programs"}}
	for _, method := range ladderMethods {
		table.Columns = append(table.Columns, string(method))
	}
	table.Columns = append(table.Columns, "flagged", "passed, over 0.25 sd off", "worst passed, sd", "median ms")
	unsolved := 0
	if o.Quick {
		each = 2
	}
	var all verdicts
	for stream, family := range families {
		if !o.Wants(family.Name) {
			continue
		}
		var own verdicts
		for r := par.Rand(1, stream); len(own.milliseconds) < each; {
			c, err := family.Sample(r)
			if errors.Is(err, known.ErrTooHard) {
				unsolved++
				continue
			} else if err != nil {
				return nil, err
			}
			start := experiment.CPUTime()
			result, err := infer.Posterior(ctx, c.Program, infer.Config{Seed: r.Uint64(), Workers: 1})
			took := experiment.CPUTime() - start
			if result == nil || ctx.Err() != nil {
				return nil, errors.Wrap(err, family.Name)
			}
			off, name := c.Error(result.Draws)
			if err != nil || off > 0.25 {
				fmt.Fprintf(o.Log, "%s %d: %s is %.2f sd off after %v\n", family.Name, len(own.milliseconds), name, off, result.Attempts)
			}
			own.add(result.Method, err == nil, off, took)
			all.add(result.Method, err == nil, off, took)
		}
		table.AddNumbers(family.Name, own.row()...)
	}
	if all.milliseconds == nil {
		return nil, errors.Errorf("no family is among %v", o.Only)
	}
	if len(families) > 1 {
		table.AddNumbers("all", all.row()...)
	}
	table.Notes = []string{fmt.Sprintf("Programs replaced because brute force found no reference answer: %d.", unsolved)}
	return []experiment.Table{table}, nil
}
