package nn

import (
	"cmp"
	"math"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/running/vec"
)

// Adam is the optimiser of Kingma and Ba, "Adam: A Method for Stochastic
// Optimization". Its zero value is ready to use. It serves one slice of
// weights, which may be any part of Params.Values.
type Adam struct {
	// Beta1 and Beta2 are the decay rates of Mean and Square: 0.9 and 0.999 if zero.
	Beta1, Beta2 float64
	// Epsilon is added to the root of Square: 1e-8 if zero.
	Epsilon float64
	// WeightDecay shrinks each weight by that share of the rate at every step
	// (Loshchilov and Hutter, "Decoupled Weight Decay Regularization").
	WeightDecay float64

	// Steps, Mean and Square are the whole state: the number of steps taken,
	// and the running moments of each weight's gradient.
	Steps        int
	Mean, Square []float32
}

// Step moves the weights against their gradients at the given learning rate.
func (a *Adam) Step(weights, gradients []float32, rate float64) error {
	if a.Mean == nil && a.Square == nil {
		a.Mean, a.Square = make([]float32, len(weights)), make([]float32, len(weights))
	}
	if n := len(weights); len(gradients) != n || len(a.Mean) != n || len(a.Square) != n {
		return errors.Wrapf(ErrShape, "Adam: %d weights, %d gradients and a state for %d", n, len(gradients), len(a.Mean))
	}
	beta1, beta2, epsilon := cmp.Or(a.Beta1, 0.9), cmp.Or(a.Beta2, 0.999), cmp.Or(a.Epsilon, 1e-8)
	if !(beta1 > 0 && beta1 < 1 && beta2 > 0 && beta2 < 1 && epsilon > 0 && a.WeightDecay >= 0 && a.Steps >= 0) {
		return errors.New("Adam: the betas must be between 0 and 1, and no setting may be negative")
	}
	if !(rate >= 0 && rate <= math.MaxFloat32) {
		return errors.Errorf("Adam: a learning rate of %g", rate)
	}
	a.Steps++
	// The corrections for starting at zero are folded into rate and epsilon.
	first := 1 - math.Pow(beta1, float64(a.Steps))
	second := math.Sqrt(1 - math.Pow(beta2, float64(a.Steps)))
	vec.Adam32(weights, a.Mean, a.Square, gradients, float32(beta1), float32(beta2),
		float32(rate*second/first), float32(epsilon*second), float32(1-rate*a.WeightDecay))
	return nil
}

// Clip scales gradients down so that their Euclidean norm is at most limit; a
// limit of 0 leaves them alone. It returns false, and changes nothing, if their
// sum of squares is not a finite float32. That step should be skipped.
func Clip(gradients []float32, limit float64) bool {
	norm := math.Sqrt(float64(vec.Dot32(gradients, gradients)))
	if !(norm <= math.MaxFloat32) {
		return false
	}
	if limit > 0 && norm > limit {
		vec.Affine32(gradients, gradients, float32(limit/norm), 0)
	}
	return true
}

// Schedule gives the learning rate of a step, which counts from 0 up to steps.
type Schedule func(step, steps int) float64

// CosineSchedule rises in a straight line to peak over the first warmUp steps,
// then falls to zero along half a cosine.
func CosineSchedule(peak float64, warmUp int) Schedule {
	return func(step, steps int) float64 {
		if step < warmUp {
			return peak * float64(step+1) / float64(warmUp)
		}
		return peak * (1 + math.Cos(math.Pi*min(1, float64(step-warmUp)/float64(max(1, steps-warmUp))))) / 2
	}
}

// ExponentialSchedule falls from first to last by the same factor at every
// step. With equal arguments the rate is constant.
func ExponentialSchedule(first, last float64) Schedule {
	return func(step, steps int) float64 {
		share := min(1, float64(step)/float64(max(1, steps-1)))
		return math.Pow(first, 1-share) * math.Pow(last, share)
	}
}
