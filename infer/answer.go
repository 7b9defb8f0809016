package infer

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/internal/method/fit"
	"github.com/metappl/metappl/sampler"
)

// answer is some draws, how they were made, and what is known about them so far.
type answer struct {
	draws  *sampler.Draws
	method Method

	// weighed means that the draws are independent, and from proposal, which is nil for the prior.
	// exact means that this is provably the posterior.
	weighed, exact bool
	proposal       sampler.Proposal
	// sample holds the same draws if the proposal is an adaptive mixture.
	sample *adapt.Sample
	spread *fit.Spread // made when first needed
	// shortSearch, if set, stands in for the full search, since the proposal's network has earned that.
	shortSearch *fit.Survey
	// nested means that the draws rest on a nested approximation, whose search stands in for the full one too.
	nested bool
	// runs holds the independent parts of draws that are particles.
	runs []*sampler.Draws

	// report has only the counts and warnings until the draws are summarised, since most that fail
	// do so by a cheaper test. judged means that every check has run.
	report             diag.Report
	summarised, judged bool
	// missing holds, by slot, some points where a check found mass that the draws lack, and
	// missedMass is its share.
	missing    [][]float64
	missedMass float64
}

// newAnswer returns nil for nil draws.
func newAnswer(d *sampler.Draws) *answer {
	if d == nil {
		return nil
	}
	report := diag.Report{Draws: d.Len(), Chains: d.Chains(), ESS: d.ESS(), RHat: math.NaN(), ParetoK: math.NaN()}
	return &answer{draws: d, report: report}
}

func (a *answer) passed() bool { return a != nil && a.judged && a.report.OK() }

// spared reports whether the draws need no comparison with the full search.
func (a *answer) spared() bool { return a.exact || a.shortSearch != nil || a.nested }

// modelAtFault reports whether the draws show that no method could pass.
func (a *answer) modelAtFault() bool {
	return a != nil && (a.report.Has(Improper) || a.report.Has(Wall))
}

func (a *answer) result(attempts []Attempt) *Result {
	return &Result{Draws: a.draws, Method: a.method, Report: a.report, Attempts: attempts}
}

func (a *answer) warn(p diag.Problem, format string, args ...any) {
	a.report.Warnings = append(a.report.Warnings, diag.Warning{Problem: p, Message: fmt.Sprintf(format, args...)})
}

// warnFirst puts a cause before its symptoms.
func (a *answer) warnFirst(p diag.Problem, format string, args ...any) {
	a.report.Warnings = slices.Insert(a.report.Warnings, 0, diag.Warning{Problem: p, Message: fmt.Sprintf(format, args...)})
}

// summarise fills in the report, and keeps the warnings that it had. Once ctx has ended, it does so
// only for draws so few that this takes some tens of milliseconds.
func (a *answer) summarise(ctx context.Context) {
	const quickly, chainsCost = 2_000_000, 8 // in values; ranks make chains the slower
	if a.summarised {
		return
	}
	size := a.draws.Len() * len(a.draws.Latents())
	if size*chainsCost <= quickly || size <= quickly && a.draws.Chains() == 0 {
		ctx = context.WithoutCancel(ctx)
	} else if ctx.Err() != nil {
		if len(a.report.Warnings) == 0 {
			a.warn(Unfinished, "Time ran out before the draws were checked.")
		}
		return
	}
	earlier := a.report
	a.report, a.summarised = diag.CheckContext(ctx, a.draws), true
	for _, w := range a.report.Warnings {
		if !earlier.Has(w.Problem) {
			earlier.Warnings = append(earlier.Warnings, w)
		}
	}
	a.report.Warnings = earlier.Warnings
}

// merit ranks answers that failed. Any flaw but scarcity makes the effective sample size itself doubtful.
func (a *answer) merit() float64 {
	const doubtful, misleading = 2, 100 // divisors
	if a.modelAtFault() {
		return math.Inf(1) // its warning is the one that matters
	}
	merit := a.report.ESS
	if math.IsNaN(merit) {
		return 0
	}
	if a.draws.Chains() > 0 && !a.summarised {
		merit = math.Sqrt(merit) // a guess at the effect of autocorrelation
	}
	for _, w := range a.report.Warnings {
		switch w.Problem {
		case diag.LowESS, Unfinished:
		case MissedMass:
			merit /= misleading
		default:
			merit /= doubtful
		}
	}
	return merit
}
