package sweep

import (
	"math"

	"github.com/metappl/metappl/internal/vec"
)

// pilotSize is the number of particles in a pilot.
const pilotSize = 64

// pilot draws particles from the conditionals, and returns every atom's column.
// The random numbers are the same each time, so that repeated sweeps can settle.
func (s *sweeper) pilot(columns table) table {
	if columns == nil {
		columns = make(table, len(s.atoms))
		memory := s.take(pilotSize * len(s.atoms))
		for id := range columns {
			columns[id] = memory[id*pilotSize:][:pilotSize]
		}
	}
	s.random.Seed(1)
	s.drawing = columns
	e := evaluator{&s.scratch, &s.drawing}
	for i := range s.latents {
		l, c, mark := &s.latents[i], s.conditionals[i], s.used
		if c.sd == 0 {
			c = conditional{mean: s.atoms[l.atom].args[0], sd: l.sd}
		}
		// Mirrored and rescaled, the noise has exactly mean 0 and variance 1.
		noise, choice := s.take(pilotSize), s.take(pilotSize)
		s.random.Normal(noise[:pilotSize/2])
		vec.Neg(noise[pilotSize/2:], noise[:pilotSize/2])
		vec.Mul(noise, noise, s.scalar(math.Sqrt(pilotSize/vec.Dot(noise, noise))))
		s.random.Uniform(choice)
		s.law.set(&c, e)
		s.law.draw(columns[l.atom], choice, noise, &s.scratch)
		for id := l.atom + 1; id < l.end; id++ {
			vec.Add(columns[id], e.atom(&s.atoms[id]), s.scalar(0))
			s.used = mark
		}
		s.used = mark
	}
	return columns
}

// frame returns a mean and scale for a form plus normal noise of that sd, before
// the nonlinear evidence. The scale is generous, since the pilot is small.
func (s *sweeper) frame(f form, noise float64) (mean, sd float64) {
	mean, variance := s.moments(evaluator{&s.scratch, &s.frames}.form(f))
	return mean, math.Sqrt(1.5*variance + noise*noise)
}

// maxSweeps bounds the sweeps of a program that has to be linearised.
const maxSweeps = 12

// run sweeps as often as the model needs. It returns the latent at which the work
// exceeded its budget, or -1.
func (s *sweeper) run() int {
	if at := s.sweep(); at >= 0 || !s.nonlinear {
		return at
	}
	s.frames = s.pilot(nil)
	s.latest, s.points = s.frames, make(table, len(s.atoms))
	var pilots [2]table
	for round := 0; ; round++ {
		if at := s.sweep(); at >= 0 || !s.linearised || round == maxSweeps {
			return at
		}
		before := s.latest
		pilots[round%2] = s.pilot(pilots[round%2])
		if s.latest = pilots[round%2]; s.settled(before) {
			return -1
		}
	}
}

// settled reports whether no latent of the latest pilot has moved by much of its
// spread since the one before.
func (s *sweeper) settled(before table) bool {
	defer func(mark int) { s.used = mark }(s.used)
	for i := range s.latents {
		now := s.latest[s.latents[i].atom]
		_, variance := s.moments(now)
		if _, moved := vec.SquaredResiduals(pilotSize, now, before[s.latents[i].atom], 1, nil); moved > 0.02*pilotSize*variance {
			return false
		}
	}
	return true
}
