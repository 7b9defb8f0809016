// Package nuts is the No-U-Turn sampler of Hoffman and Gelman, with the
// multinomial choice and the U-turn criterion of Betancourt's "A Conceptual
// Introduction to Hamiltonian Monte Carlo".
//
// It moves in whitened coordinates q, where the point of unconstrained space is
// origin + Lq, so the trajectory's code knows only the identity metric.
package nuts

import (
	"context"
	"math/rand/v2"
	"slices"

	"github.com/metappl/metappl/internal/method/table"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// maxEnergyError is the rise in energy at which a trajectory has diverged.
const maxEnergyError = 1000

// state is a position with what was computed there. Its vectors share one
// allocation, so that one copy saves them all.
type state struct {
	all                  []float64
	q, gradient, latents []float64
	logDensity           float64
}

func newState(dim int) *state {
	all := make([]float64, 3*dim)
	return &state{all: all, q: all[:dim], gradient: all[dim : 2*dim], latents: all[2*dim:]}
}

func (s *state) set(to *state) {
	copy(s.all, to.all)
	s.logDensity = to.logDensity
}

// end is one end of a trajectory.
type end struct {
	*state
	momentum []float64
}

// subtree summarises some consecutive states.
type subtree struct {
	chosen *state
	weight float64
	// sum adds the momenta. first is the momentum of the earliest state built,
	// and before that of the state just before it.
	sum, first, before []float64
}

// Transition records what one trajectory did.
type Transition struct {
	Acceptance          float64
	Gradients           int
	Diverged, Saturated bool
	// From holds the latents from which the step that diverged was taken.
	From []float64
}

// Record adds a transition to a chain's counts.
func (t Transition) Record(s *table.Stats) {
	if t.Diverged {
		s.Divergences++
	}
	if t.Saturated {
		s.MaxDepthHits++
	}
	s.Gradients, s.Acceptance = s.Gradients+t.Gradients, s.Acceptance+t.Acceptance
}

// Target is a log density, as an engine.Density gives it.
type Target interface {
	Gradient(u, gradient []float64) float64
	// Latents returns what to keep of the last point.
	Latents() []float64
}

// Chain is one Markov chain. It belongs to one goroutine.
type Chain struct {
	density Target
	// whitened means that the density is close to a standard normal's. See NewWhitened.
	whitened bool
	metric   *Metric
	rand     *rand.Rand
	stepSize float64

	current *state
	ends    [2]end
	// trees[k] is the scratch of a subtree of depth k; whole is the trajectory.
	trees                 []subtree
	whole                 subtree
	u, gradient, extended []float64
	step, halfStep        []float64 // one element each, signed

	ctx    context.Context
	energy float64
	record Transition
}

func newSubtree(dim int) subtree {
	v := engine.Columns(3, dim)
	return subtree{chosen: newState(dim), sum: v[0], first: v[1], before: v[2]}
}

// NewChain returns a chain at u, where the gradient must be finite.
func NewChain(density Target, u []float64, r *rand.Rand, maxDepth int) *Chain {
	c := newChain(density, len(u), r, maxDepth)
	c.restart(u, unitMetric(len(u)))
	return c
}

func newChain(density Target, dim int, r *rand.Rand, maxDepth int) *Chain {
	v := engine.Columns(5, dim)
	c := &Chain{
		density: density, rand: r, stepSize: 1, current: newState(dim), whole: newSubtree(dim),
		ends: [2]end{{newState(dim), v[0]}, {newState(dim), v[1]}}, u: v[2], gradient: v[3], extended: v[4],
		step: make([]float64, 1), halfStep: make([]float64, 1),
	}
	for range maxDepth {
		c.trees = append(c.trees, newSubtree(dim))
	}
	return c
}

// restart places the chain at u under a new metric.
func (c *Chain) restart(u []float64, m Metric) {
	m.origin = append([]float64(nil), u...)
	c.metric = &m
	clear(c.current.q)
	c.evaluate(c.current)
}

// Latents returns the latents at the chain's position.
func (c *Chain) Latents() []float64 { return c.current.latents }

// evaluate fills in a state from its q, and leaves the point and its gradient in
// c.u and c.gradient.
func (c *Chain) evaluate(s *state) {
	c.differentiate(s)
	copy(s.latents, c.density.Latents())
}

// differentiate is evaluate that leaves the state's latents as they were.
func (c *Chain) differentiate(s *state) {
	if c.whitened {
		s.logDensity = c.density.Gradient(s.q, s.gradient)
		vec.Add(s.gradient, s.gradient, s.q)
		return
	}
	c.metric.colour(c.u, s.q)
	s.logDensity = c.density.Gradient(c.u, c.gradient)
	c.metric.whitenGradient(s.gradient, c.gradient)
}

func (c *Chain) setStep(step float64) { c.step[0], c.halfStep[0] = step, step/2 }

// leapfrog moves e one step, and returns how far its energy is below the start's. It leaves e's latents as they were.
func (c *Chain) leapfrog(e end) float64 {
	vec.MulAdd(e.momentum, e.gradient, c.halfStep, e.momentum)
	if c.whitened {
		c.turn(e)
	} else {
		vec.MulAdd(e.q, e.momentum, c.step, e.q)
	}
	c.differentiate(e.state)
	vec.MulAdd(e.momentum, e.gradient, c.halfStep, e.momentum)
	return c.energy - (vec.Dot(e.momentum, e.momentum)/2 - e.logDensity)
}

// kick puts e at the chain's position with a fresh momentum.
func (c *Chain) kick(e end) {
	e.set(c.current)
	for i := range e.momentum {
		e.momentum[i] = c.rand.NormFloat64()
	}
	c.energy = vec.Dot(e.momentum, e.momentum)/2 - e.logDensity
}

// Step makes one transition. It is cut short if ctx ends.
func (c *Chain) Step(ctx context.Context) Transition {
	c.ctx, c.record = ctx, Transition{Saturated: true}
	c.kick(c.ends[0])
	c.ends[1].set(c.current)
	copy(c.ends[1].momentum, c.ends[0].momentum)
	copy(c.whole.sum, c.ends[0].momentum)
	c.whole.weight = 1
	for depth := range c.trees {
		side := c.rand.Uint64() & 1
		c.setStep(c.stepSize * (2*float64(side) - 1))
		moving, grown := c.ends[side], &c.trees[depth]
		copy(grown.before, moving.momentum)
		if !c.build(depth, moving, grown) {
			c.record.Saturated = false
			break
		}
		// Favouring the new half moves the draw further from the start.
		if grown.weight >= c.whole.weight || c.rand.Float64()*c.whole.weight < grown.weight {
			c.current, grown.chosen = grown.chosen, c.current
		}
		c.whole.weight += grown.weight
		if !c.join(c.whole.sum, c.ends[1-side].momentum, grown, moving.momentum, depth) {
			c.record.Saturated = false
			break
		}
	}
	c.record.Acceptance /= float64(c.record.Gradients)
	return c.record
}

// build takes 2^depth steps from e and summarises them in out. It returns false
// if they diverged or turned back.
func (c *Chain) build(depth int, e end, out *subtree) bool {
	if depth == 0 {
		gain := c.leapfrog(e)
		c.record.Gradients++
		if !(gain > -maxEnergyError) {
			c.record.Diverged, c.record.From = true, slices.Clone(e.latents)
			return false
		}
		copy(e.latents, c.density.Latents())
		// The cap keeps sums finite, and binds only far from the posterior.
		out.weight = vec.ScalarExp(min(gain, 600))
		c.record.Acceptance += min(out.weight, 1)
		out.chosen.set(e.state)
		copy(out.sum, e.momentum)
		copy(out.first, e.momentum)
		return c.ctx.Err() == nil
	}
	if !c.build(depth-1, e, out) {
		return false
	}
	second := &c.trees[depth-1]
	copy(second.before, e.momentum)
	if !c.build(depth-1, e, second) {
		return false
	}
	out.weight += second.weight
	if c.rand.Float64()*out.weight < second.weight {
		out.chosen, second.chosen = second.chosen, out.chosen
	}
	return c.join(out.sum, out.first, second, e.momentum, depth-1)
}

// join adds the second half's momenta to the first's sum, and reports whether
// the whole has yet to turn back. A turn can hide at the seam, so each half is
// also tested with one state of the other.
func (c *Chain) join(sum, first []float64, second *subtree, last []float64, halfDepth int) bool {
	apart := func(sum, a, b []float64) bool { return vec.Dot(sum, a) > 0 && vec.Dot(sum, b) > 0 }
	if halfDepth > 0 {
		vec.Add(c.extended, sum, second.first)
		if !apart(c.extended, first, second.first) {
			return false
		}
		vec.Add(c.extended, second.sum, second.before)
		if !apart(c.extended, second.before, last) {
			return false
		}
	}
	vec.Add(sum, sum, second.sum)
	return apart(sum, first, last)
}
