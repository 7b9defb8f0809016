package sweep

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/running/vec"
)

// pilotSize is the number of particles in a pilot.
const pilotSize = 64

// newPilot returns room for a column of each atom.
func (s *sweeper) newPilot() table {
	columns, memory := make(table, len(s.atoms)), s.take(pilotSize*len(s.atoms))
	for id := range columns {
		columns[id] = memory[id*pilotSize:][:pilotSize]
	}
	return columns
}

// forward fills a pilot, given a function that fills each latent's column.
func (s *sweeper) forward(pilot table, fill func(i int, x []float64, e evaluator)) {
	s.drawing = pilot
	e, mark := evaluator{&s.scratch, &s.drawing}, s.used
	for i := range s.latents {
		l := &s.latents[i]
		fill(i, pilot[l.atom], e)
		for id := l.atom + 1; id < l.end; id++ {
			s.used = mark
			vec.Add(pilot[id], e.atom(&s.atoms[id]), s.scalar(0))
			mend(pilot[id])
		}
		s.used = mark
	}
}

// mend replaces what is not finite in a column by an element that is, so that one
// particle outside a procedure's domain does not spoil every frame after it.
func mend(x []float64) {
	if vec.AllFinite(x) {
		return
	}
	if sound := slices.IndexFunc(x, finite); sound >= 0 {
		for i, v := range x {
			if !finite(v) {
				x[i] = x[sound]
			}
		}
	}
}

// drawPilot fills a pilot from the conditionals, and logWeights with its weights
// up to a constant, unless that is nil. The random numbers are the same each time,
// so that repeated sweeps can settle.
func (s *sweeper) drawPilot(pilot table, conditionals []conditional, logWeights []float64) {
	s.random.Seed(1)
	logQ, law := s.take(pilotSize), &s.laws[0]
	clear(logQ)
	clear(logWeights)
	s.forward(pilot, func(i int, x []float64, e evaluator) {
		l, c := &s.latents[i], conditionals[i]
		prior := conditional{mean: s.atoms[l.atom].args[0], sd: l.sd}
		if c.sd == 0 {
			c = prior
		}
		// Mirrored and rescaled, the noise has exactly mean 0 and variance 1.
		noise, choice := s.take(pilotSize), s.take(pilotSize)
		s.random.Normal(noise[:pilotSize/2])
		vec.Neg(noise[pilotSize/2:], noise[:pilotSize/2])
		vec.Mul(noise, noise, s.scalar(math.Sqrt(pilotSize/vec.Dot(noise, noise))))
		s.random.Uniform(choice)
		law.set(&c, e)
		law.draw(x, choice, noise, &s.scratch)
		if logWeights != nil {
			law.addLogDensity(logQ, x, &s.scratch)
			vec.AddNormalLogProb(logWeights, x, e.form(prior.mean), s.scalar(l.sd))
		}
	})
	if logWeights == nil {
		return
	}
	e, mark := evaluator{&s.scratch, &s.drawing}, s.used
	for i := range s.latents {
		for _, residual := range s.latents[i].residuals {
			vec.Add(logWeights, logWeights, e.logFactor(&factor{form: residual}, false))
			s.used = mark
		}
	}
	vec.Sub(logWeights, logWeights, logQ)
	ceiling(logWeights)
}

// frame returns a mean and scale for a form plus normal noise of that sd, before
// the nonlinear evidence. The scale is generous, since the pilot is small.
func (s *sweeper) frame(f form, noise float64) (mean, sd float64) {
	mean, variance := s.moments(evaluator{&s.scratch, &s.frames}.form(f))
	return mean, math.Sqrt(1.5*variance + noise*noise)
}
