package marginal

import (
	"context"
	"math"
	"math/rand/v2"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/ppl"
)

// scheme says how training runs are drawn.
type scheme struct {
	// explore is the chance that a categorical site takes a uniform draw in
	// place of its prior's, so that training meets rare states.
	explore float64
	// simulate asks for a draw in place of each observation's likelihood.
	simulate bool
}

// source draws a block of training runs.
type source func(ctx context.Context, seed uint64, runs int) (*table, error)

// draw returns a value for a site, and the log of its prior probability over the
// chance of drawing it.
func (s scheme) draw(d ppl.Dist, r *rand.Rand) (x, logRatio float64) {
	k := categories(dist.Dist(d).Family(), dist.Dist(d).NumParams())
	if k == 0 || s.explore == 0 {
		x = d.Sample(r)
		return x, x - x
	}
	if r.Float64() < s.explore {
		x = float64(r.IntN(k))
	} else {
		x = d.Sample(r)
	}
	logP := d.LogProb(x)
	return x, logP - math.Log((1-s.explore)*math.Exp(logP)+s.explore/float64(k))
}

// modelSource runs any model through a handler.
func modelSource(model ppl.Model, s scheme) source {
	return func(ctx context.Context, seed uint64, runs int) (*table, error) {
		r := &recorder{table: newTable(runs), scheme: s, rand: par.Rand(seed, 0)}
		h := ppl.Handler{Sample: r.sample, Observe: r.observe, Factor: r.factor, Record: r.record}
		for r.run = 0; r.run < runs; r.run++ {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			r.met = 0
			if err := model.Run(ctx, h); errors.Is(err, errDead) {
				r.logWeights[r.run] = math.Inf(-1)
			} else if err != nil {
				return nil, err
			}
		}
		r.discardInvalid()
		return r.table, nil
	}
}

// recorder writes the events of runs into a table.
type recorder struct {
	*table
	scheme
	rand     *rand.Rand
	run, met int // met counts the run's observations
	// These count the columns of each role.
	latents, derived int
}

func (r *recorder) sample(site ppl.Site, prior ppl.Dist) (float64, error) {
	if !dist.Dist(prior).Family().Proper() {
		return 0, fault.Errorf(fault.ErrModel,
			"%v ~ %v is improper, and a marginaliser learns from prior draws: give it a proper prior", site, prior)
	}
	before := len(r.columns)
	c := r.column(site, Latent)
	r.latents += len(r.columns) - before
	if r.latents > maxSites {
		return 0, tooManySites()
	}
	if !math.IsNaN(c.values[r.run]) {
		return 0, fault.Errorf(fault.ErrModel, "one run has two random choices at the site %v", site)
	}
	return r.fill(c, prior)
}

// fill draws the run's value of a column.
func (r *recorder) fill(c *column, d ppl.Dist) (float64, error) {
	x, logRatio := r.draw(d, r.rand)
	if !possible(logRatio) {
		return 0, errDead
	}
	c.widen(supportOf(dist.Dist(d)))
	c.values[r.run] = x
	r.logRatios[r.run] += logRatio
	return x, nil
}

func (r *recorder) observe(site ppl.Site, d ppl.Dist, x float64) error {
	r.met++
	r.observations, r.weighted = max(r.observations, r.met), true
	if !r.simulate {
		return r.factor(site, d.LogProb(x))
	}
	c := r.column(site, Observed)
	if !dist.Dist(d).Family().Proper() || !possible(x) || !math.IsNaN(c.values[r.run]) ||
		len(r.columns)-r.latents-r.derived > maxSites {
		return errIrregular
	}
	if err := c.observe(x); err != nil {
		return err
	}
	_, err := r.fill(c, d)
	return err
}

func (r *recorder) factor(_ ppl.Site, logWeight float64) error {
	r.logWeights[r.run] += logWeight
	r.weighted = true
	return endIfImpossible(logWeight)
}

func (r *recorder) record(name string, x float64) {
	c := r.index[columnKey{ppl.Site{Label: name}, Derived}]
	if c == nil {
		if r.derived == maxDerived {
			return
		}
		c, r.derived = r.column(ppl.Site{Label: name}, Derived), r.derived+1
	}
	c.values[r.run] = x
}
