// Package fit searches a program's posterior in unconstrained space: for its modes and ridges
// with their Laplace approximations, for infinite mass, and for walls of rounding.
package fit

import (
	"cmp"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// mode is a local maximum and its Laplace approximation.
type mode struct {
	adapt.Component
	height, logMass float64
	// smooth is false if Newton's method stalled, and the widths were probed.
	smooth bool
	visits int
}

// Survey is what a search found.
type Survey struct {
	graph *ir.Graph
	// modes are in descending order of mass. ridges cover the mass that profiles found away from them.
	modes, ridges []mode
	// Incomplete means that new modes were still turning up when the search ended, and Hurried
	// that it ended for want of evaluations.
	Incomplete, Hurried bool
	// regression means that the program is one with unknown noise, and has a single mode.
	regression bool
	// Improper names a latent along which the posterior has infinite mass. Undecided means that
	// a profile was still level where floating point gave out, too soon to tell.
	Improper  string
	Undecided bool
	// Unreached is the greatest share of the mass that lies beyond such a place.
	Unreached Gap
}

// Gap is a share of the posterior's mass, and the latent along which it lies.
type Gap struct {
	Latent string
	Mass   float64
}

// negligible is the log of the share of the mass below which a mode is ignored.
// It is far below what would matter, since the masses are estimates.
const negligible = -14

// Modes returns how many modes hold more than the given share of the heaviest
// one's mass, by the Laplace approximation.
func (s *Survey) Modes(share float64) int {
	count := 0
	for count < len(s.modes) && s.modes[count].logMass-s.modes[0].logMass > math.Log(share) {
		count++
	}
	return count
}

// parts returns the modes that have any influence, and then the ridges. A far mode of little mass
// can still hold much of a variance.
func (s *Survey) parts() (parts []mode) {
	const leastLogInfluence = -10
	for i, m := range s.modes {
		top, work := &s.modes[0], make([]float64, 2*len(m.Centre))
		logShare := m.logMass - top.logMass
		if i == 0 || logShare > 3*negligible && logShare+math.Log1p(top.Distance(m.Centre, work)) > leastLogInfluence {
			parts = append(parts, m)
		}
	}
	return append(parts, s.ridges...)
}

// Unbent reports whether the posterior can have no ridge that its mode does not cover. A regression's only one is along the
// noise, which has been profiled.
func (s *Survey) Unbent() bool { return s.regression && len(s.ridges) == 0 }

// Empty reports whether the search found neither a mode nor a ridge.
func (s *Survey) Empty() bool { return len(s.modes)+len(s.ridges) == 0 }

// Mixture returns the Laplace approximations of the modes and ridges of a survey that is not empty.
func (s *Survey) Mixture() *adapt.Mixture { return s.mixtureOf(s.parts()) }

// MixtureOfModes is Mixture without the ridges, unless there is nothing else.
func (s *Survey) MixtureOfModes() *adapt.Mixture {
	parts := s.parts()
	if len(s.modes) > 0 {
		parts = parts[:len(parts)-len(s.ridges)]
	}
	return s.mixtureOf(parts)
}

func (s *Survey) mixtureOf(parts []mode) *adapt.Mixture {
	components, masses := make([]adapt.Component, len(parts)), make([]float64, len(parts))
	for k, m := range parts {
		components[k], masses[k] = m.Component, m.logMass
	}
	vec.ExpShift(masses, masses, vec.MaxOf(masses))
	return adapt.Modes(s.graph, components, masses)
}

// Heaviest returns the Laplace approximation with the most mass, and the log of that mass.
func (s *Survey) Heaviest() (*adapt.Component, float64) {
	m := slices.MaxFunc(s.parts(), func(a, b mode) int { return cmp.Compare(a.logMass, b.logMass) })
	return &m.Component, m.logMass
}

// Smooth reports whether the heaviest mode is a regular maximum.
func (s *Survey) Smooth() bool { return len(s.modes) > 0 && s.modes[0].smooth }

// Regular is Smooth, provided also that no ridge dwarfs the mode, as one does a mode in the neck of a funnel.
func (s *Survey) Regular() bool {
	const dwarfs = 30 // nats
	return s.Smooth() && !slices.ContainsFunc(s.ridges, func(m mode) bool { return m.logMass > s.modes[0].logMass+dwarfs })
}

// Apart returns the latent in which the two heaviest modes are furthest apart, and its values there. The
// name is empty unless both are regular, and the second has that share of the first's mass or the list of
// modes is incomplete.
func (s *Survey) Apart(share float64) (latent string, first, second float64) {
	if len(s.modes) < 2 || !s.modes[0].smooth || !s.modes[1].smooth || s.Modes(share) < 2 && !s.Incomplete {
		return "", 0, 0
	}
	a, b, axis := &s.modes[0], &s.modes[1], 0
	gap := func(k int) float64 { return math.Abs(a.Centre[k]-b.Centre[k]) / (a.sd(k) + b.sd(k)) }
	for k := range a.Centre {
		if gap(k) > gap(axis) {
			axis = k
		}
	}
	density, _ := engine.NewDensity(s.graph)
	density.At(a.Centre)
	first = density.Latents()[axis]
	density.At(b.Centre)
	return s.graph.LatentNames()[axis], first, density.Latents()[axis]
}

// Tied returns the latents that the heaviest mode ties to each other: each is far better known given the rest.
func (s *Survey) Tied() (latents []string) {
	const tied = 1e-3 // as a share of its marginal sd
	if !s.Smooth() {
		return nil
	}
	m, dim := &s.modes[0], s.graph.Latents
	for k, name := range s.graph.LatentNames() {
		precision := 0.0
		for i := range dim {
			precision += m.Inverse[i*dim+k] * m.Inverse[i*dim+k]
		}
		if 1/math.Sqrt(precision) < tied*m.sd(k) {
			latents = append(latents, name)
		}
	}
	return latents
}

// unbounded returns the name of a latent along which the density does not fall
// fast enough to be integrable, or "" if there is none. It follows each axis,
// and each direction of the heaviest mode's factor, far out in a straight line.
func (s *searcher) unbounded() string {
	const furthest, growth, nearEdge, leastFall = 1e8, 8, 100, 0.01
	density, m := s.density, &s.modes[0]
	dim := len(m.Centre)
	u, direction := make([]float64, dim), make([]float64, dim)
	for k := range 4 * dim {
		axis, sign := k/4, float64(k%2*2-1)
		clear(direction)
		direction[axis] = 1 / math.Abs(m.Inverse[axis*dim+axis])
		if k%4 >= 2 {
			for i := range direction {
				direction[i] = m.Factor[i*dim+axis]
			}
		}
		// The mass within a radius grows without end if radius times density
		// does not fall.
		previous, falling := m.height, true
		for radius := 2.0; radius < furthest; radius *= growth {
			vec.MulAdd(u, direction, []float64{sign * radius}, m.Centre)
			mass := density.At(u) + math.Log(radius)
			if mass < m.height-factorDepth {
				falling = falling || !math.IsInf(mass, -1) || radius < nearEdge
				break
			}
			previous, falling = mass, mass < previous-leastFall
		}
		// A latent with a proper prior can be level over a long way, and fall only where it overflows.
		if !falling && (previous > m.height+factorDepth || s.movesFlat(direction)) {
			return s.graph.LatentNames()[axis]
		}
	}
	return ""
}

// movesFlat reports whether a direction changes a latent that has an improper prior.
func (s *searcher) movesFlat(direction []float64) bool {
	for slot, step := range direction {
		if step != 0 && s.form.flat[slot] {
			return true
		}
	}
	return false
}
