// Package mh runs Metropolis-Hastings chains over the runs of any model, side by side.
package mh

import (
	"context"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/method/table"
	"github.com/metappl/metappl/internal/running/trace"
	"github.com/metappl/metappl/ppl"
)

// Settings has the meaning of sampler.MHConfig, without defaults.
type Settings struct {
	Chains, Warmup, Thin int
	Kernel               trace.Kernel
	// Start, if set, gives a chain its first state in place of a run of the prior. Review,
	// if set, may move it half way through its warm-up.
	Start, Review func(chain *trace.Chain, index int) error
	MaxMemory     int64
	Seed          uint64
	Workers       int
	// Stepped, if set, is told of the steps as they are made.
	Stepped func(steps int)
}

// Ensemble is some chains that can be continued.
type Ensemble struct {
	Settings
	model  ppl.Model
	chains []*trace.Chain
}

// NewEnsemble returns chains that have yet to start.
func NewEnsemble(model ppl.Model, s Settings) *Ensemble {
	return &Ensemble{Settings: s, model: model, chains: make([]*trace.Chain, s.Chains)}
}

// Run returns each chain's next draws, or those that were finished. The first call warms
// the chains up. Every call must have the same context, and none may follow an error.
func (e *Ensemble) Run(ctx context.Context, samples int) (table.Table, error) {
	rows, err := trace.NewTable(samples*e.Chains, e.MaxMemory)
	if err != nil {
		return table.Table{}, err
	}
	drawn, stats := make([]int, e.Chains), make([]table.Stats, e.Chains)
	_, err = par.Do(ctx, e.Workers, e.Chains, func(_, index int) (err error) {
		w := rows.NewWriter()
		if e.chains[index] == nil {
			if err := e.warmUp(ctx, index, samples, w); err != nil {
				return err
			}
		}
		chain := e.chains[index]
		chain.Moves, chain.Acceptance, chain.Invalid = 0, 0, 0
		err = e.steps(ctx, chain, samples*e.Thin, func(step int) error {
			if step%e.Thin != 0 {
				return nil
			}
			drawn[index]++
			return w.Put(index*samples+drawn[index]-1, chain.Current())
		})
		stats[index] = table.Stats{Invalid: chain.Invalid,
			Acceptance: float64(drawn[index]) * chain.Acceptance / float64(max(chain.Moves, 1))}
		return err
	})
	if err != nil && ctx.Err() == nil {
		return table.Table{}, err
	}
	names, columns := rows.Columns(drawn...)
	t := table.Join(columns, samples, drawn, stats)
	t.Names = append([]string{}, names...)
	return t, err
}

func (e *Ensemble) warmUp(ctx context.Context, index, samples int, w *trace.Writer) (err error) {
	chain := trace.NewChain(ctx, e.model, par.Rand(e.Seed, index))
	chain.Rows, chain.MaxMemory, e.chains[index] = samples*e.Chains, e.MaxMemory, chain
	if e.Start != nil {
		err = e.Start(chain, index)
	} else {
		err = chain.Start()
	}
	if err != nil {
		return err
	}
	if err := w.Reserve(len(chain.Current().Choices)); err != nil {
		return err
	}
	chain.Adapting = true
	defer func() { chain.Adapting = false }()
	return e.steps(ctx, chain, e.Warmup, func(step int) error {
		if step == e.Warmup/2 && e.Review != nil {
			return e.Review(chain, index)
		}
		return nil
	})
}

// steps calls after with the number of each step that it makes, from 1.
func (e *Ensemble) steps(ctx context.Context, chain *trace.Chain, count int, after func(step int) error) error {
	const stride = 256 // steps between reports
	for step := 1; step <= count; step++ {
		if err := e.Kernel(chain); err != nil {
			return err
		}
		if err := after(step); err != nil {
			return err
		}
		if step%stride != 0 && step != count {
			continue
		}
		if e.Stepped != nil {
			e.Stepped((step-1)%stride + 1)
		}
		// A step need not run the model, which is what watches the context.
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	return nil
}
