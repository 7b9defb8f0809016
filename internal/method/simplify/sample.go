package simplify

import (
	"context"
	"maps"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/fault"
	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/method/resample"
	"github.com/metappl/metappl/internal/method/selection"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// Sample is draws from the posterior of a graph.
type Sample struct {
	Len int
	// Latents has a column for each slot.
	Latents [][]float64
	// LogWeights is nil for equal weights.
	LogWeights []float64
	// Chains is the number of Markov chains laid end to end, or 0.
	Chains int
	// ESS is the effective sample size.
	ESS float64
	// LogEvidence is NaN if the method gives none.
	LogEvidence float64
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
	// of which no run has weight is dropped.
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
	return f.bySlot(d), nil
}

func (f *Form) bySlot(d *draws) *Sample {
	d.Latents = make([][]float64, f.Program.Latents)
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
			maps.Copy(d.columns, own.resampled(d.Len, par.Rand(par.Split(seed, 1), k)))
			d.LogEvidence, least = d.LogEvidence+own.LogEvidence, min(least, own.ESS)
		}
		if err := limit.Memory(s.latents+1, d.Len, s.job.MaxMemory); err != nil {
			return nil, err
		}
	}
	if d.LogEvidence += p.logConstant; len(parts) > 1 {
		d.ESS = 1 / (1/d.ESS + 1/least)
	}
	return d, s.complete(&p.completion, d, par.Split(seed, 0))
}

func (s *sampling) part(p *part, minESS float64, seed uint64) (*draws, error) {
	if p.cases != nil {
		if d, err := s.cases(p.cases, minESS, par.Split(seed, 0)); d != nil || err != nil {
			return d, err
		}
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
	return d, s.complete(&p.completion, d, par.Split(seed, 2))
}

// caseESS is how many times the ESS of their mixture each case is asked for, so that few of
// its draws are taken twice.
const caseESS = 2

// cases returns equally weighted draws from a mixture of plans, or nil if the evidence of
// one is not known.
func (s *sampling) cases(plans []*plan, minESS float64, seed uint64) (*draws, error) {
	var all []*draws
	var logEvidences []float64
	var impossible error
	for k, p := range plans {
		d, err := s.plan(p, caseESS*minESS, par.Split(seed, 1+k))
		switch {
		case errors.Is(err, fault.ErrZeroWeight):
			impossible = err
		case err != nil || len(plans) == 1:
			return d, err
		case math.IsNaN(d.LogEvidence):
			return nil, nil
		default:
			all, logEvidences = append(all, d), append(logEvidences, d.LogEvidence)
		}
	}
	if all == nil {
		return nil, impossible
	}
	r, count := par.Rand(seed, 0), max(int(math.Ceil(minESS)), leastExactDraws)
	mixed := newDraws(&Sample{Len: count, ESS: float64(count), LogEvidence: logSum(logEvidences)}, nil)
	rows := make([][]int, len(all))
	for row, k := range choose(logEvidences, count, r) {
		rows[k] = append(rows[k], row)
	}
	for k, d := range all {
		if rows[k] == nil {
			continue
		}
		mixed.ESS = min(mixed.ESS, d.ESS*float64(count)/float64(len(rows[k])))
		for v, column := range d.resampled(len(rows[k]), r) {
			if int(v) >= s.latents {
				continue
			}
			if mixed.columns[v] == nil {
				mixed.columns[v] = make([]float64, count)
			}
			for i, row := range rows[k] {
				mixed.columns[v][row] = column[i]
			}
		}
	}
	return mixed, nil
}

// choose returns so many indices in proportion to some weights, systematically and in a random order.
func choose(logWeights []float64, count int, r *rand.Rand) []int32 {
	var weights resample.Weights
	weights.Set(logWeights)
	chosen := make([]int32, count)
	weights.Systematic(chosen, r.Float64())
	r.Shuffle(count, func(i, j int) { chosen[i], chosen[j] = chosen[j], chosen[i] })
	return chosen
}

// resampled returns the columns of so many equally weighted draws.
func (d *draws) resampled(count int, r *rand.Rand) map[variable][]float64 {
	logWeights := d.LogWeights
	if logWeights == nil {
		logWeights = make([]float64, d.Len)
	}
	chosen, columns := choose(logWeights, count, r), make(map[variable][]float64, len(d.columns))
	memory := engine.UnclearedColumns(len(d.columns), count)
	for v, column := range d.columns {
		columns[v], memory = memory[0], memory[1:]
		vec.Gather(columns[v], column, chosen)
	}
	return columns
}

// hurriedValues is what a completion may compute once its context has ended: some tens of
// milliseconds.
const hurriedValues = 3_000_000

func (s *sampling) complete(c *completion, d *draws, seed uint64) error {
	if err := limit.Memory(s.latents+1, d.Len, s.job.MaxMemory); err != nil || c.empty() {
		return err
	}
	err := c.complete(s.ctx, d, seed, s.job.Workers)
	if err == nil || s.ctx.Err() == nil {
		return err
	}
	if count := hurriedValues / s.latents; count < d.Len {
		d.columns = d.resampled(max(count, 1), par.Rand(seed, 2))
		d.Len, d.LogWeights, d.Chains, d.ESS = max(count, 1), nil, 0, min(d.ESS, float64(count))
	}
	return c.complete(context.WithoutCancel(s.ctx), d, seed, s.job.Workers)
}
