// Package resample draws the ancestors of a new generation of particles.
package resample

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/running/vec"
)

// Weights holds a generation's weights, scaled so that the largest is 1. The
// zero value is ready for Set.
type Weights struct {
	scaled       []float64
	shift        float64
	sum, squares float64
}

// Set takes log weights, none NaN or +Inf and at least one finite.
func (w *Weights) Set(logWeights []float64) {
	if len(w.scaled) != len(logWeights) {
		w.scaled = make([]float64, len(logWeights))
	}
	w.shift = vec.MaxOf(logWeights)
	w.sum, w.squares = vec.ExpShift(w.scaled, logWeights, w.shift)
}

// ESS returns the effective sample size.
func (w *Weights) ESS() float64 { return w.sum * w.sum / w.squares }

// LogMean returns the log of the mean weight.
func (w *Weights) LogMean() float64 { return w.shift + math.Log(w.sum/float64(len(w.scaled))) }

// last returns the last particle that has weight. Rounding can carry a position
// past the running sum's end, and it then belongs to this particle.
func (w *Weights) last() int {
	last := len(w.scaled) - 1
	for last > 0 && w.scaled[last] == 0 {
		last--
	}
	return last
}

// Systematic fills ancestors from evenly spaced positions, given their offset
// in [0, 1).
func (w *Weights) Systematic(ancestors []int32, offset float64) {
	// Each particle writes itself at its first position, and later particles
	// overwrite those that own none. A running maximum fills the gaps. Neither
	// loop has a branch to mispredict.
	clear(ancestors)
	scale, below, n := float64(len(ancestors))/w.sum, 0.0, len(ancestors)
	for i, weight := range w.scaled[:w.last()+1] {
		first := int(math.Ceil(below*scale - offset))
		if first >= n {
			break
		}
		ancestors[first] = int32(i)
		below += weight
	}
	var latest int32
	for j, i := range ancestors {
		latest = max(latest, i)
		ancestors[j] = latest
	}
}

// Multinomial fills ancestors with independent draws, in ascending order.
func (w *Weights) Multinomial(ancestors []int32, r *rand.Rand) {
	// Running sums of exponentials, scaled, are sorted uniforms.
	positions, total := make([]float64, len(ancestors)), 0.0
	for j := range positions {
		total += r.ExpFloat64()
		positions[j] = total
	}
	scale := w.sum / (total + r.ExpFloat64())
	i, last, upTo := 0, w.last(), w.scaled[0]
	for j, position := range positions {
		for i < last && upTo <= position*scale {
			i++
			upTo += w.scaled[i]
		}
		ancestors[j] = int32(i)
	}
}

// NextPower returns the greatest power, up to 1, that keeps half the ESS of the
// particles that have any likelihood, and leaves the step's weights in w.
func (w *Weights) NextPower(logLikelihood []float64, power float64) float64 {
	scaled, alive := make([]float64, len(logLikelihood)), 0.0
	for _, l := range logLikelihood {
		if !math.IsInf(l, -1) {
			alive++
		}
	}
	keepsHalf := func(step float64) bool {
		vec.Mul(scaled, logLikelihood, []float64{step})
		w.Set(scaled)
		return w.ESS() >= alive/2
	}
	if keepsHalf(1 - power) {
		return 1
	}
	// The first steps can be astronomically small, so bisect the logarithm.
	low, high := 1e-300, 1-power
	for range 16 {
		if middle := math.Sqrt(low) * math.Sqrt(high); keepsHalf(middle) {
			low = middle
		} else {
			high = middle
		}
	}
	keepsHalf(low)
	return power + low
}
