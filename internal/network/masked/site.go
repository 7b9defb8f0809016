package masked

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/proc"
)

// site is the head's distribution for one latent, given the earlier ones.
type site struct {
	family dist.Family
	frame
	// A continuous latent's coordinate is normal around mean plus the terms.
	mean, sd float64
	terms    []term
	// probs is nil unless the latent is discrete.
	probs []float64
}

// term is the pull of an earlier latent's distance from its mean.
type term struct {
	site        int
	coefficient float64
}

// marginal returns the distribution of blank i, whatever the others are.
func (a *answer) marginal(i int, family dist.Family) site {
	s := site{family: family, frame: a.blanks[i].frame, mean: a.mean[i], sd: a.sd[i]}
	for _, logProb := range a.logProbs[i] {
		s.probs = append(s.probs, math.Exp(logProb))
	}
	return s
}

// distance returns how far the value x is from the mean, on the unconstrained
// scale. It is 0 if x has no place there.
func (s *site) distance(x float64) float64 {
	if d := s.bijection.Unconstrain(x) - s.mean; finite(d) {
		return d
	}
	return 0
}

// fallback returns the prior, or a wide stand-in for an improper one.
func (s *site) fallback(prior dist.Dist) dist.Dist {
	switch s.family {
	case dist.Flat:
		return dist.Fixed(dist.Cauchy, s.centre, s.scale, 0)
	case dist.HalfFlat:
		return dist.Fixed(dist.HalfCauchy, math.Exp(s.centre), 0, 0)
	}
	return prior
}

// draw is a site in one run. With probability share it draws from the fallback,
// so it reaches all that the prior does, however sure the network is.
type draw struct {
	*site
	shift     float64
	bijection engine.Bijection
	fallback  dist.Dist
	share     float64
	total     float64 // of the probs that the prior allows
}

func (s *site) in(prior dist.Dist, shift, share float64) draw {
	d := draw{site: s, shift: shift, fallback: s.fallback(prior), share: share}
	if s.probs == nil {
		d.bijection = engine.BijectionOf(prior)
		return d
	}
	for k := range s.probs {
		d.total += d.allowed(k)
	}
	if !(d.total > 0) {
		d.share, d.total = 1, 1
	}
	return d
}

func (d *draw) allowed(class int) float64 {
	if d.fallback.LogProb(float64(class)) > math.Inf(-1) {
		return d.probs[class]
	}
	return 0
}

// Sample draws a value.
func (d *draw) Sample(r *rand.Rand) float64 {
	if r.Float64() < d.share {
		return d.fallback.Sample(r)
	}
	if d.probs == nil {
		x, _ := d.bijection.Constrain(d.mean + d.shift + d.sd*r.NormFloat64())
		if !finite(d.bijection.Unconstrain(x)) {
			// LogProb does not count what rounds to an end of the support, so the run
			// must get no weight.
			return math.NaN()
		}
		return x
	}
	class, left := 0, d.total*r.Float64()
	for k := 0; k < len(d.probs) && left >= 0; k++ {
		if p := d.allowed(k); p > 0 {
			class, left = k, left-p
		}
	}
	return float64(class)
}

// LogProb returns the log density or log mass at x.
func (d *draw) LogProb(x float64) float64 {
	own := math.Inf(-1)
	if d.probs != nil {
		if class := int(x); float64(class) == x && class >= 0 && class < len(d.probs) {
			own = math.Log(d.allowed(class) / d.total)
		}
	} else if u := d.bijection.Unconstrain(x); finite(u) {
		_, logJacobian := d.bijection.Constrain(u)
		own = -square((u-d.mean-d.shift)/d.sd)/2 - math.Log(d.sd) - logRootTwoPi - logJacobian
	}
	if d.share == 0 {
		return own
	}
	return proc.LogAddExp.Eval(math.Log1p(-d.share)+own, math.Log(d.share)+d.fallback.LogProb(x))
}
