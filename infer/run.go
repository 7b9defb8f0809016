package infer

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/internal/method/fit"
	"github.com/metappl/metappl/internal/method/meanfield"
	"github.com/metappl/metappl/internal/method/nested"
	"github.com/metappl/metappl/internal/method/table"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// run carries out the plan for one model.
type run struct {
	ctx   context.Context
	cfg   Config
	model ppl.Model
	facts facts
	// program and graph are nil unless the model is a Program.
	program *ppl.Program
	graph   *ir.Graph

	// What the steps have learned, for the later ones. Each is nil until then.
	meanField *meanfield.Normal
	survey    *fit.Survey
	mixture   *adapt.Mixture // the last one that made a fair proposal
	nested    *nested.Sampler
	// unlisted and widened are the independent samples that answers are compared with.
	unlisted, widened *reference
	// chains holds the latest Markov chains, which show the causes of a failure best.
	chains *sampler.Draws
	// noncentred is the run on the model in that form.
	noncentred *run

	// updated means that the present step started from Config.From.
	updated bool
	// refined counts the present step's refits by the Refiner.
	refined int

	streams  int
	taken    []step
	attempts []Attempt
	best     *answer
	// failure is the error that best explains a lack of draws. fatal is one that another step would
	// only repeat.
	failure, fatal error
}

func newRun(ctx context.Context, model ppl.Model, cfg Config) (_ *run, err error) {
	r := &run{ctx: ctx, cfg: cfg, model: model}
	if p, ok := model.(*ppl.Program); ok {
		r.graph, err = (*program.Program)(p).Graph()
		if err != nil {
			return nil, err
		}
		r.program, r.facts = p, factsOf(r.graph)
		r.facts.network = cfg.Network != nil
	}
	return r, nil
}

// solve approximates, corrects and checks a model's posterior. cfg has its defaults.
func solve(ctx context.Context, model ppl.Model, cfg Config) (*Result, error) {
	r, err := newRun(ctx, model, cfg)
	if err != nil {
		return nil, err
	}
	r.follow()
	return r.result()
}

// follow takes the steps of the plan until no further one could change the outcome.
func (r *run) follow() {
	for r.fatal == nil && r.ctx.Err() == nil && !r.best.passed() && !r.best.modelAtFault() {
		steps := plan(r.facts)
		next := slices.IndexFunc(steps, func(s step) bool { return !slices.Contains(r.taken, s) })
		if next < 0 {
			return
		}
		r.take(steps[next])
	}
}

// do takes a step, which may give an answer, an error, both or neither. method is empty if the step
// is not an attempt of its own.
func (r *run) do(s step) (method Method, a *answer, err error) {
	defer fault.Recover(&err)
	var take func() (*answer, error)
	switch s {
	case fitMeanField:
		take = r.fitMeanField
	case chooseForm:
		take = r.chooseForm
	case searchModes:
		take = r.searchModes
	case weighNetwork:
		method, take = ByNetwork, r.weighNetwork
	case weighPretrained:
		method, take = ByNetwork, r.weighPretrained
	case weighPrior:
		method, take = ByPrior, r.weighPrior
	case weighWidened:
		method, take = ByWidened, r.weighWidened
	case weighMixture:
		method, take = ByFit, r.weighMixture
	case weighNested:
		method, take = ByNested, r.weighNested
	case runWhitened:
		method, take = ByNUTS, r.runWhitened
	case runNUTS:
		method, take = ByNUTS, r.runNUTS
	case runMH:
		method, take = ByMH, r.runMH
	case runTempering:
		method, take = ByTempered, r.runTempering
	case runSMC:
		method, take = BySMC, r.runSMC
	case runNoncentred:
		take = r.runNoncentred
	}
	a, err = take()
	return method, a, err
}

// take does a step, and records what came of it.
func (r *run) take(s step) {
	start := time.Now()
	r.taken, r.updated, r.refined = append(r.taken, s), false, 0
	method, a, err := r.do(s)
	attempt := Attempt{Method: method, Updated: r.updated, Refined: r.refined, Whitened: s == runWhitened}
	if a != nil {
		if a.method == "" {
			a.method = method
		}
		if err != nil && len(a.report.Warnings) == 0 {
			a.warn(Unfinished, "The draws were not fully checked: %v.", err)
		}
		if r.best == nil || a.passed() || a.merit() > r.best.merit() {
			r.best = a
		}
		attempt.Method = a.method
		if !a.passed() {
			attempt.Rejected = a.report.Warnings[0].Message
		}
	}
	if err != nil {
		attempt.Rejected = err.Error()
		// A faulty network is no reason to give up on the model.
		if method != ByNetwork {
			r.blameModel(err, s)
		}
	}
	if attempt.Method != "" && s != runNoncentred && (a != nil || err != nil) {
		attempt.Elapsed = time.Since(start)
		r.record(attempt)
	}
}

func (r *run) record(attempt Attempt) {
	r.attempts = append(r.attempts, attempt)
	if r.cfg.Progress != nil {
		r.cfg.Progress(attempt)
	}
}

// blameModel keeps a step's error if it is fatal, or explains more than the last did.
func (r *run) blameModel(err error, s step) {
	// A run of an Expr or Func that goes wrong, or passes a limit under the prior, would do so under
	// any method. One that goes wrong only where the prior is widened proves nothing.
	broken := errors.Is(err, fault.ErrModel) && !errors.Is(err, fault.ErrImproper) || errors.Is(err,
		fault.ErrLimit) && r.best == nil
	switch {
	case s == weighWidened:
	case !r.facts.program && broken, errors.Is(err, fault.ErrPanic), errors.Is(err, fault.ErrData):
		r.fatal = err
	case !errors.Is(r.failure, sampler.ErrZeroWeight):
		r.failure = err
	}
}

// seed returns a fresh seed for each use of randomness.
func (r *run) seed() uint64 {
	r.streams++
	return par.Split(r.cfg.Seed, r.streams)
}

// need returns the effective sample size to aim for. Fewer than this say too little of themselves to be checked.
func (r *run) need() float64 {
	const least = 100
	return max(r.cfg.MinESS, least)
}

// draws returns nil if t has no rows.
func (r *run) draws(t table.Table) *sampler.Draws {
	return table.Draws(r.model, t, r.cfg.MaxMemory).(*sampler.Draws)
}

func (r *run) result() (*Result, error) {
	stopped := r.ctx.Err()
	switch {
	case r.best.passed():
		return r.best.result(r.attempts), nil
	case r.fatal != nil:
		return nil, r.fatal
	}
	if a := r.uncorrected(); a != nil {
		r.best = a
	}
	switch {
	case r.best == nil && stopped != nil:
		return nil, errors.Wrap(stopped, "no method had made any draws")
	case r.best == nil && errors.Is(r.failure, fault.ErrLimit):
		return nil, r.failure
	case r.best == nil:
		return nil, unreliable{r.failure}
	}
	a := r.best
	a.summarise(r.ctx)
	if stopped == nil {
		r.advise(a)
	}
	var advice []string
	for _, w := range a.report.Warnings {
		advice = append(advice, w.Message)
	}
	summary := fmt.Sprintf("the best draws are by %s. %s", a.method, strings.Join(advice, " "))
	if stopped != nil {
		return a.result(r.attempts), fmt.Errorf("%w: allow more time, lower MinESS or simplify the model; %s", stopped, summary)
	}
	return a.result(r.attempts), unreliable{errors.New(summary)}
}

// unreliable is an ErrUnreliable that keeps its cause.
type unreliable struct{ cause error }

func (e unreliable) Error() string   { return fmt.Sprintf("%v: %v", ErrUnreliable, e.cause) }
func (e unreliable) Unwrap() []error { return []error{ErrUnreliable, e.cause} }
