package marginal

import (
	"context"
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/ppl"
)

// checkBounded returns an error if a model seems to have no end of sites.
//
// Prior runs cannot tell: a million runs of a geometric recursion reach only
// twenty. So it searches. It alters one choice of the run that last reached a new
// site, and draws the later ones afresh, until it has found many more sites than
// the training runs did, or stops finding any.
func checkBounded(ctx context.Context, model ppl.Model, trained int, r *rand.Rand) error {
	const patience = 2000
	limit := 2*trained + 128
	seen := map[ppl.Site]bool{}
	var best []float64
	for stale := 0; stale < patience; stale++ {
		if err := ctx.Err(); err != nil {
			return err
		}
		// Choices near either end are the likeliest to decide a run's length.
		cut := int(math.Pow(float64(len(best)+1), r.Float64())) - 1
		if r.IntN(2) == 0 {
			cut = len(best) - 1 - cut
		}
		var run []float64
		var newest ppl.Site
		before := len(seen)
		err := model.Run(ctx, ppl.Handler{Sample: func(site ppl.Site, prior ppl.Dist) (x float64, _ error) {
			newest, seen[site] = site, true
			if len(seen) > limit || len(run) > limit {
				return 0, errDead
			}
			switch i := len(run); {
			case i < cut:
				x = best[i]
			case i == cut && i < len(best) && r.IntN(2) == 0:
				x = nudge(best[i], prior, r)
			default:
				x = prior.Sample(r)
			}
			run = append(run, x)
			return x, endIfImpossible(prior.LogProb(x))
		}})
		switch {
		case len(seen) > limit:
			return fault.Errorf(fault.ErrLimit, "the model seems to have unboundedly many sites, "+
				"and a marginaliser needs a bounded set: training runs reached %d, and a search reached over %d, up to %v",
				trained, limit, newest)
		case err != nil:
			// Whatever goes wrong this far into the tails is no fault of training's.
		case len(seen) > before:
			best, stale = run, 0
		case len(run) > len(best):
			best = run
		}
	}
	return nil
}

// nudge moves x a step up or down, which can take it where draws never go.
func nudge(x float64, prior ppl.Dist, r *rand.Rand) float64 {
	step := 1.0
	if sd := prior.SD(); !prior.Discrete() && possible(sd) {
		step = sd
	}
	return x + step*float64(2*r.IntN(2)-1)
}
