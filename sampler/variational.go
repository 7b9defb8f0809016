package sampler

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/ppl"
)

// Variational is a Proposal with a fitted distribution for each choice that BBVI
// met. Such a fit tends to be too narrow, and to settle on one mode, so as a
// proposal it leaves a share of the runs to the prior: 2% if the fit is exact, and
// up to 20%. It is immutable and safe to share.
type Variational struct {
	factors map[factorKey]factor
	elbo    float64
	// spread is the sd of the log weights, and length the mean number of choices.
	spread, length float64
	// typical holds each site's fit and prior, for the first prior met there.
	typical map[ppl.Site]defended
}

// ELBO returns an estimate, from the last steps, of the evidence lower bound: the
// log evidence less the KL divergence from the fit to the posterior. The fit is
// taken without its runs of weight zero.
func (v *Variational) ELBO() float64 {
	if v == nil || v.factors == nil {
		return math.Inf(-1)
	}
	return v.elbo
}

// Approximation returns the fitted distribution of a choice with that prior. It is
// a ppl.Dist unless it must be moved onto the prior's support, as for a uniform. A
// choice that BBVI never met keeps its prior.
func (v *Variational) Approximation(site ppl.Site, prior ppl.Dist) Distribution {
	if v == nil || prior.Check() != nil {
		return prior
	}
	p := dist.Dist(prior)
	k := keyOf(site, p)
	if f, ok := v.factors[k]; ok {
		return f.distribution(p)
	}
	if !p.Family().Proper() {
		return newFactor(k, p).distribution(p)
	}
	return prior
}

// Propose returns a mixture of the Approximation and the prior. The prior's share
// grows when the latest choices look like its own, so that a run which has left
// the fit stays with the prior.
func (v *Variational) Propose(site ppl.Site, prior ppl.Dist, earlier History) Distribution {
	const remembered = 3
	fit := v.Approximation(site, prior)
	if v == nil || v.typical == nil || !dist.Dist(prior).Family().Proper() {
		return fit
	}
	// Half the share is spent on the first choice, and half over the others.
	share := 0.01 + 0.09*min(v.spread, 1)
	if v.length <= 1 {
		share *= 2
	}
	var logOdds float64
	c := earlier.last
	for k := 0; c != nil && k < remembered; c, k = c.before, k+1 {
		if d, ok := v.typical[c.site]; ok {
			if ratio := d.prior.LogProb(c.value) - d.fit.LogProb(c.value); ratio == ratio {
				logOdds += min(max(ratio, -50), 50)
			}
		}
	}
	leaving := share / max(v.length-1, 1)
	if c != nil {
		share = leaving
	}
	return defended{fit, prior, min(max(proc.Sigmoid.Eval(logOdds+math.Log(share/(1-share)), 0), leaving), 0.9)}
}

// defended draws from the prior with a given probability, and otherwise from the fit.
type defended struct {
	fit   Distribution
	prior ppl.Dist
	share float64
}

func (d defended) Sample(r *rand.Rand) float64 {
	if r.Float64() < d.share {
		return d.prior.Sample(r)
	}
	return d.fit.Sample(r)
}

func (d defended) LogProb(x float64) float64 {
	return proc.LogAddExp.Eval(math.Log(d.share)+d.prior.LogProb(x), math.Log1p(-d.share)+d.fit.LogProb(x))
}
