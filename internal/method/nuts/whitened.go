package nuts

import (
	"context"
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/running/vec"
)

// LongestTurn caps the step size of a whitened chain. Three such steps make the half turn that ends a trajectory.
const LongestTurn = 1.1

// NewWhitened returns a chain at z on a density that is close to a standard normal's. Its steps follow that normal exactly,
// and take only the rest of the gradient by leaps, so that they need not shorten as the dimension grows (Shahbaba, Lan,
// Johnson and Neal, "Split Hamiltonian Monte Carlo"). Its states hold that rest in place of the gradient.
func NewWhitened(density Target, z []float64, r *rand.Rand) *Chain {
	const maxDepth = 7
	c := newChain(density, len(z), r, maxDepth)
	c.whitened = true
	copy(c.current.q, z)
	return c
}

// StepAfresh is Step for a whitened chain, whose density may have changed since the last.
func (c *Chain) StepAfresh(ctx context.Context, stepSize float64) Transition {
	// Steps of one length would bring a coordinate back to the same few phases.
	c.stepSize = stepSize * (1 - 0.3*c.rand.Float64())
	c.evaluate(c.current)
	return c.Step(ctx)
}

// Position returns where a whitened chain is.
func (c *Chain) Position() []float64 { return c.current.q }

// turn moves e for one step under the standard normal alone.
func (c *Chain) turn(e end) {
	sin, cos := math.Sincos(c.step[0])
	vec.Mul(c.extended, e.q, []float64{-sin})
	vec.Mul(e.q, e.q, []float64{cos})
	vec.MulAdd(e.q, e.momentum, []float64{sin}, e.q)
	vec.MulAdd(e.momentum, e.momentum, []float64{cos}, c.extended)
}
