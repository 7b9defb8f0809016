// Package selection samples a normal regression whose coefficients other latents switch or
// scale, by Gibbs moves with the coefficients integrated out. A move then compares whole
// models by their marginal likelihoods, so that a predictor comes in however vague its prior.
package selection

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/engine"
)

// Predictor holds the commands that describe a column's coefficient. That is Multiplier times
// a latent whose prior is normal, or flat if the variance is infinite.
type Predictor struct{ Multiplier, Mean, Variance ir.ID }

// Model is a regression and the latents that govern it. It is immutable.
type Model struct {
	graph      *ir.Graph
	predictors []Predictor
	noise      ir.ID
	data       *Data
	latents    []latent
}

// latent is one of the graph's, with all that depends on it.
type latent struct {
	id     ir.ID
	states int // 0 if it is continuous
	reach
	// partners holds the discrete latents that it may be moved with, and their running shares.
	partners []int
	shares   []float64
}

// reach is what a change of some latents affects.
type reach struct {
	commands   []ir.ID // ascending
	predictors []int
	noise      bool
}

// New returns a model, given the flat graph of the other latents and their factors, and the
// command of the noise's variance. Those latents have proper priors with fixed supports,
// which are finite if they are discrete.
func New(g *ir.Graph, predictors []Predictor, noise ir.ID, data *Data) *Model {
	m := &Model{graph: g, predictors: predictors, noise: noise, data: data}
	for id := range ir.ID(len(g.Nodes)) {
		if g.Nodes[id].Op == ir.Sample {
			m.latents = append(m.latents, m.newLatent(id))
		}
	}
	for k := range m.latents {
		m.findPartners(k)
	}
	return m
}

func (m *Model) newLatent(id ir.ID) latent {
	g := m.graph
	l, changes := latent{id: id, reach: reach{commands: []ir.ID{id}}}, make([]bool, len(g.Nodes))
	changes[id] = true
	for later := id + 1; int(later) < len(g.Nodes); later++ {
		if slices.ContainsFunc(g.Nodes[later].Args, func(arg ir.ID) bool { return changes[arg] }) {
			l.commands, changes[later] = append(l.commands, later), g.Nodes[later].Op != ir.Sample
		}
	}
	l.noise = changes[m.noise]
	for j, p := range m.predictors {
		if l.noise || changes[p.Multiplier] || changes[p.Mean] || changes[p.Variance] {
			l.predictors = append(l.predictors, j)
		}
	}
	if n := &g.Nodes[id]; n.Family.Discrete() {
		known := make([]float64, len(n.Args))
		for k, arg := range n.Args {
			known[k] = math.NaN()
			if g.Nodes[arg].Op == ir.Const {
				known[k] = g.Nodes[arg].Value
			}
		}
		_, greatest := n.Family.Support(known)
		l.states = int(min(greatest, mostStates-1)) + 1
	}
	return l
}

// mostStates bounds the values of a discrete latent.
const mostStates = 16

// findPartners pairs a switch with those of the columns most like its own. Of two that are
// nearly the same, either may do, or only both: single moves would pass through a rare model.
func (m *Model) findPartners(k int) {
	l, gram, total := &m.latents[k], m.data.gram, 0.0
	single := func(l *latent) bool { return l.states > 0 && len(l.predictors) == 1 }
	for other := range m.latents {
		if !single(l) || other == k || !single(&m.latents[other]) {
			continue
		}
		i, j := l.predictors[0], m.latents[other].predictors[0]
		// The odds that one column explains the other, within bounds.
		likeness := gram[i][j] / gram[i][i] * gram[i][j] / gram[j][j]
		if !(likeness > 0) {
			likeness = 0
		}
		total += (likeness + 0.001) / (1.01 - likeness)
		l.partners, l.shares = append(l.partners, other), append(l.shares, total)
	}
}

// Slots returns the number of variables in a draw: the graph's latents, then the predictors'.
func (m *Model) Slots() int { return len(m.latents) + len(m.predictors) }

// Work estimates the arithmetic operations of a sweep in which every predictor is in the model.
func (m *Model) Work() float64 {
	work, size := 0.0, float64(len(m.predictors))
	for _, l := range m.latents {
		work += 10 * (20*float64(len(l.commands)) + float64(len(l.predictors))*size*size/8)
	}
	return work
}

// Chains are Markov chains that can be run further.
type Chains struct {
	model  *Model
	chains []*chain
	// kept holds each chain's draws, one after another.
	kept [][]float64
}

// Start returns chains that begin far apart: with every discrete latent at its greatest value,
// at 0, or at a uniform one, whatever their priors. A state that the prior all but rules out
// is then tried, and if the data hold a chain there the chains disagree.
func (m *Model) Start(count int, seed uint64) (*Chains, error) {
	c := &Chains{model: m, kept: make([][]float64, count)}
	for k := range count {
		next := &chain{Model: m, r: par.Rand(seed, k), values: make([]float64, len(m.graph.Nodes)), fit: newFactorisation(m.data)}
		if !next.start(k) {
			return nil, fault.Errorf(fault.ErrZeroWeight, "%v: no start of the Gibbs sampler is possible", fault.ErrZeroWeight)
		}
		c.chains = append(c.chains, next)
	}
	return c, nil
}

// Run makes so many more sweeps of each chain, keeping them if keep is set.
func (c *Chains) Run(ctx context.Context, sweeps int, keep bool, workers int) error {
	_, err := par.Do(ctx, workers, len(c.chains), func(_, k int) error {
		for range sweeps {
			if err := c.chains[k].sweep(ctx); err != nil {
				return err
			}
			if keep {
				c.kept[k] = c.chains[k].record(c.kept[k])
			}
		}
		return nil
	})
	return err
}

// Draws returns a column for each slot, which holds the chains end to end. Chains that were
// stopped before any draw give their present states.
func (c *Chains) Draws() [][]float64 {
	slots, kept := c.model.Slots(), slices.Clone(c.kept)
	length := math.MaxInt
	for k, chain := range c.chains {
		if kept[k] == nil {
			kept[k] = chain.record(nil)
		}
		length = min(length, len(kept[k])/slots)
	}
	columns := engine.UnclearedColumns(slots, length*len(kept))
	for k, draws := range kept {
		for i := range length {
			for slot, x := range draws[i*slots:][:slots] {
				columns[slot][k*length+i] = x
			}
		}
	}
	return columns
}

type chain struct {
	*Model
	r      *rand.Rand
	values []float64 // by command
	fit    *factorisation
	scores []float64
}

// start looks for a possible state. Later tries draw the discrete latents from their priors.
func (c *chain) start(number int) bool {
	const tries = 1000
	for try := range tries {
		logDensity, slot := 0.0, 0
		for id := range c.graph.Nodes {
			n := &c.graph.Nodes[id]
			if n.Op == ir.Sample {
				c.values[id] = n.Dist(c.values).Sample(c.r)
				if states := c.latents[slot].states; states > 0 && try < tries/10 {
					c.values[id] = float64([]int{states - 1, 0, c.r.IntN(states), c.r.IntN(states)}[(number+try/10)%4])
				}
				slot++
			}
			logDensity += c.evaluate(ir.ID(id))
		}
		logDensity += c.refit()
		if logDensity-logDensity == 0 {
			return true
		}
	}
	return false
}

// evaluate computes a command again, and returns what it adds to the log density.
func (c *chain) evaluate(id ir.ID) float64 {
	n := &c.graph.Nodes[id]
	if n.Op == ir.Sample {
		return n.Dist(c.values).LogProb(c.values[id])
	}
	c.values[id] = n.Eval(c.values)
	if n.Op == ir.Factor {
		return c.values[id]
	}
	return 0
}

func (c *chain) include(j int) float64 {
	p := c.predictors[j]
	multiplier := c.values[p.Multiplier]
	if multiplier == 0 {
		return 0
	}
	return c.fit.add(j, multiplier*c.values[p.Mean], multiplier*multiplier*c.values[p.Variance])
}

// refit factorises afresh, and returns the log marginal likelihood.
func (c *chain) refit() float64 {
	logLikelihood := c.fit.reset(c.values[c.noise])
	for j := range c.predictors {
		logLikelihood += c.include(j)
	}
	return logLikelihood
}

// open takes out of the model what some latents reach. The function that it returns puts that
// back at their present values, and returns the log density up to a constant.
func (c *chain) open(r reach) (score func() float64) {
	for k := len(r.predictors) - 1; k >= 0 && !r.noise; k-- {
		c.fit.remove(r.predictors[k])
	}
	size := len(c.fit.members)
	return func() (logDensity float64) {
		for _, id := range r.commands {
			logDensity += c.evaluate(id)
		}
		if r.noise {
			logDensity += c.refit()
		} else {
			c.fit.truncate(size)
			for _, j := range r.predictors {
				logDensity += c.include(j)
			}
		}
		if !(logDensity < math.Inf(1)) {
			return math.Inf(-1)
		}
		return logDensity
	}
}

func (c *chain) sweep(ctx context.Context) error {
	c.refit() // which keeps rounding from building up
	for k := range c.latents {
		if err := ctx.Err(); err != nil {
			return err
		}
		switch l := &c.latents[k]; {
		case l.states == 0:
			c.slice(l)
		case l.partners == nil:
			c.gibbs(l.reach, l)
		default:
			at, _ := slices.BinarySearch(l.shares, c.r.Float64()*l.shares[len(l.shares)-1])
			other := &c.latents[l.partners[at]]
			c.gibbs(reach{union(l.commands, other.commands), union(l.predictors, other.predictors), l.noise || other.noise}, l, other)
		}
	}
	return nil
}

func union[T ir.ID | int](a, b []T) []T {
	both := slices.Concat(a, b)
	slices.Sort(both)
	return slices.Compact(both)
}

// gibbs draws some discrete latents from their joint distribution given the others.
func (c *chain) gibbs(r reach, latents ...*latent) {
	score, states, present := c.open(r), 1, 0
	for _, l := range latents {
		present, states = present+states*int(c.values[l.id]), states*l.states
	}
	set := func(state int) float64 {
		for _, l := range latents {
			c.values[l.id], state = float64(state%l.states), state/l.states
		}
		return score()
	}
	c.scores = c.scores[:0]
	for state := range states {
		c.scores = append(c.scores, set(state))
	}
	top, total := slices.Max(c.scores), 0.0
	for state, logDensity := range c.scores {
		total += math.Exp(logDensity - top)
		c.scores[state] = total
	}
	if total > 0 {
		present, _ = slices.BinarySearch(c.scores, (1-c.r.Float64())*total)
	}
	set(present)
}

// slice moves a continuous latent in unconstrained space, by Neal, "Slice Sampling", with
// stepping out. The width is drawn afresh, so that any scale is met now and then.
func (c *chain) slice(l *latent) {
	const mostSteps, mostShrinks = 16, 200
	score, prior, old := c.open(l.reach), c.graph.Nodes[l.id].Dist(c.values), c.values[l.id]
	bijection := engine.BijectionOf(prior)
	at := func(u float64) float64 {
		x, logJacobian := bijection.Constrain(u)
		c.values[l.id] = x
		return score() + logJacobian
	}
	u, width := bijection.Unconstrain(old), math.Exp(c.r.NormFloat64())
	if lo, _ := prior.Support(); math.IsInf(lo, -1) && !prior.Family().Compound() {
		if _, sd := prior.Moments(); sd < math.Inf(1) {
			width *= sd
		}
	}
	level := at(u) - c.r.ExpFloat64()
	left, steps := u-width*c.r.Float64(), c.r.IntN(mostSteps)
	right := left + width
	for k := 0; k < steps && at(left) > level; k++ {
		left -= width
	}
	for k := steps + 1; k < mostSteps && at(right) > level; k++ {
		right += width
	}
	for range mostShrinks {
		next := left + (right-left)*c.r.Float64()
		if at(next) > level {
			return
		}
		if next < u {
			left = next
		} else {
			right = next
		}
	}
	c.values[l.id] = old
	score()
}

// record appends the latents, and a draw of the predictors' given them.
func (c *chain) record(draws []float64) []float64 {
	for _, l := range c.latents {
		draws = append(draws, c.values[l.id])
	}
	first := len(draws)
	for _, p := range c.predictors {
		draws = append(draws, c.values[p.Mean]+math.Sqrt(c.values[p.Variance])*c.r.NormFloat64())
	}
	for k, coefficient := range c.fit.draw(c.r) {
		j := c.fit.members[k]
		draws[first+j] = coefficient / c.values[c.predictors[j].Multiplier]
	}
	return draws
}
