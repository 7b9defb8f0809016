package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/evidence/known"
)

// corpusParts is the number of parts, of 1,000 programs each, that make the corpus.
const corpusParts = 20

func init() {
	experiments["posterior"] = experiment.Experiment{
		About: "infer.Posterior on 20,000 programs with known answers; the parts are family names, and ranges of thousands such as 0-9",
		Run: func(ctx context.Context, o experiment.Options) ([]experiment.Table, error) {
			return judgeFamilies(ctx, o, known.Corpus(), corpusParts)
		},
	}
	experiments["composed"] = experiment.Experiment{
		About: "infer.Posterior on 500 programs composed at random, and 200 of the white-box paper's, against brute force",
		Run: func(ctx context.Context, o experiment.Options) ([]experiment.Table, error) {
			shares := []known.Share{{Family: known.Composed(), Programs: 500}}
			for _, family := range known.Classes()[6:] {
				shares = append(shares, known.Share{Family: family, Programs: 50})
			}
			return judgeFamilies(ctx, o, shares, 1)
		},
	}
}

// verdict is how Posterior fared on one program.
type verdict struct {
	method infer.Method // empty if the program was flagged
	// miss is the worst error, as a multiple of its limit.
	miss     float64
	improper bool
	took     time.Duration
}

// verdictColumns names the figures that summariseVerdicts returns.
var verdictColumns = []string{"programs", "% by algebra", "% by weights", "% by chains", "% by particles",
	"flagged", "wrong passes", "worst error / limit", "median ms", "mean ms"}

func summariseVerdicts(verdicts []verdict) []float64 {
	var algebra, weights, chains, particles, flagged, wrong, worst, sum float64
	var milliseconds []float64
	for _, v := range verdicts {
		milliseconds, sum = append(milliseconds, 1e3*v.took.Seconds()), sum+1e3*v.took.Seconds()
		switch v.method {
		case "":
			flagged++
			continue
		case infer.ByNetwork, infer.ByPrior, infer.ByWidened, infer.ByFit, infer.ByNested:
			weights++
		case infer.ByNUTS, infer.ByMH:
			chains++
		case infer.ByTempered, infer.BySMC:
			particles++
		default:
			algebra++
		}
		if worst = max(worst, v.miss); v.miss > 1 {
			wrong++
		}
	}
	slices.Sort(milliseconds)
	n := float64(len(verdicts))
	return []float64{n, 100 * algebra / n, 100 * weights / n, 100 * chains / n, 100 * particles / n,
		flagged, wrong, worst, milliseconds[len(verdicts)/2], sum / n}
}

// judgeFamilies calls Posterior on each family's share of so many parts.
func judgeFamilies(ctx context.Context, o experiment.Options, shares []known.Share, parts int) ([]experiment.Table, error) {
	first, last := 0, parts-1
	o.Only = slices.DeleteFunc(slices.Clone(o.Only), func(part string) bool {
		_, err := fmt.Sscanf(part, "%d-%d", &first, &last)
		return err == nil
	})
	if o.Quick {
		last = first
	}
	table := experiment.Table{
		Title:   fmt.Sprintf("infer.Posterior with the default config, on parts %d to %d", first, last),
		Columns: append([]string{"family"}, verdictColumns...),
	}
	var proper []verdict
	for stream, share := range shares {
		if !o.Wants(share.Name) {
			continue
		}
		if o.Quick {
			share.Programs = (share.Programs + 4) / 5
		}
		var own []verdict
		for i := first * share.Programs; i < (last+1)*share.Programs; i++ {
			v, err := judgeProgram(ctx, o, share.Family, stream, i)
			if err != nil {
				return []experiment.Table{table}, errors.Wrapf(err, "%s %d", share.Name, i)
			}
			if own = append(own, v); !v.improper {
				proper = append(proper, v)
			}
		}
		if own != nil {
			table.AddNumbers(share.Name, summariseVerdicts(own)...)
		}
	}
	if proper != nil {
		table.AddNumbers("all that are proper", summariseVerdicts(proper)...)
	} else if !o.Wants("improper") {
		return nil, errors.Errorf("no family is among %v", o.Only)
	}
	return []experiment.Table{table}, nil
}

// patience is the time after which a program counts as flagged.
const patience = 10 * time.Second

// judgeProgram makes the numbered program of a family, and logs it unless it gets the
// right verdict.
func judgeProgram(ctx context.Context, o experiment.Options, family known.Family, stream, number int) (verdict, error) {
	r := par.Rand(par.Split(2, stream), number)
	c, err := family.Sample(r)
	for errors.Is(err, known.ErrTooHard) {
		fmt.Fprintf(o.Log, "%s %d: replaced, since brute force found no answer\n", family.Name, number)
		c, err = family.Sample(r)
	}
	if err != nil {
		return verdict{}, err
	}
	limited, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	start := experiment.CPUTime()
	result, err := infer.Posterior(limited, c.Model(), infer.Config{Seed: r.Uint64(), Workers: 1})
	v := verdict{improper: c.Improper, took: experiment.CPUTime() - start}
	outcome := fmt.Sprint("flagged: ", err)
	if err == nil {
		var what string
		v.method = result.Method
		v.miss, what = c.Miss(result.Draws, result.Report.ESS)
		outcome = fmt.Sprintf("WRONG by %s: %s", result.Method, what)
	}
	if v.miss > 1 || err != nil && !c.Improper {
		fmt.Fprintf(o.Log, "%s %d, %.0f ms, %s\n", family.Name, number, 1e3*v.took.Seconds(), outcome)
		if c.Program != nil {
			fmt.Fprintf(o.Log, "\t%s\n", strings.Join(strings.Fields(c.Program.String()), " "))
		}
	}
	return v, ctx.Err()
}
