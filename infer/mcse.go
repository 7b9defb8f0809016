package infer

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/ppl"
)

// pilotESS is the MinESS of a call that sets only MaxMCSE. It gives an sd to within 4%, and four chains
// the draws that their R-hat needs.
const pilotESS = 400

// toPrecision answers, and then answers again from those draws with as many more as cfg.MaxMCSE calls for.
func toPrecision(ctx context.Context, model ppl.Model, cfg Config) (*Result, error) {
	// The first estimate of an error is rough, so a run aims margin beyond it, and grows by mostGrowth at most.
	const margin, mostGrowth, mostRuns = 1.25, 1000, 6
	result, err := attempt(ctx, model, cfg)
	for runs := 1; err == nil; runs++ {
		worst, lookErr := worstError(result, cfg.MaxMCSE)
		if lookErr != nil {
			return nil, errors.WithMessage(lookErr, "MaxMCSE")
		}
		growth := worst.excess() * worst.excess()
		switch {
		case worst.moments < 2:
			message := fmt.Sprintf("The tails of %s are too heavy for its mean to have a Monte Carlo error that can be measured. "+
				"Ask for that of its logarithm, or of a probability.", worst.name)
			return result.warned(diag.NoSD, message), unreliable{errors.New(message)}
		case growth <= 1:
			return result, nil
		case runs == mostRuns:
			return result.warned(diag.LowESS, worst.String()), unreliable{errors.New(worst.String())}
		}
		ess := cfg.MinESS
		if result.Report.ESS > ess {
			ess = result.Report.ESS
		}
		next := cfg
		next.From, next.Seed = result.Draws, par.Split(cfg.Seed, -runs)
		next.MinESS = math.Ceil(ess * min(margin*growth, mostGrowth))
		if err := cfg.afford(len(result.Draws.Latents()), int(min(ess*growth, math.MaxInt32))); err != nil {
			return result.warned(diag.LowESS, worst.String()), errors.Wrapf(err, "%s To meet MaxMCSE", worst)
		}
		longer, err := attempt(ctx, model, next)
		if err != nil {
			// The shorter run passed every other check.
			return result.warned(diag.LowESS, worst.String()), errors.WithMessagef(err, "%s A longer run failed", worst)
		}
		longer.Attempts, result = append(result.Attempts, longer.Attempts...), longer
	}
	return result, err
}

func (r *Result) warned(p diag.Problem, message string) *Result {
	r.Report.Warnings = append(r.Report.Warnings, diag.Warning{Problem: p, Message: message})
	return r
}

// meanError is the Monte Carlo error of one variable's mean, and the most that it may be.
type meanError struct {
	name       string
	mcse, goal float64
	moments    int
}

func (e meanError) excess() float64 { return e.mcse / e.goal }

func (e meanError) String() string {
	return fmt.Sprintf("The Monte Carlo error of %s is %.2g, and at most %.2g was asked for.", e.name, e.mcse, e.goal)
}

// worstError returns the variable that is furthest from its goal, or one that can have none.
func worstError(result *Result, goals map[string]float64) (meanError, error) {
	worst := meanError{goal: 1, moments: 2}
	for _, name := range slices.Sorted(maps.Keys(goals)) {
		table, err := diag.Summarise(result.Draws, diag.SummaryConfig{Names: []string{name}, Intervals: []float64{}})
		if err != nil {
			return worst, err
		}
		for _, v := range table {
			own, _ := result.Draws.Var(v.Name)
			e := meanError{own.Label(), v.MCSE, goals[name], v.Moments}
			switch {
			case own.Exact():
				continue
			case e.moments < 2 || math.IsNaN(e.mcse) && !v.Constant:
				return meanError{name: e.name}, nil
			case v.Constant:
				e.mcse = 0
			case result.Method == ByTempered || result.Method == BySMC:
				// Only the spread between the runs, which the report's ESS has, allows for shared ancestors.
				e.mcse = max(e.mcse, v.SD/math.Sqrt(result.Report.ESS))
			}
			// A count or an event may take a value that no draw shows, with about the chance of one draw.
			if !slices.ContainsFunc(own.Values(), func(x float64) bool { return x > math.Floor(x) }) {
				e.mcse = max(e.mcse, 1/result.Draws.ESS())
			}
			if e.excess() > worst.excess() {
				worst = e
			}
		}
	}
	return worst, nil
}
