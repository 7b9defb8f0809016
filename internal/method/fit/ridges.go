package fit

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/internal/running/vec"
)

const (
	// A profile ends this many nats below its top. That leaves room for a plateau some thousand times
	// as wide as the peak. It goes deeper where a factor may make the posterior improper, and deeper
	// still along a latent whose own prior is.
	properDepth, factorDepth, improperDepth = 20, 200, 1e5
	// fewLatents is the most for which the elements of arrays are profiled too.
	fewLatents = 12
	// runaway is a log density that only an unbounded one reaches.
	runaway = 1e12
	// leastInfluence is the share of the mass, or of a variance, from which a part of a ridge matters.
	leastInfluence = 3e-4
)

// followRidges profiles each coordinate that could have mass away from the modes. fallback is a
// start for when there is no regular mode.
func (s *searcher) followRidges(fallback []float64) {
	regular := slices.IndexFunc(s.modes, func(m mode) bool { return m.smooth })
	if regular >= 0 && s.graph.LogConcave() {
		return
	}
	for _, axis := range s.form.order {
		if s.spent() || s.Improper != "" {
			return
		}
		if regular < 0 || s.form.curved[axis] {
			s.profileOf(axis, regular, fallback)
		}
	}
}

// profileOf starts from the numbered mode, or from fallback if that is negative.
func (s *searcher) profileOf(axis, regular int, fallback []float64) {
	dim := len(fallback)
	p := profile{searcher: s, axis: axis, width: 1}
	p.held = &held{density: s.objective, axis: axis, u: make([]float64, dim), gradient: make([]float64, dim)}
	p.inner = newClimber(p.held, dim-1)
	p.inner.warm = true
	u, slope := slices.Clone(fallback), make([]float64, dim)
	slope[axis] = 1
	if regular < 0 && len(s.modes) > 0 && !s.form.funnel && s.modes[0].height < runaway {
		m := &s.modes[0]
		u, p.width = slices.Clone(m.Centre), m.sd(axis)
	} else if regular >= 0 {
		m := &s.modes[regular]
		u, p.width = slices.Clone(m.Centre), m.sd(axis)
		vec.MatVec(slope, m.Factor, m.Factor[axis*dim:][:dim])
		vec.Div(slope, slope, []float64{slope[axis]})
	}
	start, ok := p.solve(u, nil, 0)
	if !ok && regular < 0 {
		p.width = 1
		start, ok = p.solve(slices.Clone(fallback), nil, 0)
	}
	if !ok {
		return
	}
	s.density.At(start.u)
	p.logarithmic = s.density.Latents()[axis] != start.u[axis]
	depth := float64(properDepth)
	if s.form.flat[axis] {
		depth = improperDepth
	} else if s.form.factors {
		depth = factorDepth
	}
	name, unreached := s.graph.LatentNames()[axis], math.Inf(-1)
	for _, side := range []float64{-1, 1} {
		path, end := p.walk(start, slope, side, depth)
		if end != fell && p.diverges(path, end) {
			s.Improper = name
		}
		if end == exhausted {
			logMass, level := p.beyond(path)
			unreached, s.Undecided = max(unreached, logMass), s.Undecided || level && depth > properDepth
		}
		if side < 0 {
			slices.Reverse(path)
			p.points = path
		} else {
			p.points = append(p.points, path[1:]...)
		}
	}
	if s.Improper != "" || len(p.points) < 2 {
		return
	}
	for i, at := range p.points {
		p.points[i].covered = p.covers(at)
	}
	p.refine(func(a, b station) bool { return p.matters(a, b) || p.hidesMiddle(a, b) })
	if share := 1 / (1 + math.Exp(p.logTotal()-unreached)); share > s.Unreached.Mass {
		s.Unreached = Gap{name, share}
	}
	var found []mode
	for i, b := range p.points[1:] {
		if a := p.points[i]; p.matters(a, b) {
			if m, ok := p.segment(a, b); ok {
				found = append(found, m)
			}
		}
	}
	s.ridges = append(s.ridges, found...)
}

// logTotal returns the log of the mass of the posterior, as far as is known.
func (p *profile) logTotal() float64 {
	total := math.Inf(-1)
	for i, b := range p.points[1:] {
		total = max(total, p.logMass(p.points[i], b))
	}
	for _, m := range p.modes {
		total = max(total, m.logMass)
	}
	return total
}

// matters reports whether the ridge between two stations has influence, and is not yet covered.
func (p *profile) matters(a, b station) bool {
	return !(a.covered && b.covered) && p.influence(a, b) > leastInfluence
}

// hidesMiddle reports whether two stations near the start are too far apart to show what lies between them.
func (p *profile) hidesMiddle(a, b station) bool {
	const longest, near = 4, 12 // in widths
	length := b.u[p.axis] - a.u[p.axis]
	return length > longest*p.width && length < near*p.width && p.influence(a, b) > leastInfluence
}

// influence returns the share of the mass, or of the variance, that is between two stations.
func (p *profile) influence(a, b station) float64 {
	// A far part has more influence than mass. Within so many widths the two are the same.
	const nearWidths = 5
	top := slices.MaxFunc(p.points, func(a, b station) int { return int(math.Copysign(1, a.logMarginal-b.logMarginal)) })
	widths := ((a.u[p.axis]+b.u[p.axis])/2 - top.u[p.axis]) / p.width
	return math.Exp(p.logMass(a, b)-p.logTotal()) * max(1, widths*widths/(nearWidths*nearWidths))
}

// covers reports whether the components so far would draw often enough near a station.
func (p *profile) covers(s station) bool {
	// A component's marginal is taken as a Student t with these degrees of freedom. The ridge must be
	// within offRidge of its sds, or more far out, and the marginal density at most excess above theirs.
	const degrees, offRidge, slack, excess = 6, 3, 1.5, 1.5
	var density float64 // over the station's
	for _, modes := range [...][]mode{p.modes, p.ridges} {
		for k := range modes {
			m := &modes[k]
			sd := m.sd(p.axis)
			z := (s.u[p.axis] - m.Centre[p.axis]) / sd
			if m.Distance(s.u, p.work) < slack*z*z+offRidge*offRidge {
				density += math.Exp(m.logMass-s.logMarginal-(degrees+1)/2.0*math.Log1p(z*z/degrees)) / (math.Sqrt(2*math.Pi) * sd)
			}
		}
	}
	return density > math.Exp(-excess)
}

// sd returns the scale of one coordinate.
func (m *mode) sd(axis int) float64 {
	dim := len(m.Centre)
	return floats.Norm(m.Factor[axis*dim:][:dim], 2)
}
