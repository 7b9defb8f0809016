package sampler

import (
	"context"
	"math"
	"slices"
	"sync/atomic"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/running/trace"
	"github.com/metappl/metappl/ppl"
)

// runsPerBlock is the number of runs that share a random stream.
const runsPerBlock = 128

// guideOf returns a proposal in the form that one goroutine's Runner takes.
func guideOf(proposal Proposal) trace.Guide {
	if proposal == nil {
		return nil
	}
	return trace.Guided(proposal.Propose)
}

// importanceRuns is importance sampling by running the model: Yang's sections 3 and 4.
func importanceRuns(ctx context.Context, model ppl.Model, cfg ImportanceConfig) (*Draws, error) {
	table, err := trace.NewTable(cfg.Samples, cfg.MaxMemory)
	if err != nil {
		return nil, err
	}
	type worker struct {
		*generator
		*trace.Writer
	}
	var (
		blocks     = (cfg.Samples + runsPerBlock - 1) / runsPerBlock
		workers    = make([]*worker, par.Workers(cfg.Workers, blocks))
		logWeights = make([]float64, cfg.Samples)
		invalid    = make([]int, blocks)
		flaws      = make([]*trace.Flaw, runsPerBlock)
		meter      = par.NewMeter(cfg.Samples, cfg.Progress)
		first      atomic.Int64 // the finished runs of the first block
	)
	done, err := par.Do(ctx, cfg.Workers, blocks, func(number, block int) error {
		if workers[number] == nil {
			workers[number] = &worker{newGenerator(ctx, model, cfg.Proposal), table.NewWriter()}
		}
		w, from, to := workers[number], block*runsPerBlock, min((block+1)*runsPerBlock, cfg.Samples)
		w.Rand, w.Rows, w.MaxMemory = par.Rand(cfg.Seed, block), cfg.Samples, cfg.MaxMemory
		defer w.endBlock()
		for row := from; row < to; {
			runs, err := w.next(to - row)
			if err != nil {
				return err
			}
			for i := range runs {
				run := &runs[i]
				if run.Flaw == nil {
					if err := w.Put(row, run); err != nil {
						return err
					}
				}
				logWeights[row] = run.LogWeight()
				if run.Flaw.IsInvalid() {
					invalid[block]++
				}
				if block == 0 {
					flaws[row] = run.Flaw
					first.Add(1)
				}
				row++
			}
		}
		meter.Add(to - from)
		return nil
	})
	if err != nil && ctx.Err() == nil {
		return nil, err
	}
	logWeights = logWeights[:min(max(done*runsPerBlock, int(first.Load())), cfg.Samples)]
	if len(logWeights) == 0 || math.IsInf(slices.Max(logWeights), -1) {
		if err == nil {
			err = trace.Blame(model, flaws)
		}
		return nil, err
	}
	names, columns := table.Columns(len(logWeights))
	d := runDraws(model, len(logWeights), names, columns, logWeights, cfg.MaxMemory)
	d.logEvidence, d.hasEvidence = logMeanExp(logWeights), true
	for _, n := range invalid[:max(done, 1)] {
		d.stats.Invalid += n
	}
	return d, err
}

// runDraws returns the first n rows of a model's runs, without the variables that
// none of them has.
func runDraws(model ppl.Model, n int, names []string, columns [][]float64, logWeights []float64, maxMemory int64) *Draws {
	d := &Draws{n: n, logWeights: logWeights}
	for k, column := range columns {
		if slices.ContainsFunc(column[:n], func(x float64) bool { return !math.IsNaN(x) }) {
			d.names, d.columns = append(d.names, names[k]), append(d.columns, column[:n])
		}
	}
	g, _ := graphOf(model)
	if g == nil {
		return d
	}
	latents := make([][]float64, g.Latents)
	for slot, name := range g.LatentNames() {
		k, _ := d.find(name)
		latents[slot] = d.columns[k]
	}
	return programDraws(g, n, latents, logWeights, maxMemory)
}
