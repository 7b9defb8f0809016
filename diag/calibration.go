package diag

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/metappl/metappl/internal/method/stats"
)

const (
	// falseAlarms is the share of right inference functions that fail.
	falseAlarms = 0.01
	// minRanks is the fewest ranks that the chi-squared approximation suits.
	minRanks = 20
	// minRankESS is the effective sample size below which ranks are too coarse to show much.
	minRankESS = 10
)

// Calibration is the verdict of Calibrate.
type Calibration struct {
	// Runs counts the finished runs.
	Runs int `json:"runs"`
	// P is the least P of the variables times the number that were tested, and
	// at most 1. Below 0.01 it raises a warning.
	P float64 `json:"p"`
	// Variables holds each latent name that some program had, and "log likelihood".
	Variables []Ranks `json:"variables"`
	// Warnings are the reasons not to trust the inference function.
	Warnings []Warning `json:"warnings,omitempty"`
}

// Ranks holds the places of one variable's true values in its posteriors.
type Ranks struct {
	Name string `json:"name"`
	// Values holds, for each run that had the variable, the share of the
	// posterior that lay below the true value.
	Values []float64 `json:"values"`
	// P is the p-value of Neyman's smooth test of order 4 that Values are
	// uniform. It is 1 if there are fewer than 20.
	P float64 `json:"p"`
}

// OK reports whether there were runs and they raised no warning.
func (c Calibration) OK() bool { return c.Runs > 0 && len(c.Warnings) == 0 }

// String returns the number of runs and the p-value, then the warnings.
func (c Calibration) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s, %s ranked, p = %.2g\n", count(c.Runs, "run"), count(len(c.Variables), "variable"), c.P)
	writeWarnings(&b, c.Warnings)
	if c.OK() {
		b.WriteString("No problems found.")
	}
	return strings.TrimSuffix(b.String(), "\n")
}

func judgeRanks(runs [][]rank) Calibration {
	c, index := Calibration{Runs: len(runs), P: 1}, map[string]int{}
	var coarse, all int
	for _, run := range runs {
		for _, r := range run {
			i, ok := index[r.name]
			if !ok {
				i, index[r.name], c.Variables = len(index), len(index), append(c.Variables, Ranks{Name: r.name, P: 1})
			}
			c.Variables[i].Values = append(c.Variables[i].Values, r.share)
			all++
			if r.ess < minRankESS {
				coarse++
			}
		}
	}
	var tested []Ranks
	for i := range c.Variables {
		if v := &c.Variables[i]; len(v.Values) >= minRanks {
			v.P, _ = stats.Uniformity(v.Values)
			tested = append(tested, *v)
		}
	}
	warn := func(p Problem, format string, args ...any) {
		c.Warnings = append(c.Warnings, Warning{p, fmt.Sprintf(format, args...)})
	}
	if tested == nil {
		warn(NoDraws, "No variable was ranked in %d runs, so nothing was tested. Use more runs.", minRanks)
		return c
	}
	slices.SortStableFunc(tested, func(a, b Ranks) int { return cmp.Compare(a.P, b.P) })
	tests := float64(len(tested))
	c.P = min(tested[0].P*tests, 1)
	if failed := slices.DeleteFunc(tested, func(v Ranks) bool { return v.P*tests >= falseAlarms }); len(failed) > 0 {
		warn(Miscalibrated, "The ranks are not uniform for %s. Check the draws of single runs, "+
			"and take more draws or use another method.",
			listOf(len(failed), func(i int) string {
				_, shape := stats.Uniformity(failed[i].Values)
				return fmt.Sprintf("%s (%s)", failed[i].Name, shape)
			}))
	}
	if 10*coarse > all {
		warn(LowESS, "%d%% of the ranks rest on fewer than %d effective draws, and so can show little. "+
			"Take more draws in each run.", 100*coarse/all, minRankESS)
	}
	return c
}
