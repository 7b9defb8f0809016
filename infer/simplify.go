package infer

import (
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/method/simplify"
	"github.com/metappl/metappl/internal/method/table"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// simplified is Posterior's first stage. It has the later ones solve what algebra leaves of a
// program, and draws the rest given that. cfg has its defaults.
func simplified(ctx context.Context, model ppl.Model, cfg Config) (*Result, error) {
	start := time.Now()
	p, ok := model.(*ppl.Program)
	if !ok || ctx.Err() != nil {
		return solve(ctx, model, cfg)
	}
	g, err := (*program.Program)(p).Graph()
	if err != nil {
		return nil, err
	}
	form, err := simplify.Of(ctx, g)
	if err != nil && ctx.Err() == nil {
		return nil, err
	}
	if err != nil || form.Program == g && !form.Reduced() {
		return solve(ctx, model, cfg)
	}
	s := &simplification{ctx: ctx, cfg: cfg, form: form, start: start}
	// A network gets the program as it was written. An amortiser reads that, and proposes for each part.
	s.cfg.written = g
	if _, amortised := cfg.Network.(*Amortiser); cfg.Network != nil && !amortised {
		r, _ := newRun(ctx, p, cfg) // p is bound
		r.take(weighNetwork)
		if r.best.passed() || ctx.Err() != nil {
			return r.result()
		}
		s.attempts, s.cfg.Network = r.attempts, nil
	}
	if form.Reduced() {
		result, err := s.result()
		if !errors.Is(err, simplify.ErrOverflow) {
			return result, err
		}
	}
	result, err := solve(ctx, programOf(form.Program), s.cfg)
	if result != nil {
		result.Attempts = append(s.attempts, result.Attempts...)
	}
	return result, err
}

func programOf(g *ir.Graph) *ppl.Program { return (*ppl.Program)(program.FromGraph(g)) }

// simplification gathers the answers for the parts of one program.
type simplification struct {
	ctx   context.Context
	cfg   Config
	form  *simplify.Form
	start time.Time

	attempts []Attempt
	// The verdicts and counts of the parts so far. method is that of the first, or of one without evidence.
	parts    int
	method   Method
	rHat     float64
	stats    table.Stats
	warnings []diag.Warning
	failure  error
}

// result returns draws of the whole program. Their verdict is that of the parts, since the rest is exact.
func (s *simplification) result() (*Result, error) {
	job := simplify.Job{Solve: s.solve, MinESS: s.cfg.MinESS, Seed: s.cfg.Seed, Workers: s.cfg.Workers, MaxMemory: s.cfg.MaxMemory}
	sample, err := s.form.Sample(s.ctx, job)
	if err != nil {
		return nil, err
	}
	if s.parts == 0 {
		s.method = ByExact
		s.record(Attempt{Method: ByExact, Elapsed: time.Since(s.start)})
	} else if s.parts > 1 {
		s.stats.Resamples = 0
	}
	draws := table.Draws(programOf(s.form.Program), table.Table{
		Columns: sample.Latents, Rows: sample.Len, LogWeights: sample.LogWeights, Chains: sample.Chains,
		LogEvidence: sample.LogEvidence, Stats: s.stats, Exact: s.form.Marginals(),
	}, s.cfg.MaxMemory).(*sampler.Draws)
	report := summary(s.ctx, draws)
	unfinished := report.Has(diag.Unfinished)
	report.Warnings = append(s.warnings, slices.DeleteFunc(report.Warnings, func(w diag.Warning) bool { return w.Problem != diag.Unfinished })...)
	if report.ESS = sample.ESS; s.rHat > 0 {
		report.RHat = s.rHat
	}
	for k, v := range report.Variables {
		if own, err := draws.Var(v.Name); err == nil && own.Exact() {
			report.Variables[k].MCSE = 0
		}
	}
	if unfinished && s.failure == nil {
		s.failure = fmt.Errorf("%w: time ran out before the draws were summarised", s.ctx.Err())
	}
	return &Result{Draws: draws, Method: s.method, Report: report, Attempts: s.attempts}, s.failure
}

// summary checks draws, and if they are few does so even once ctx has ended.
func summary(ctx context.Context, d *sampler.Draws) diag.Report {
	const quickly = 250_000 // values, which take some tens of milliseconds at most
	if d.Len()*len(d.Latents()) <= quickly {
		ctx = context.WithoutCancel(ctx)
	}
	return diag.CheckContext(ctx, d)
}

func (s *simplification) record(attempt Attempt) {
	s.attempts = append(s.attempts, attempt)
	if s.cfg.Progress != nil {
		s.cfg.Progress(attempt)
	}
}

// solve returns the best draws of a part, and keeps their verdict. Its error means that there are none.
func (s *simplification) solve(p simplify.Problem) (*simplify.Sample, error) {
	cfg := s.cfg
	cfg.MinESS, cfg.Seed, cfg.Progress = p.MinESS, p.Seed, s.record
	var result *Result
	var err error
	if p.Selection != nil {
		result, err = collapsedGibbs(s.ctx, p, cfg)
	} else {
		result, err = solve(s.ctx, programOf(p.Graph), cfg)
	}
	if result == nil {
		return nil, err
	}
	d := result.Draws
	sample := &simplify.Sample{Len: d.Len(), LogWeights: d.LogWeights(), Chains: d.Chains(), ESS: result.Report.ESS, LogEvidence: math.NaN()}
	logEvidence, hasEvidence := d.LogEvidence()
	if hasEvidence {
		sample.LogEvidence = logEvidence
	}
	if s.parts++; s.parts == 1 || !hasEvidence || s.method == ByExact {
		s.method = result.Method
	}
	s.keep(result, err)
	for _, name := range p.Graph.LatentNames() {
		v, err := d.Var(name)
		if err != nil {
			return nil, err
		}
		sample.Latents = append(sample.Latents, v.Values())
	}
	return sample, nil
}

func (s *simplification) keep(result *Result, err error) {
	// The context's error outranks a verdict.
	if err != nil && (s.failure == nil || s.ctx.Err() != nil && !errors.Is(s.failure, s.ctx.Err())) {
		s.failure = err
	}
	for _, w := range result.Report.Warnings {
		// A thousand parts with one fault need one warning.
		if s.parts == 1 || !slices.ContainsFunc(s.warnings, func(old diag.Warning) bool { return old.Problem == w.Problem }) {
			s.warnings = append(s.warnings, w)
		}
	}
	if result.Report.RHat > s.rHat {
		s.rHat = result.Report.RHat
	}
	own := table.Stats(result.Draws.Stats())
	if s.parts == 1 {
		s.stats = own
		return
	}
	s.stats.Invalid += own.Invalid
	s.stats.Divergences += own.Divergences
	s.stats.MaxDepthHits += own.MaxDepthHits
	s.stats.Gradients += own.Gradients
}
