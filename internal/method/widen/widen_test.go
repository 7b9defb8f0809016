package widen_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/metappl/metappl/internal/method/widen"
	"github.com/metappl/metappl/internal/running/dist"
)

// If a proposal's density is that of its draws, their weights integrate the prior to 1, and its far tail to its due.
func TestWeightsIntegrateThePriorAndItsTail(t *testing.T) {
	const draws = 40_000
	for _, c := range []struct {
		prior dist.Dist
		far   float64
	}{
		{dist.New(dist.Normal, 1, 2), 11}, {dist.New(dist.Gamma, 2, 1), 15}, {dist.New(dist.Beta, 2, 30), 0.5},
		{dist.New(dist.Cauchy, 0, 1), 30}, {dist.New(dist.Poisson, 100), 150}, {dist.New(dist.Bernoulli, 1e-9), 0},
	} {
		r := rand.New(rand.NewPCG(1, 1))
		wide := widen.Of(c.prior, 0.5, true)
		kernels := widen.KernelsAt([]float64{c.prior.Sample(r), c.prior.Sample(r), c.prior.Sample(r), math.NaN(), c.far})
		for _, q := range []interface {
			Sample(*rand.Rand) float64
			LogProb(float64) float64
		}{wide, widen.Adapted{Widened: wide, Kernels: kernels, Share: 0.3}} {
			var all, tail float64
			for range draws {
				x := q.Sample(r)
				weight := math.Exp(c.prior.LogProb(x)-q.LogProb(x)) / draws
				if weight > 0 {
					all += weight
				}
				if x > c.far && weight > 0 {
					tail += weight
				}
			}
			if want := math.Exp(c.prior.LogSurvival(c.far)); math.Abs(all-1) > 0.03 || math.Abs(tail/want-1) > 0.3 {
				t.Errorf("%v, by %T: the mass is %v, and %v beyond %v for %v", c.prior, q, all, tail, c.far, want)
			}
		}
	}
}
