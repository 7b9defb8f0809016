package infer

import (
	"context"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/internal/base/fault"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// ladder is one call of Posterior.
type ladder struct {
	ctx   context.Context
	cfg   Config
	model ppl.Model
	// scout is nil unless the model is a Program.
	scout *scout

	streams  int
	attempts []Attempt
	best     *answer
	// method is that of the running step, which may learn that it has a better name.
	method Method
	// failure is the error that best explains a lack of draws.
	failure error
	// fatal is an error that another method would only repeat.
	fatal error
}

const (
	// leastShare of its draws must be effective for importance sampling to go on.
	leastShare = 0.005
	// fewLatents is the most for which the adaptive mixture is the first resort.
	fewLatents = 12
)

func (l *ladder) climbProgram() {
	s := l.scout
	if amortiser, ok := l.cfg.Network.(*Amortiser); ok {
		l.try(ByNetwork, func() (*answer, error) { return l.amortised(amortiser) })
	} else if l.cfg.Network != nil {
		l.try(ByNetwork, l.network(l.cfg.Network))
	}
	if l.over() {
		return
	}
	// The pretrained network's time grows with the rows. It pays where algebra is all that
	// it needs, or where a mixture over all the latents at once is a poor fit.
	pretrainedFirst := s.graph.Latents > fewLatents || s.linearGaussian()
	if pretrainedFirst {
		l.try(ByNetwork, l.network(Pretrained()))
	}
	if s.proper && (!s.smooth || s.graph.Latents == 0) {
		l.try(ByPrior, l.prior(leastShare))
	}
	if s.searchable() {
		l.try(ByFit, l.fitted)
	}
	if l.over() {
		return
	}
	if !pretrainedFirst && s.work <= smallWork {
		l.try(ByNetwork, l.network(Pretrained()))
	}
	if s.proper && s.smooth && s.work <= smallWork {
		l.try(ByPrior, l.prior(leastShare))
	}
	temperFirst := !s.smooth || s.multimodal()
	if temperFirst && s.temperable() {
		l.try(ByTempered, l.tempered)
	}
	if s.continuous {
		l.try(ByNUTS, l.nuts)
	}
	if !temperFirst && s.temperable() {
		l.try(ByTempered, l.tempered)
	}
	if !s.smooth && s.proper {
		l.try(BySMC, l.smc)
	}
	if !s.smooth {
		l.try(ByMH, l.mh)
	}
}

func (l *ladder) climbGeneral() {
	l.try(ByPrior, l.prior(leastShare))
	l.try(BySMC, l.smc)
	l.try(ByMH, l.mh)
}

// seed returns a fresh seed for each run of a sampler.
func (l *ladder) seed() uint64 {
	l.streams++
	return par.Split(l.cfg.Seed, l.streams)
}

func (l *ladder) passed() bool { return l.best != nil && l.best.passed() }

// over reports whether no further step could change the outcome.
func (l *ladder) over() bool {
	modelAtFault := l.best != nil && (l.best.report.Has(Improper) || l.best.report.Has(diag.NoDraws))
	return l.passed() || modelAtFault || l.fatal != nil || l.ctx.Err() != nil
}

// try runs a step, unless the climb is over. A step may return an answer, an
// error, or both.
func (l *ladder) try(method Method, step func() (*answer, error)) {
	if l.over() {
		return
	}
	start := time.Now()
	l.method = method
	a, err := recovered(step)
	method = l.method
	attempt := Attempt{Method: method}
	if a != nil {
		if a.method = method; err != nil && len(a.report.Warnings) == 0 {
			a.warn(Unfinished, "The draws were not fully checked: %v.", err)
		}
		if l.best == nil || a.passed() || a.merit() > l.best.merit() {
			l.best = a
		}
		if !a.passed() {
			attempt.Rejected = a.report.Warnings[0].Message
		}
	}
	if err != nil {
		attempt.Rejected = err.Error()
		// A faulty network is no reason to give up on the model.
		if method != ByNetwork && method != ByExact {
			l.blameModel(err)
		}
	}
	attempt.Elapsed = time.Since(start)
	if l.attempts = append(l.attempts, attempt); l.cfg.Progress != nil {
		l.cfg.Progress(attempt)
	}
}

// blameModel keeps an error if it is fatal, or explains more than the last did.
func (l *ladder) blameModel(err error) {
	// A run of an Expr or Func that goes wrong is a fault in the model, even if
	// another sampler would not come upon it.
	broken := l.scout == nil && errors.Is(err, fault.ErrModel) && !errors.Is(err, fault.ErrImproper)
	if broken || errors.Is(err, fault.ErrPanic) || errors.Is(err, fault.ErrData) {
		l.fatal = err
	} else if !errors.Is(l.failure, sampler.ErrZeroWeight) {
		l.failure = err
	}
}

func recovered(step func() (*answer, error)) (_ *answer, err error) {
	defer fault.Recover(&err)
	return step()
}

func (l *ladder) result() (*Result, error) {
	stopped := l.ctx.Err()
	switch {
	case l.passed():
		return &Result{l.best.draws, l.best.method, l.best.report, l.attempts}, nil
	case l.fatal != nil:
		return nil, l.fatal
	case l.best == nil && stopped != nil:
		return nil, errors.Wrap(stopped, "no method had made any draws")
	case l.best == nil:
		return nil, unreliable{l.failure}
	}
	a := l.best
	a.complete(stopped != nil)
	var advice []string
	for _, w := range a.report.Warnings {
		advice = append(advice, w.Message)
	}
	summary := fmt.Sprintf("the best draws are by %s. %s", a.method, strings.Join(advice, " "))
	result := &Result{a.draws, a.method, a.report, l.attempts}
	if stopped != nil {
		return result, fmt.Errorf("%w: allow more time, lower MinESS or simplify the model; %s", stopped, summary)
	}
	return result, unreliable{errors.New(summary)}
}

// unreliable is an ErrUnreliable that keeps its cause.
type unreliable struct{ cause error }

func (e unreliable) Error() string   { return fmt.Sprintf("%v: %v", ErrUnreliable, e.cause) }
func (e unreliable) Unwrap() []error { return []error{ErrUnreliable, e.cause} }

// answer is some draws, and what is known about them so far.
type answer struct {
	draws  *sampler.Draws
	method Method
	// report has only the counts and warnings until it is checked, since most
	// draws that fail do so by a cheaper test.
	report  diag.Report
	checked bool
}

func newAnswer(d *sampler.Draws) *answer {
	if d == nil {
		return nil
	}
	return &answer{draws: d, report: diag.Report{Draws: d.Len(), Chains: d.Chains(), ESS: d.ESS(), RHat: math.NaN(), ParetoK: math.NaN()}}
}

func (a *answer) passed() bool { return a.checked && a.report.OK() }

func (a *answer) warn(p diag.Problem, format string, args ...any) {
	a.report.Warnings = append(a.report.Warnings, diag.Warning{Problem: p, Message: fmt.Sprintf(format, args...)})
}

// check fills in the report, and keeps the warnings that it had.
func (a *answer) check() {
	earlier := a.report
	a.report, a.checked = diag.Check(a.draws), true
	for _, w := range a.report.Warnings {
		if !earlier.Has(w.Problem) {
			earlier.Warnings = append(earlier.Warnings, w)
		}
	}
	a.report.Warnings = earlier.Warnings
}

// complete checks draws that were rejected unchecked, unless there is no time
// for so many.
func (a *answer) complete(hurried bool) {
	const quickly = 2_000_000
	if !a.checked && (!hurried || a.draws.Len()*len(a.draws.Names()) <= quickly) {
		a.check()
	}
}

// requireESS warns of too few effective samples, if nothing has yet.
func (a *answer) requireESS(least float64) {
	if a.report.ESS < least && !a.report.Has(diag.LowESS) {
		a.warn(diag.LowESS, "The effective sample size is %.0f of %d draws, and %.0f are needed. "+
			"Rescale and centre the model's variables, or bring the priors closer to the data.", a.report.ESS, a.report.Draws, least)
	}
}

// merit ranks answers that failed. Any flaw but scarcity makes the effective
// sample size itself doubtful.
func (a *answer) merit() float64 {
	merit := a.report.ESS
	if math.IsNaN(merit) {
		return 0
	}
	for _, w := range a.report.Warnings {
		switch w.Problem {
		case diag.LowESS, Unfinished:
		case Improper, diag.NoDraws:
			return math.Inf(1) // its warning is the one that matters
		case MissedMass:
			merit /= 100
		default:
			merit /= 2
		}
	}
	return merit
}
