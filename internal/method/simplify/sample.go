package simplify

import (
	"cmp"
	"context"
	"maps"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/method/selection"
	"github.com/metappl/metappl/internal/running/vec"
)

// Sample is draws from the posterior of a graph.
type Sample struct {
	Len int
	// Latents has a column for each slot.
	Latents [][]float64
	// Logs holds, by slot, the logs of some latents whose draws may have underflowed.
	Logs map[int32][]float64
	// LogWeights is nil for equal weights.
	LogWeights []float64
	// Chains is the number of Markov chains laid end to end, or 0.
	Chains int
	// ESS is the effective sample size.
	ESS float64
	// LogEvidence is NaN if the method gives none.
	LogEvidence float64

	// Sources holds the numbers that Job.Solve gave to the samples on which this one rests. Flagged
	// says that one of them failed its checks, and Unfinished that time ran out between them.
	Sources             []int
	Flagged, Unfinished bool
	// Unreached, if set, is the error of a case that has no draws, though nothing shows it to be impossible.
	Unreached error
}

func (s *Sample) absorb(other *Sample) {
	s.Unreached = cmp.Or(s.Unreached, other.Unreached)
	s.Sources = append(s.Sources, other.Sources...)
	s.Flagged, s.Unfinished = s.Flagged || other.Flagged, s.Unfinished || other.Unfinished
}

// Problem is a graph whose posterior is needed.
type Problem struct {
	Graph *ir.Graph
	// Selection, if set, is a Gibbs sampler for the graph's slots, which suits it better than
	// a general method does.
	Selection *selection.Model
	MinESS    float64
	Seed      uint64
}

// Job asks for draws from a whole program.
type Job struct {
	// Solve samples what the passes have left. Its error ends the job, except that a case
	// of which no run has weight is left out, and reported as Unreached.
	Solve     func(Problem) (*Sample, error)
	MinESS    float64
	Seed      uint64
	Workers   int
	MaxMemory int64
}

// Sample returns draws of all the latents of a reduced form's Program.
//
// The draws of what was solved exactly are made even if ctx has ended, so that the best
// that Solve could do in the time is not lost.
func (f *Form) Sample(ctx context.Context, job Job) (*Sample, error) {
	s := sampling{ctx: ctx, job: job, latents: f.Program.Latents}
	d, err := s.plan(f.plan, job.MinESS, job.Seed)
	if err != nil {
		return nil, err
	}
	if d.LogWeights != nil && !math.IsNaN(d.LogEvidence) {
		// As with any other weighted draws, the mean weight is the evidence.
		vec.Add(d.LogWeights, d.LogWeights, []float64{d.LogEvidence + math.Log(float64(d.Len)) - logSum(d.LogWeights)})
	}
	d.Logs = map[int32][]float64{}
	for v, log := range f.logs {
		d.Logs[int32(v)] = d.columns[log]
	}
	return d.bySlot(s.latents), nil
}

func (d *draws) bySlot(slots int) *Sample {
	d.Latents = make([][]float64, slots)
	for slot := range d.Latents {
		d.Latents[slot] = d.columns[variable(slot)]
	}
	return &d.Sample
}

// draws is a Sample whose columns are kept by variable.
type draws struct {
	Sample
	columns map[variable][]float64
}

func newDraws(s *Sample, vars []variable) *draws {
	d := &draws{*s, map[variable][]float64{}}
	for slot, v := range vars {
		d.columns[v] = s.Latents[slot]
	}
	return d
}

// sampling is one Job at work.
type sampling struct {
	ctx     context.Context
	job     Job
	latents int
}

// The draws of the largest part keep their weights or chains, and the others are resampled
// to match. That adds the two variances, so each is asked for more: 1/1.35 + 1/4 < 1.
const (
	largestPartESS = 1.35
	otherPartESS   = 4
)

// leastExactDraws is the fewest draws of a program that needs no sampler.
const leastExactDraws = 100

func (s *sampling) plan(p *plan, minESS float64, seed uint64) (*draws, error) {
	defensive := p.defended()
	if defensive > 0 {
		minESS /= 1 - defensiveShare
	}
	count := max(math.Ceil(minESS), leastExactDraws)
	d := newDraws(&Sample{Len: int(count), ESS: count}, nil)
	parts := slices.Clone(p.parts)
	slices.SortStableFunc(parts, func(a, b *part) int { return len(b.vars) - len(a.vars) })
	least := math.Inf(1)
	for k, part := range parts {
		need := minESS
		if k > 0 {
			need *= otherPartESS
		} else if len(parts) > 1 {
			need *= largestPartESS
		}
		own, err := s.part(part, need, par.Split(seed, 2+k))
		switch {
		case err != nil:
			return nil, err
		case k == 0:
			d = own
		default:
			if d.Chains > 0 {
				defensive = 0
			}
			columns, logWeights := own.resampled(d.Len, defensive, par.Rand(par.Split(seed, 1), k))
			maps.Copy(d.columns, columns)
			d.reweigh(logWeights)
			d.absorb(&own.Sample)
			d.LogEvidence, least = d.LogEvidence+own.LogEvidence, min(least, own.ESS)
		}
		if err := limit.Memory(s.latents+1, d.Len, s.job.MaxMemory); err != nil {
			return nil, err
		}
	}
	d.LogEvidence += p.logConstant
	if len(parts) > 1 {
		d.ESS = 1 / (1/d.ESS + 1/least)
	}
	return d, s.complete(&p.completion, d, defensive, par.Split(seed, 0))
}

func (s *sampling) part(p *part, minESS float64, seed uint64) (*draws, error) {
	if p.switches != nil {
		d, err := s.cases(p, minESS, par.Split(seed, 0))
		if err != nil {
			return nil, err
		}
		return newDraws(d.bySlot(len(p.vars)), p.vars), nil
	}
	problem, vars := Problem{Graph: p.graph, MinESS: minESS, Seed: par.Split(seed, 1)}, p.vars
	if p.selection != nil {
		problem.Graph, problem.Selection, vars = p.selection.graph, p.selection.model, p.selection.vars
	}
	sample, err := s.job.Solve(problem)
	if err != nil {
		return nil, err
	}
	d := newDraws(sample, vars)
	if p.selection != nil {
		return d, nil
	}
	return d, s.complete(&p.completion, d, 0, par.Split(seed, 2))
}

// hurriedValues is what a completion may compute once its context has ended: some tens of
// milliseconds.
const hurriedValues = 3_000_000

func (s *sampling) complete(c *completion, d *draws, defensive float64, seed uint64) error {
	if err := limit.Memory(s.latents+1, d.Len, s.job.MaxMemory); err != nil || c.empty() {
		return err
	}
	before := d.Sample
	err := c.complete(s.ctx, d, defensive, seed, s.job.Workers)
	if err == nil || s.ctx.Err() == nil {
		return err
	}
	d.Sample = before
	if count := hurriedValues / s.latents; count < d.Len {
		d.columns, _ = d.resampled(max(count, 1), 0, par.Rand(seed, 2))
		d.Unfinished = true
		d.Len, d.LogWeights, d.Chains, d.ESS = max(count, 1), nil, 0, min(d.ESS, float64(count))
	}
	return c.complete(context.WithoutCancel(s.ctx), d, 0, seed, s.job.Workers)
}
