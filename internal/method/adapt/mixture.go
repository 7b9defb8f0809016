package adapt

import (
	"math"
	"math/rand/v2"
	"slices"
	"sync"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/engine"
)

// Mixture is a proposal in unconstrained space: Student t components, axial tails
// around them, and a share for the prior that bounds the weights wherever they
// miss. It is immutable.
type Mixture struct {
	graph      *ir.Graph
	components []Component
	// masses holds each component's share of the posterior, as far as is known.
	masses []float64
	// shares holds each component's share of the draws, then that of the tails, and
	// last the prior's, which is 0 if that is improper. They sum to 1.
	shares []float64
	// envelope has the mean and scale of all the components, and bears the tails.
	envelope Component
	// rough means that the components' shapes are not to be trusted.
	rough bool

	sequenceOnce sync.Once
	sequence     *sequence
}

// The shares of the draws that do not go by mass.
const (
	priorShare = 0.04
	tailShare  = 0.06
	// evenShare of the components' draws is spread evenly, so that each is tried.
	evenShare = 0.08
	// anchorShare is spread evenly over the anchors.
	anchorShare = 0.08
)

// New returns the mixture of at least one component over the coordinates of the
// bound program g. The masses need not sum to 1. It keeps both lists.
func New(g *ir.Graph, components []Component, masses []float64) *Mixture {
	floats.Scale(1/floats.Sum(masses), masses)
	m := &Mixture{graph: g, components: components, masses: masses, shares: make([]float64, 0, len(masses)+2)}
	prior := 0.0
	if g.Improper() == nil {
		prior = priorShare
	}
	anchors := 0.0
	for k, mass := range masses {
		m.shares = append(m.shares, (1-evenShare)*mass+evenShare/float64(len(masses)))
		if components[k].anchor {
			anchors++
		}
	}
	for k := range masses {
		if components[k].anchor {
			m.shares[k] += anchorShare / anchors
		}
	}
	floats.Scale((1-prior-tailShare)/floats.Sum(m.shares), m.shares)
	m.shares, m.envelope = append(m.shares, tailShare, prior), components[floats.MaxIdx(masses)]
	if len(components) > 1 {
		if envelope, ok := FromScale(m.moments()); ok {
			m.envelope = envelope
		}
	}
	return m
}

// moments returns the mean and the scale matrix of the components together.
func (m *Mixture) moments() (mean, scale []float64) {
	dim := len(m.components[0].Centre)
	mean, scale = make([]float64, dim), make([]float64, dim*dim)
	for k, mass := range m.masses {
		floats.AddScaled(mean, mass, m.components[k].Centre)
	}
	for k, mass := range m.masses {
		c := &m.components[k]
		floats.AddScaled(scale, mass, c.scale())
		for i := range dim {
			for j := range dim {
				scale[i*dim+j] += mass * (c.Centre[i] - mean[i]) * (c.Centre[j] - mean[j])
			}
		}
	}
	return mean, scale
}

// With returns m with the components of another mixture too, which get so much of
// the mass.
func (m *Mixture) With(other *Mixture, mass float64) *Mixture {
	masses := slices.Concat(m.masses, other.masses)
	floats.Scale(1-mass, masses[:len(m.masses)])
	floats.Scale(mass, masses[len(m.masses):])
	return New(m.graph, slices.Concat(m.components, other.components), masses)
}

// Modes is New for the Laplace approximations at some modes. Every mixture that is adapted from
// it keeps them as they are, with some of the draws, so that no refit can lose a mode.
func Modes(g *ir.Graph, components []Component, masses []float64) *Mixture {
	for k := range components {
		components[k].anchor = true
	}
	return New(g, components, masses)
}

// Anchored returns m with those of some Modes that it does not have yet, and the share of their
// mass that lies outside all of m's components. They get the mass that m is too wide to serve.
func (m *Mixture) Anchored(modes *Mixture) (anchored *Mixture, outside float64) {
	dim := float64(len(m.envelope.Centre))
	components, masses := slices.Clone(m.components), slices.Clone(m.masses)
	work, taken := make([]float64, 2*len(m.envelope.Centre)), 0.0
	for j, mode := range modes.components {
		// density is m's at the mode, as a share of what the mode's own mass calls for.
		density, known, inside := 0.0, false, false
		for k := range m.components {
			c := &m.components[k]
			distance := c.Distance(mode.Centre, work)
			known, inside = known || c.anchor && distance < 0.5, inside || distance < 4*dim+12
			density += m.masses[k] * math.Exp(min(c.LogDensity(mode.Centre, work)-mode.LogDensity(mode.Centre, work), 50))
		}
		if !inside {
			outside += modes.masses[j]
		}
		if !known {
			// Half the height of a mode is no sign of a poor fit, unless the posterior is normal.
			mass := 0.8*max(modes.masses[j]-3*density, 0) + 1e-3*modes.masses[j]
			components, masses, taken = append(components, mode), append(masses, mass), taken+mass
		}
	}
	floats.Scale(1-taken, masses[:len(m.masses)])
	return New(m.graph, components, masses), outside
}

// Evened returns m with the same mass for every component.
func (m *Mixture) Evened() *Mixture {
	return New(m.graph, m.components, slices.Repeat([]float64{1}, len(m.masses)))
}

// Rough returns m for use as a start only, where it made a poor proposal. Chains
// then find their own metric sooner than they would correct this one.
func (m *Mixture) Rough() *Mixture {
	return &Mixture{graph: m.graph, components: m.components, masses: m.masses, shares: m.shares, envelope: m.envelope, rough: true}
}

// Scattered returns the mixture that is only the prior. It serves to start chains
// far apart where no modes are known, and not to draw from.
func Scattered(g *ir.Graph) *Mixture { return &Mixture{graph: g, shares: []float64{0, 1}} }

// Graph returns the bound program that the mixture is for.
func (m *Mixture) Graph() *ir.Graph { return m.graph }

// Components returns the components and their masses, which the caller must not change.
func (m *Mixture) Components() ([]Component, []float64) { return m.components, m.masses }

// leastStartingMass is the mass below which a component is given no chain.
const leastStartingMass = 1e-3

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
	var heavy []*Component
	for k, mass := range m.masses {
		if mass > leastStartingMass {
			heavy = append(heavy, &m.components[k])
		}
	}
	c := &m.components[0]
	if heavy != nil {
		c = heavy[chain%len(heavy)]
	}
	c.Draw(u, make([]float64, len(u)), r)
	if m.rough {
		return nil
	}
	return mat.NewDense(len(u), len(u), c.Factor)
}
