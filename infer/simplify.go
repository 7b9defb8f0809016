package infer

import (
	"cmp"
	"context"
	"fmt"
	"math"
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
	p, ok := model.(*ppl.Program)
	if !ok || ctx.Err() != nil {
		return solve(ctx, model, cfg)
	}
	g, err := (*program.Program)(p).Graph()
	if err != nil {
		return nil, err
	}
	r := nestedFirst(ctx, g, cfg)
	if r == nil {
		return byAlgebra(ctx, p, g, cfg, nil)
	} else if r.best.passed() || r.best != nil && ctx.Err() != nil {
		return r.result()
	}
	return byAlgebra(ctx, p, g, cfg, r.attempts)
}

// byAlgebra is simplified for a program with its graph, after some attempts.
func byAlgebra(ctx context.Context, p *ppl.Program, g *ir.Graph, cfg Config, attempts []Attempt) (*Result, error) {
	start := time.Now()
	form, err := simplify.Of(ctx, g)
	if err != nil {
		return lastResort(ctx, p, cfg, err)
	}
	if form.Program == g && !form.Reduced() {
		return solveAfter(ctx, p, cfg, attempts)
	}
	s := &simplification{ctx: ctx, cfg: cfg, form: form, start: start, attempts: attempts}
	// A network gets the program as it was written. An amortiser reads that, and proposes for each part.
	s.cfg.written = g
	if _, amortised := cfg.Network.(*Amortiser); cfg.Network != nil && !amortised {
		r, _ := newRun(ctx, p, cfg) // p is bound
		r.take(weighNetwork)
		if r.best.passed() || ctx.Err() != nil {
			return r.result()
		}
		s.attempts, s.cfg.Network = append(s.attempts, r.attempts...), nil
	}
	if form.Reduced() {
		result, err := s.result()
		if result == nil && ctx.Err() != nil {
			return lastResort(ctx, programOf(form.Program), cfg, err)
		}
		if !errors.Is(err, simplify.ErrOverflow) {
			return result, err
		}
	}
	return solveAfter(ctx, programOf(form.Program), s.cfg, s.attempts)
}

// solveAfter is solve for a model on which some attempts have been made.
func solveAfter(ctx context.Context, model ppl.Model, cfg Config, earlier []Attempt) (*Result, error) {
	result, err := solve(ctx, model, cfg)
	if result != nil {
		result.Attempts = append(earlier, result.Attempts...)
	}
	return result, err
}

// nestedFirst tries nesting on a hierarchy of many normal effects, and returns nil for any other program. Nesting integrates
// them out exactly too, and its numerical factor is several times quicker to make and to run than the algebra's formula.
func nestedFirst(ctx context.Context, g *ir.Graph, cfg Config) *run {
	if cfg.Network != nil || g.Latents <= limits.fewLatents {
		return nil
	}
	groups := simplify.NormalGroups(g)
	if groups == nil {
		return nil
	}
	r, _ := newRun(ctx, programOf(groups), cfg) // it is bound
	r.take(weighNested)
	return r
}

// grace is how long after a deadline the first draws may still be made.
const grace = 30 * time.Millisecond

// lastResort returns a quick approximation to the whole program if its deadline has passed before each part
// had draws, and otherwise just the error.
func lastResort(ctx context.Context, p *ppl.Program, cfg Config, stopped error) (*Result, error) {
	if !errors.Is(stopped, context.DeadlineExceeded) {
		return nil, stopped
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), grace)
	defer cancel()
	cfg.Network = nil
	result, _ := solve(ctx, p, cfg)
	if result == nil {
		return nil, stopped
	}
	const message = "Time ran out before the simplified model was sampled."
	result.Report.Warnings = append(result.Report.Warnings, diag.Warning{Problem: diag.Unfinished, Message: message})
	return result, fmt.Errorf("%w: allow more time. %s", context.DeadlineExceeded, message)
}

func programOf(g *ir.Graph) *ppl.Program { return (*ppl.Program)(program.FromGraph(g)) }

// simplification gathers the answers for the parts of one program.
type simplification struct {
	ctx   context.Context
	cfg   Config
	form  *simplify.Form
	start time.Time

	attempts []Attempt
	// solved holds each answer of the later stages, without its draws.
	solved []verdict
}

type verdict struct {
	method      Method
	hasEvidence bool
	rHat        float64
	stats       sampler.Stats
	warnings    []diag.Warning
	err         error
}

// result returns draws of the whole program. Their verdict is that of the parts, since the rest is exact.
func (s *simplification) result() (*Result, error) {
	job := simplify.Job{Solve: s.solve, MinESS: s.cfg.MinESS, Seed: s.cfg.Seed, Workers: s.cfg.Workers, MaxMemory: s.cfg.MaxMemory}
	sample, err := s.form.Sample(s.ctx, job)
	if err != nil {
		return nil, err
	}
	all := s.combine(sample.Sources)
	if all.method == ByExact && !s.form.AllExact() {
		all.method = ByDirect
	}
	if len(sample.Sources) == 0 {
		s.record(Attempt{Method: all.method, Elapsed: time.Since(s.start)})
	}
	worth := 0.0
	if len(sample.Sources) > 1 { // all but one were resampled
		worth = sample.ESS
	}
	draws := table.Draws(programOf(s.form.Program), table.Table{
		Columns: sample.Latents, Rows: sample.Len, LogWeights: sample.LogWeights, Chains: sample.Chains, Worth: worth,
		LogEvidence: sample.LogEvidence, Stats: table.Stats(all.stats), Exact: s.form.Marginals(), Logs: sample.Logs,
	}, s.cfg.MaxMemory).(*sampler.Draws)
	report := summary(s.ctx, draws)
	if sample.Unreached != nil {
		message := fmt.Sprintf("In one state of the discrete latents no possible run was found, so its mass is not known: %v. "+
			"Rule that state out in its prior, or give the observation wider support.", sample.Unreached)
		all.warnings = append(all.warnings, diag.Warning{Problem: MissedMass, Message: message})
		all.err = cmp.Or[error](all.err, unreliable{errors.New(message)})
	}
	if sample.Unfinished || report.Has(diag.Unfinished) {
		const message = "Time ran out before all of the model was sampled and summarised."
		all.warnings = append(all.warnings, diag.Warning{Problem: diag.Unfinished, Message: message})
		all.err = fmt.Errorf("%w: allow more time or lower MinESS. %s", s.ctx.Err(), message)
	}
	report.ESS, report.Warnings = sample.ESS, all.warnings
	if all.rHat > 0 {
		report.RHat = all.rHat
	}
	for k, v := range report.Variables {
		if own, err := draws.Var(v.Name); err == nil && own.Exact() {
			report.Variables[k].MCSE = 0
		}
	}
	return &Result{Draws: draws, Method: all.method, Report: report, Attempts: s.attempts}, all.err
}

// combine returns the verdict on some answers together. Its method is that of the first that needed
// a sampler, or of one without evidence.
func (s *simplification) combine(sources []int) verdict {
	all := verdict{method: ByExact}
	for k, source := range sources {
		v := s.solved[source]
		if all.method == ByExact || all.method == ByDirect || !v.hasEvidence {
			all.method = v.method
		}
		// The context's error outranks a verdict.
		if v.err != nil && (all.err == nil || errors.Is(v.err, s.ctx.Err())) {
			all.err = v.err
		}
		if v.rHat > all.rHat {
			all.rHat = v.rHat
		}
		// A thousand parts with one fault need one warning.
		earlier := diag.Report{Warnings: all.warnings}
		for _, w := range v.warnings {
			if !earlier.Has(w.Problem) {
				all.warnings = append(all.warnings, w)
			}
		}
		if k == 0 {
			all.stats = v.stats
			continue
		}
		all.stats.Resamples = 0
		all.stats.Invalid += v.stats.Invalid
		all.stats.Divergences += v.stats.Divergences
		all.stats.MaxDepthHits += v.stats.MaxDepthHits
		all.stats.Gradients += v.stats.Gradients
	}
	return all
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
	sample := &simplify.Sample{Len: d.Len(), LogWeights: d.LogWeights(), Chains: d.Chains(), ESS: result.Report.ESS}
	logEvidence, hasEvidence := d.LogEvidence()
	if !hasEvidence {
		logEvidence = math.NaN()
	}
	sample.LogEvidence = logEvidence
	sample.Sources, sample.Flagged = []int{len(s.solved)}, err != nil
	s.solved = append(s.solved, verdict{result.Method, hasEvidence, result.Report.RHat, d.Stats(), result.Report.Warnings, err})
	for _, name := range p.Graph.LatentNames() {
		v, err := d.Var(name)
		if err != nil {
			return nil, err
		}
		sample.Latents = append(sample.Latents, v.Values())
	}
	table.Tidy(sample.Latents, sample.LogWeights)
	return sample, nil
}
