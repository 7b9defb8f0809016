package sampler

import (
	"context"
	"math"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/ppl"
)

// independentMH is Yang's section 5. The proposals do not depend on the chain, so
// Importance makes them all, on the column engine if it can, and the acceptance
// ratio is the ratio of two of its weights.
func independentMH(ctx context.Context, model ppl.Model, cfg MHConfig) (*Draws, error) {
	pool, err := Importance(ctx, model, ImportanceConfig{
		Samples: cfg.Chains * cfg.steps(), Proposal: cfg.Proposal, MaxMemory: cfg.MaxMemory,
		Seed: cfg.Seed, Workers: cfg.Workers, Progress: cfg.Progress,
	})
	if pool == nil {
		return nil, err
	}
	invalid, pool := pool.stats.Invalid, pool.ownVariables()
	steps := pool.n / cfg.Chains
	length := (steps - cfg.Warmup) / cfg.Thin
	if length <= 0 {
		return nil, err
	}
	// Draws that are few are still worth finishing when the context has ended.
	const quickly = 1 << 20
	late := func() bool { return pool.n*(len(pool.columns)+1) > quickly && ctx.Err() != nil }
	var (
		rows       = make([]int, 0, cfg.Chains*length)
		acceptance float64
		logWeights = pool.logWeights
		r          = par.Rand(cfg.Seed, -1)
	)
	for chain := range cfg.Chains {
		current := chain * steps
		for math.IsInf(logWeights[current], -1) {
			current = (current + 1) % pool.n
		}
		for step := range cfg.Warmup + length*cfg.Thin {
			if step%(1<<16) == 0 && late() {
				return nil, ctx.Err()
			}
			proposed := chain*steps + step
			probability := math.Exp(min(logWeights[proposed]-logWeights[current], 0))
			if r.Float64() < probability {
				current = proposed
			}
			if step < cfg.Warmup {
				continue
			}
			acceptance += probability
			if (step-cfg.Warmup+1)%cfg.Thin == 0 {
				rows = append(rows, current)
			}
		}
	}
	columns := make([][]float64, len(pool.columns))
	for k, column := range pool.columns {
		if late() {
			return nil, ctx.Err()
		}
		columns[k] = make([]float64, len(rows))
		for i, row := range rows {
			columns[k][i] = column[row]
		}
	}
	d := runDraws(model, len(rows), pool.names, columns, nil, cfg.MaxMemory)
	d.chains, d.stats = cfg.Chains, Stats{Invalid: invalid, Acceptance: acceptance / float64(len(rows)*cfg.Thin)}
	return d, err
}
