package infer

import (
	"cmp"
	"context"
	"math"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/expr"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// ErrUnreliable means that no method's answer passed its checks. The error says
// what to change in the model.
var ErrUnreliable = errors.New("the posterior is unreliable")

// Config configures Posterior. The zero value works.
type Config struct {
	// MinESS is the effective sample size that an answer needs. The default is
	// 1,000, or 400 with MaxMCSE.
	MinESS float64
	// MaxMCSE, if set, gives the greatest Monte Carlo standard error that the mean of each
	// named variable may have, in its own units. The name of an array stands for its elements.
	// The answer gets as many draws as that takes.
	MaxMCSE map[string]float64
	// From, if set, holds earlier draws of the same model on any data, fresh or read from a
	// file. They start the search and the proposal. The checks are the same, and a poor start
	// is dropped.
	From *sampler.Draws
	// Network, if set, is tried first. An Amortiser starts the adaptive mixture.
	Network Network
	// Refiner refits the adaptive mixture. The default is DefaultRefiner(), and new(Refiner) is none.
	Refiner *Refiner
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

	// written is the program of which the model is a simplified part, or nil. An Amortiser reads it.
	written *ir.Graph
	earlier *earlier // From, if the model has a graph
}

// Method names a way of drawing from a posterior.
type Method string

// The methods that Posterior tries.
const (
	ByExact    Method = "exact"                // algebra gives each latent's mean and sd, and independent draws
	ByDirect   Method = "direct sampling"      // the same draws and evidence, but some latents are known only by the draws
	ByNetwork  Method = "network"              // importance sampling from a network's proposal
	ByPrior    Method = "likelihood weighting" // importance sampling from the prior
	ByFit      Method = "fitted proposal"      // importance sampling from a mixture adapted from the modes
	ByNested   Method = "nested Laplace"       // the same over a few latents, with many more approximated given those
	ByWidened  Method = "widened prior"        // importance sampling from the prior with its rare values made likelier
	ByNUTS     Method = "NUTS"                 // sampler.NUTS
	ByTempered Method = "tempered SMC"         // independent runs of tempered SMC, from the prior or from that mixture
	BySMC      Method = "SMC"                  // independent runs of sampler.SMC
	ByMH       Method = "MH"                   // sampler.MH
	// ByApproximation never passes. It labels the draws of a normal approximation, which are all
	// that there is if time runs out early or the posterior is improper.
	ByApproximation Method = "approximation"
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
	// Wall means that the posterior goes on where rounding, or the failure of a differential
	// equation's solver, has made its density zero.
	Wall diag.Problem = "wall"
	// SeveralModes, Funnel and NotIdentified are the likely causes of other problems.
	SeveralModes  diag.Problem = "several_modes"
	Funnel        diag.Problem = "funnel"
	NotIdentified diag.Problem = "not_identified"
	// Unfinished means that the context ended before the draws had passed.
	Unfinished diag.Problem = "unfinished"
)

// Attempt records one method's try.
type Attempt struct {
	Method Method `json:"method"`
	// Noncentred means that the method ran on the model with each latent whose scale depends on
	// others written as its location plus its scale times a standard latent.
	Noncentred bool `json:"noncentred,omitempty"`
	// Whitened means that chains ran in the space that the nested Laplace approximation whitens.
	Whitened bool `json:"whitened,omitempty"`
	// Updated means that the method's proposal was fitted to Config.From.
	Updated bool `json:"updated,omitempty"`
	// Refined counts the refits of its proposal by Config.Refiner.
	Refined int `json:"refined,omitempty"`
	// Rejected says why the method gave no answer that passed. It is empty for
	// the attempt that did.
	Rejected string `json:"rejected,omitempty"`
	// Elapsed includes the checks.
	Elapsed time.Duration `json:"elapsed_ns"`
}

// String returns the method and its outcome.
func (a Attempt) String() string {
	method := string(a.Method)
	if a.Noncentred {
		method += ", non-centred"
	}
	if a.Whitened {
		method += ", whitened"
	}
	if a.Updated {
		method += ", from earlier draws"
	}
	if a.Refined > 0 {
		method += ", refitted by the refiner"
	}
	return method + ": " + cmp.Or(a.Rejected, "passed")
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

// Posterior simplifies the model exactly, approximates what is left, corrects that by weights,
// chains or tempering, and checks the answer. To pass, it must have cfg.MinESS effective samples,
// raise no warning in diag.Check, and hold all the mass that an independent search finds.
// docs/methods.md gives the plan, and what that search can miss.
//
// If nothing passes the error is an ErrUnreliable, and if ctx ends it is the context's. Either way
// the result holds the best draws so far, and is nil only if no method made any. A model or a
// MinESS that is too large for the memory gets a ppl.ErrLimit at once.
func Posterior(ctx context.Context, model ppl.Model, cfg Config) (_ *Result, err error) {
	defer fault.Recover(&err)
	switch {
	case model == nil:
		return nil, fault.Errorf(fault.ErrModel, "the model is nil")
	case !(cfg.MinESS >= 0 && cfg.MinESS < math.MaxInt32):
		return nil, errors.Errorf("MinESS is %v, and must be between 0 and %d", cfg.MinESS, math.MaxInt32)
	case cfg.MinESS == 0 && len(cfg.MaxMCSE) > 0:
		cfg.MinESS = pilotESS
	case cfg.MinESS == 0:
		cfg.MinESS = 1000
	}
	for name, goal := range cfg.MaxMCSE {
		if !(goal > 0) {
			return nil, errors.Errorf("MaxMCSE is %v for %s, and must be positive", goal, name)
		}
	}
	if cfg.TimeLimit > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, cfg.TimeLimit)
		defer cancel()
	}
	if e, ok := model.(*ppl.Expr); ok {
		if p, err := (*expr.Code)(e).Unroll(ctx); err == nil {
			model = (*ppl.Program)(p)
		}
	}
	return toPrecision(ctx, model, cfg)
}

// attempt is Posterior for one MinESS. cfg has its defaults.
func attempt(ctx context.Context, model ppl.Model, cfg Config) (*Result, error) {
	latents := 0
	if p, ok := model.(*ppl.Program); ok {
		g, err := (*program.Program)(p).Graph()
		if err != nil {
			return nil, err
		}
		latents, cfg.earlier = g.Latents, newEarlier(cfg.From, g)
	}
	if err := cfg.afford(latents, int(cfg.MinESS)); err != nil {
		return nil, errors.Wrapf(err, "MinESS is %.0f and the model has %d latents", cfg.MinESS, latents)
	}
	return simplified(ctx, model, cfg)
}

// afford returns an ErrLimit unless there is room for so many draws. MaxMemory is for the draws
// alone. Making and checking them takes more, which must fit in that or in its default.
func (cfg *Config) afford(latents, draws int) error {
	const copies, workColumns = 3, 16
	if err := limit.Memory(latents+1, draws, cfg.MaxMemory); err != nil {
		return err
	}
	return limit.Memory(copies*latents+workColumns, draws, max(cfg.MaxMemory, limit.MemoryOrDefault(0)))
}
