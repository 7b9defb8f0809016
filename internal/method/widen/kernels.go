package widen

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/metappl/metappl/internal/running/dist"
)

// Kernels is an estimate of one choice's posterior from a few of its draws: an even mixture of logistic
// distributions, each as wide as the gaps between its neighbours. For a discrete choice they are rounded.
type Kernels struct{ centres, scales []float64 }

// KernelsAt returns nil if there are no values. It overwrites them. NaN marks a draw that lacks the choice.
func KernelsAt(values []float64) *Kernels {
	values = slices.DeleteFunc(values, func(x float64) bool { return x-x != 0 })
	if len(values) == 0 {
		return nil
	}
	slices.Sort(values)
	k := &Kernels{centres: values, scales: make([]float64, len(values))}
	distinct := slices.Compact(slices.Clone(values))
	whole := !slices.ContainsFunc(distinct, func(x float64) bool { return x != math.Floor(x) })
	for i, x := range values {
		// The scale is the distance to the second nearest other value, which does not span a gap between modes.
		at, _ := slices.BinarySearch(distinct, x)
		var gaps []float64
		for _, other := range distinct[max(at-2, 0):min(at+3, len(distinct))] {
			gaps = append(gaps, math.Abs(other-x))
		}
		slices.Sort(gaps)
		k.scales[i] = gaps[min(2, len(gaps)-1)]
		// Where values repeat, each keeps nearly to itself.
		const repeats, sharp = 4, 0.15
		if whole && len(distinct)*repeats <= len(values) || k.scales[i] == 0 {
			k.scales[i] = sharp
		}
	}
	// A chance cluster at the edge would leave a tail too light.
	least := slices.Sorted(slices.Values(k.scales))[len(values)/2]
	for i, scale := range k.scales {
		k.scales[i] = max(scale, least)
	}
	return k
}

func logistic(z float64) float64 { return 1 / (1 + math.Exp(-z)) }

// Adapted is a widened prior mixed with kernels.
type Adapted struct {
	Widened *Widened
	Kernels *Kernels
	// Share is the probability of drawing from the kernels.
	Share float64
}

// Sample draws a value.
func (a Adapted) Sample(r *rand.Rand) float64 {
	if r.Float64() >= a.Share {
		return a.Widened.Sample(r)
	}
	i := r.IntN(len(a.Kernels.centres))
	x := dist.Fixed(dist.Logistic, a.Kernels.centres[i], a.Kernels.scales[i], 0).Sample(r)
	if a.Widened.discrete {
		return math.Floor(x + 0.5)
	}
	return x
}

// LogProb returns the log density at x.
func (a Adapted) LogProb(x float64) float64 {
	density := 0.0
	for i, centre := range a.Kernels.centres {
		scale := a.Kernels.scales[i]
		// By symmetry only the lower tail is needed, which keeps its precision.
		z := -math.Abs(x-centre) / scale
		if a.Widened.discrete {
			density += logistic(z+0.5/scale) - logistic(z-0.5/scale)
		} else {
			below := logistic(z)
			density += below * (1 - below) / scale
		}
	}
	return logSum(math.Log(a.Share*density/float64(len(a.Kernels.centres))), math.Log1p(-a.Share)+a.Widened.LogProb(x))
}

func logSum(a, b float64) float64 {
	if math.IsInf(min(a, b), -1) {
		return max(a, b)
	}
	return max(a, b) + math.Log1p(math.Exp(-math.Abs(a-b)))
}
