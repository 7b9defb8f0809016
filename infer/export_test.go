package infer

import (
	"context"

	"github.com/metappl/metappl/ppl"
)

// Unsimplified is Posterior without its first stage, so that small models reach the later ones.
func Unsimplified(ctx context.Context, p *ppl.Program, cfg Config) (*Result, error) {
	cfg.MinESS = max(cfg.MinESS, 1000)
	return solve(ctx, p, cfg)
}
