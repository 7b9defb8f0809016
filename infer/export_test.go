package infer

import (
	"context"

	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/ppl"
)

// Unsimplified is Posterior without its first stage, so that small models reach the later ones.
func Unsimplified(ctx context.Context, p *ppl.Program, cfg Config) (*Result, error) {
	cfg.MinESS = max(cfg.MinESS, 1000)
	return solve(ctx, p, cfg)
}

// ByAlgebra is Posterior with simplification first, even where nesting would be.
func ByAlgebra(ctx context.Context, p *ppl.Program, cfg Config) (*Result, error) {
	g, err := (*program.Program)(p).Graph()
	if err != nil {
		return nil, err
	}
	return byAlgebra(ctx, p, g, cfg, nil)
}

// Nested is Posterior by a nested approximation alone, corrected by weights or else by chains.
func Nested(ctx context.Context, p *ppl.Program, whitened bool) (*Result, error) {
	r, err := newRun(ctx, p, Config{MinESS: 1000})
	if err != nil {
		return nil, err
	}
	r.take(weighNested)
	if (whitened || r.best == nil) && r.facts.nested {
		r.best = nil
		r.take(runWhitened)
	}
	return r.result()
}
