package infer

import (
	"context"
	"math"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/internal/base/fault"
	"github.com/metappl/metappl/internal/lang/expr"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// ErrUnreliable means that no method's answer passed its checks. The error says
// what to change in the model.
var ErrUnreliable = errors.New("the posterior is unreliable")

// Config configures Posterior. The zero value works.
type Config struct {
	// MinESS is the effective sample size that an answer needs. The default is
	// 1,000.
	MinESS float64
	// Network, if set, is tried first. An Amortiser starts the adaptive mixture.
	Network Network
	// MaxMemory caps the draws of each attempt, in bytes. The default is 4 GiB.
	MaxMemory int64
	// TimeLimit, if positive, is a deadline for the call, or in Posteriors for each data set.
	TimeLimit time.Duration
	// Seed fixes the result, for any number of workers.
	Seed uint64
	// Workers is the most goroutines to use. The default is one per core.
	Workers int
	// Progress, if set, is told of each attempt as it ends.
	Progress func(Attempt)
}

// Method names a way of drawing from a posterior.
type Method string

// The methods that Posterior tries.
const (
	ByExact    Method = "exact"                // independent draws from a posterior that algebra gives
	ByNetwork  Method = "network"              // importance sampling from a network's proposal
	ByPrior    Method = "likelihood weighting" // importance sampling from the prior
	ByFit      Method = "fitted proposal"      // importance sampling from a mixture adapted from the modes
	ByNUTS     Method = "NUTS"                 // sampler.NUTS
	ByTempered Method = "tempered SMC"         // independent runs of sampler.Tempered
	BySMC      Method = "SMC"                  // independent runs of sampler.SMC
	ByMH       Method = "MH"                   // sampler.MH
)

// The problems that Posterior adds to those of diag.Check.
const (
	// MissedMass means that an independent search found posterior mass that
	// the draws lack, or could not rule that out.
	MissedMass diag.Problem = "missed_mass"
	// RunsDisagree means that independent SMC runs gave different answers.
	RunsDisagree diag.Problem = "runs_disagree"
	// Improper means that the posterior has infinite mass.
	Improper diag.Problem = "improper"
	// Unfinished means that the context ended before the draws had passed.
	Unfinished diag.Problem = "unfinished"
)

// Attempt records one method's try.
type Attempt struct {
	Method Method `json:"method"`
	// Rejected says why the method gave no answer that passed. It is empty for
	// the attempt that did.
	Rejected string `json:"rejected,omitempty"`
	// Elapsed includes the checks.
	Elapsed time.Duration `json:"elapsed_ns"`
}

// String returns the method and its outcome.
func (a Attempt) String() string {
	if a.Rejected == "" {
		return string(a.Method) + ": passed"
	}
	return string(a.Method) + ": " + a.Rejected
}

// Result is Posterior's answer.
type Result struct {
	// Draws is never nil. Its LogEvidence is there unless the method is NUTS
	// or MH.
	Draws *sampler.Draws
	// Method made the draws.
	Method Method
	// Report summarises the draws. It is OK just when Posterior's error is nil.
	Report diag.Report
	// Attempts lists what was tried, in order.
	Attempts []Attempt
}

// LogEvidence returns the estimate of the log marginal likelihood, and whether
// the method makes one.
func (r *Result) LogEvidence() (float64, bool) {
	if r == nil || r.Draws == nil {
		return 0, false
	}
	return r.Draws.LogEvidence()
}

// String returns the method and the report's table.
func (r *Result) String() string {
	if r == nil {
		return "no draws"
	}
	return string(r.Method) + ": " + r.Report.String()
}

// Posterior tries the cheapest method first, checks the answer, and moves on until
// one passes: it must have cfg.MinESS effective samples, raise no warning in
// diag.Check, and hold all the mass that an independent search for modes finds.
// docs/methods.md gives the order, and what that search can miss.
//
// If nothing passes the error is an ErrUnreliable, and if ctx ends it is the
// context's. Either way the result holds the best draws so far, and is nil only
// if no method made any.
func Posterior(ctx context.Context, model ppl.Model, cfg Config) (_ *Result, err error) {
	defer fault.Recover(&err)
	switch {
	case model == nil:
		return nil, fault.Errorf(fault.ErrModel, "the model is nil")
	case !(cfg.MinESS >= 0 && cfg.MinESS < math.MaxInt32):
		return nil, errors.Errorf("MinESS is %v, and must be between 0 and %d", cfg.MinESS, math.MaxInt32)
	case cfg.MinESS == 0:
		cfg.MinESS = 1000
	}
	if cfg.TimeLimit > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, cfg.TimeLimit)
		defer cancel()
	}
	l := &ladder{ctx: ctx, cfg: cfg, model: model}
	if e, ok := model.(*ppl.Expr); ok {
		if p, err := (*expr.Code)(e).Unroll(ctx); err == nil {
			l.model = (*ppl.Program)(p)
		}
	}
	if p, ok := l.model.(*ppl.Program); ok {
		if l.scout, err = newScout(l, p); err != nil {
			return nil, err
		}
		l.climbProgram()
	} else {
		l.climbGeneral()
	}
	return l.result()
}
