package fit

import (
	"math"
	"math/rand/v2"
	"sync"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/engine"
)

// Mixture is a proposal in unconstrained space: Student t components with spokes, and a
// share for the prior that bounds the weights wherever they miss. It is
// immutable.
type Mixture struct {
	graph      *ir.Graph
	components []component
	// shares has an entry per component and a last one for the prior, which is
	// 0 if that is improper. They sum to 1.
	shares []float64
	// rough means that the components' shapes are not to be trusted.
	rough bool

	sequenceOnce sync.Once
	sequence     *sequence
}

const defensiveShare = 0.05

// newMixture shares the draws out by mass, though evenly enough that every
// component is tried.
func newMixture(g *ir.Graph, components []component, masses []float64) *Mixture {
	m := &Mixture{graph: g, components: components}
	prior, total := 0.0, floats.Sum(masses)
	if g.Improper() == nil {
		prior = defensiveShare
	}
	for _, mass := range masses {
		m.shares = append(m.shares, (1-prior)*(0.9*mass/total+0.1/float64(len(masses))))
	}
	m.shares = append(m.shares, prior)
	return m
}

// Mixture returns the Laplace approximations of the modes that have any mass.
func (s *Survey) Mixture() *Mixture {
	var components []component
	var masses []float64
	for _, m := range s.modes[:s.Modes(math.Exp(negligible))] {
		components, masses = append(components, m.component), append(masses, math.Exp(m.logMass-s.modes[0].logMass))
	}
	return newMixture(s.graph, components, masses)
}

// Rough returns m for use as a start only, where it made a poor proposal. Chains
// then find their own metric sooner than they would correct this one.
func (m *Mixture) Rough() *Mixture {
	return &Mixture{graph: m.graph, components: m.components, shares: m.shares, rough: true}
}

// Scattered returns the mixture that is only the prior. It serves to start chains
// far apart where no modes are known, and not to draw from.
func Scattered(g *ir.Graph) *Mixture { return &Mixture{graph: g, shares: []float64{1}} }

// Graph returns the bound program that the mixture was fitted to.
func (m *Mixture) Graph() *ir.Graph { return m.graph }

// Start stores in u a start for the numbered Markov chain, and returns a square
// root of the covariance there. Chains take the components in turn, skipping
// those with next to no mass, so that they disagree if they cannot cross between
// modes. Without components the start is a draw from the prior. The root is nil
// then, and for a rough mixture.
func (m *Mixture) Start(density *engine.Density, u []float64, chain int, r *rand.Rand) mat.Matrix {
	if m.components == nil {
		density.FromPrior(u, r, func(dist.Family) float64 { return 4*r.Float64() - 2 })
		return nil
	}
	var heavy []*component
	for k := range m.components {
		if m.shares[k] > 0.1/float64(len(m.components))+1e-3 {
			heavy = append(heavy, &m.components[k])
		}
	}
	c := &m.components[0]
	if heavy != nil {
		c = heavy[chain%len(heavy)]
	}
	if c.draw(u, make([]float64, len(u)), r); m.rough {
		return nil
	}
	return mat.NewDense(len(u), len(u), c.factor)
}
