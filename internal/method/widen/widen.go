// Package widen makes a proposal from a prior alone, which reaches the values that the prior
// makes rare: the far tails of a continuous choice, and the unlikely states of a discrete one.
// It needs no gradients, and so searches any kind of model.
package widen

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/engine"
)

// reaches are the half widths of nested intervals, in the prior's spreads. Each is used half
// as often as the one before.
var reaches = [...]float64{6, 18, 54, 500}

// fewValues is the size of a support up to which all its values are equally likely.
const fewValues = 64

// Widened is a prior mixed with even distributions around its centre. A continuous one is
// even in unconstrained space.
type Widened struct {
	prior dist.Dist
	// share is the probability of not drawing from the prior.
	share     float64
	discrete  bool
	bijection engine.Bijection
	intervals [len(reaches)][2]float64
	count     int
}

// Of widens a valid and proper prior with so much probability. far adds the widest interval,
// which is unsafe where a choice may be the length of a loop.
func Of(prior dist.Dist, share float64, far bool) *Widened {
	w := &Widened{prior: prior, share: share, discrete: prior.Family().Discrete()}
	lo, hi := prior.Support()
	if w.discrete && hi-lo < fewValues {
		w.intervals[0], w.count = [2]float64{lo, hi + 1}, 1
		return w
	}
	if !w.discrete {
		w.bijection = engine.BijectionOf(prior)
	}
	centre, spread := w.place()
	if w.discrete {
		spread = max(spread, 0.5)
	}
	if !(spread > 0 && spread < math.MaxFloat64) {
		w.share = 0
		return w
	}
	w.count = len(reaches)
	if !far {
		w.count--
	}
	for k, reach := range reaches[:w.count] {
		w.intervals[k] = [2]float64{centre - reach*spread, centre + reach*spread}
		if w.discrete {
			w.intervals[k] = [2]float64{max(math.Floor(w.intervals[k][0]), lo), min(math.Ceil(w.intervals[k][1]), hi) + 1}
		}
	}
	return w
}

// place returns the prior's centre and spread in the space in which it is widened. Moments are far quicker
// than quantiles, where there are any.
func (w *Widened) place() (centre, spread float64) {
	mean, sd := math.NaN(), math.NaN()
	if !w.prior.Family().Compound() { // whose moments are integrals
		mean, sd = w.prior.Moments()
	}
	if sd < math.Inf(1) && w.discrete {
		return mean, sd
	} else if sd < math.Inf(1) {
		centre = w.bijection.Unconstrain(mean)
		_, logJacobian := w.bijection.Constrain(centre)
		return centre, sd / math.Exp(logJacobian)
	}
	below, above := w.prior.Quantile(0.16), w.prior.Quantile(0.84)
	if !w.discrete {
		below, above = w.bijection.Unconstrain(below), w.bijection.Unconstrain(above)
	}
	return (below + above) / 2, (above - below) / 2
}

// chance returns the probability of an interval, given that one is used.
func (w *Widened) chance(k int) float64 { return math.Ldexp(1, -min(k+1, w.count-1)) }

// Sample draws a value.
func (w *Widened) Sample(r *rand.Rand) float64 {
	if r.Float64() >= w.share {
		return w.prior.Sample(r)
	}
	k := 0
	for k < w.count-1 && r.Uint64()&1 == 0 {
		k++
	}
	u := w.intervals[k][0] + r.Float64()*(w.intervals[k][1]-w.intervals[k][0])
	if w.discrete {
		return math.Floor(u)
	}
	x, _ := w.bijection.Constrain(u)
	return x
}

// LogProb returns the log density at x.
func (w *Widened) LogProb(x float64) float64 {
	u, logJacobian, even := x, 0.0, 0.0
	if !w.discrete && w.count > 0 {
		u = w.bijection.Unconstrain(x)
		_, logJacobian = w.bijection.Constrain(u)
	}
	for k, interval := range w.intervals[:w.count] {
		if u >= interval[0] && u < interval[1] {
			even += w.chance(k) / (interval[1] - interval[0])
		}
	}
	narrow := math.Log1p(-w.share) + w.prior.LogProb(x)
	if even == 0 {
		return narrow
	}
	return logSum(narrow, math.Log(w.share*even)-logJacobian)
}
