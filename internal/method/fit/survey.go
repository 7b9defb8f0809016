// Package fit finds the modes of a program's posterior in unconstrained space, and
// their Laplace approximations.
package fit

import (
	"math"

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

// Survey is what a search for modes found.
type Survey struct {
	graph *ir.Graph
	// modes are in descending order of mass.
	modes []mode
	// Rugged means that new modes were still turning up when the search ended.
	Rugged bool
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

// Mixture returns the Laplace approximations of the modes that have any mass.
func (s *Survey) Mixture() *adapt.Mixture {
	var components []adapt.Component
	var masses []float64
	for _, m := range s.modes[:s.Modes(math.Exp(negligible))] {
		components, masses = append(components, m.Component), append(masses, math.Exp(m.logMass-s.modes[0].logMass))
	}
	return adapt.New(s.graph, components, masses)
}

// Smooth reports whether the heaviest mode is a regular maximum.
func (s *Survey) Smooth() bool { return s.modes[0].smooth }

// Unbounded returns the name of a latent along which the density does not fall
// fast enough to be integrable, or "" if there is none. It follows each axis,
// and each direction of the heaviest mode's factor, far out.
func (s *Survey) Unbounded() string {
	density, err := engine.NewDensity(s.graph)
	if err != nil {
		return ""
	}
	m := &s.modes[0]
	dim := len(m.Centre)
	u, direction := make([]float64, dim), make([]float64, dim)
	for k := range 4 * dim {
		axis, sign := k/4, float64(k%2*2-1)
		clear(direction)
		if direction[axis] = 1 / math.Abs(m.Inverse[axis*dim+axis]); k%4 >= 2 {
			for i := range direction {
				direction[i] = m.Factor[i*dim+axis]
			}
		}
		// The mass within a radius grows without end if radius times density
		// does not fall.
		previous, falling := m.height, true
		for radius := 2.0; radius < 1e8; radius *= 8 {
			vec.MulAdd(u, direction, []float64{sign * radius}, m.Centre)
			mass := density.At(u) + math.Log(radius)
			if mass < m.height-200 {
				falling = falling || !math.IsInf(mass, -1) || radius < 100
				break
			}
			previous, falling = mass, mass < previous-0.01
		}
		if !falling {
			return s.graph.LatentNames()[axis]
		}
	}
	return ""
}
