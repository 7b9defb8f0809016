package adapt

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/engine"
)

// sequence is a Mixture without its axial tails, factorised by the chain rule, in the order of a run.
type sequence struct {
	flat  *ir.Graph // the latents and what their priors need
	order map[string]int
	// components have their coordinates in that order, and triangular factors.
	components []Component
}

func (m *Mixture) newSequence() *sequence {
	latents, _ := m.graph.Prune(func(_ ir.ID, n *ir.Node) bool { return n.Op == ir.Sample })
	flat, err := latents.Flat()
	if err != nil {
		return nil
	}
	s := &sequence{flat: flat, order: map[string]int{}}
	var slots []int
	for i := range flat.Nodes {
		if n := &flat.Nodes[i]; n.Op == ir.Sample {
			s.order[n.Label(0)], slots = len(slots), append(slots, int(n.Slot))
		}
	}
	for _, c := range m.components {
		ordered, ok := c.Marginal(slots)
		if !ok {
			return nil
		}
		s.components = append(s.components, ordered)
	}
	return s
}

// Conditional is the distribution of one latent under a Mixture, given the
// earlier ones.
type Conditional struct {
	prior     dist.Dist
	bijection engine.Bijection
	// parts has a Student t over the coordinate for each component. logShares
	// has a last entry for the prior.
	parts     []dist.Dist
	logShares []float64
}

// Conditional returns the named latent's distribution, given the values of all
// the earlier ones in the order of a run. It returns nil if those do not fit
// the mixture's program.
func (m *Mixture) Conditional(name string, prior dist.Dist, earlier []float64) *Conditional {
	m.sequenceOnce.Do(func() { m.sequence = m.newSequence() })
	s := m.sequence
	if s == nil || prior.Family().Discrete() {
		return nil
	}
	if position, ok := s.order[name]; !ok || position != len(earlier) {
		return nil
	}
	c := &Conditional{parts: make([]dist.Dist, len(s.components))}
	for k, share := range m.shares {
		if k != len(m.components) {
			c.logShares = append(c.logShares, math.Log(share))
		}
	}
	// white holds, for each component, the whitened coordinates so far.
	white, values := make([][]float64, len(s.components)), make([]float64, len(s.flat.Nodes))
	for i := range s.flat.Nodes {
		n := &s.flat.Nodes[i]
		if n.Op != ir.Sample {
			values[i] = n.Eval(values)
			continue
		}
		if len(earlier) == 0 {
			break
		}
		c.condition(n.Dist(values), s.components, white)
		values[i], earlier = earlier[0], earlier[1:]
		c.logShares = c.joint(values[i])
		u := c.bijection.Unconstrain(values[i])
		for k, part := range c.parts {
			dim, at := len(s.components[k].Centre), len(white[k])
			white[k] = append(white[k], (u-part.Param(1))/s.components[k].Factor[at*dim+at])
		}
	}
	c.condition(prior, s.components, white)
	total := floats.LogSumExp(c.logShares)
	if total-total != 0 {
		return nil
	}
	floats.AddConst(-total, c.logShares)
	return c
}

// condition sets c to the next latent's distribution.
func (c *Conditional) condition(prior dist.Dist, components []Component, white [][]float64) {
	c.prior, c.bijection = prior, engine.BijectionOf(prior)
	for k, z := range white {
		dim, at := len(components[k].Centre), len(z)
		row, nu := components[k].Factor[at*dim:], Degrees(dim)
		stretch := math.Sqrt((nu + floats.Dot(z, z)) / (nu + float64(at)))
		c.parts[k] = dist.Fixed(dist.StudentT, nu+float64(at), components[k].Centre[at]+floats.Dot(row[:at], z), row[at]*stretch)
	}
}

// joint returns, for each part and the prior, the log of its share times its
// density at x.
func (c *Conditional) joint(x float64) []float64 {
	u := c.bijection.Unconstrain(x)
	_, logJacobian := c.bijection.Constrain(u)
	logs := make([]float64, len(c.logShares))
	for k, part := range c.parts {
		if logs[k] = c.logShares[k] + part.LogProb(u) - logJacobian; math.IsNaN(logs[k]) {
			logs[k] = math.Inf(-1)
		}
	}
	logs[len(c.parts)] = c.logShares[len(c.parts)] + c.prior.LogProb(x)
	return logs
}

// LogProb returns the log density at x.
func (c *Conditional) LogProb(x float64) float64 { return floats.LogSumExp(c.joint(x)) }

// Sample draws a value.
func (c *Conditional) Sample(r *rand.Rand) float64 {
	shares := make([]float64, len(c.logShares))
	for k, logShare := range c.logShares {
		shares[k] = math.Exp(logShare)
	}
	k := pick(shares, r.Float64())
	if k == len(c.parts) {
		return c.prior.Sample(r)
	}
	x, _ := c.bijection.Constrain(c.parts[k].Sample(r))
	return x
}

// pick returns the share in which a uniform draw falls.
func pick(shares []float64, uniform float64) (chosen int) {
	for k, share := range shares {
		if share > 0 {
			chosen, uniform = k, uniform-share
		}
		if uniform < 0 {
			break
		}
	}
	return chosen
}
