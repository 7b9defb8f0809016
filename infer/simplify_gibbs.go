package infer

import (
	"context"
	"fmt"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/method/simplify"
	"github.com/metappl/metappl/internal/method/table"
	"github.com/metappl/metappl/sampler"
)

// The plan of the collapsed Gibbs sampler, in sweeps of each chain.
const (
	gibbsChains = 8
	gibbsWarmup = 50
	// Chains are doubled until they pass, while the work of all their sweeps is within gibbsWork,
	// which is some seconds, and they are within gibbsGrowth of their first length.
	gibbsWork   = 2e10
	gibbsGrowth = 64
	// Chains whose R-hat is above gibbsStuck after one doubling would not mix within that.
	gibbsStuck = 1.3
)

// collapsedGibbs samples a regression with too many switches to sum over.
func collapsedGibbs(ctx context.Context, p simplify.Problem, cfg Config) (*Result, error) {
	start := time.Now()
	chains, err := p.Selection.Start(gibbsChains, cfg.Seed)
	if err != nil {
		return nil, unreliable{err}
	}
	result := &Result{Method: ByMH}
	first := int(2*max(cfg.MinESS, 1000)) / gibbsChains
	most := min(gibbsGrowth*first, max(int(gibbsWork/gibbsChains/p.Selection.Work()), 8*first))
	err = chains.Run(ctx, gibbsWarmup, false, cfg.Workers)
	for done, sweeps := 0, first; ; done, sweeps = done+sweeps, done+sweeps {
		// The chains hold their draws as well as the result does.
		if refusal := limit.Memory(2*p.Graph.Latents, gibbsChains*(done+sweeps), cfg.MaxMemory); refusal != nil && done == 0 {
			return nil, refusal
		} else if refusal != nil {
			break
		}
		if err == nil {
			err = chains.Run(ctx, sweeps, true, cfg.Workers)
		}
		t := table.Table{Columns: chains.Draws(), Chains: gibbsChains, Stats: table.Stats{Acceptance: 1}}
		t.Rows = len(t.Columns[0])
		result.Draws = table.Draws(programOf(p.Graph), t, cfg.MaxMemory).(*sampler.Draws)
		result.Report = judgeGibbs(ctx, result.Draws, cfg.MinESS, err)
		hopeless := result.Report.RHat > gibbsStuck && done > 0
		if hopeless || err != nil || result.Report.OK() || 2*(done+sweeps) > most {
			break
		}
	}
	attempt := Attempt{Method: ByMH, Elapsed: time.Since(start)}
	if !result.Report.OK() {
		attempt.Rejected = result.Report.Warnings[0].Message
	}
	cfg.Progress(attempt)
	switch {
	case result.Report.OK():
		return result, nil
	case ctx.Err() != nil:
		return result, fmt.Errorf("%w: allow more time or lower MinESS; %s", ctx.Err(), attempt.Rejected)
	case err != nil:
		return nil, err
	}
	return result, unreliable{errors.Errorf("the best draws are by Gibbs moves. %s", attempt.Rejected)}
}

func judgeGibbs(ctx context.Context, d *sampler.Draws, minESS float64, stopped error) diag.Report {
	report := summary(ctx, d)
	switch {
	case !report.OK():
	case stopped != nil:
		report.Warnings = []diag.Warning{{Problem: diag.Unfinished, Message: "Time ran out before the chains had finished."}}
	case !(report.ESS >= minESS):
		const format = "The effective sample size is %.0f, and %.0f are needed. Remove predictors that nearly repeat others."
		report.Warnings = []diag.Warning{{Problem: diag.LowESS, Message: fmt.Sprintf(format, report.ESS, minESS)}}
	}
	return report
}
