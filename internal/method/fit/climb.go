package fit

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/method/adapt"
)

// climbFromAfar is climb for a start that probably leads to a known mode. Steps that are measured by that mode are cheap, but
// can stride over a small basin that Newton's method would stay in. So the two take turns, and Newton's fewer as they cost more.
func (s *searcher) climbFromAfar(u []float64) {
	// Below fewest latents Newton's method is as cheap, and above most it is too costly.
	const fewest, most, latentsPerTurn = 3, 30, 3
	y, dim := s.yardstick(), len(u)
	if y == nil || dim < fewest || dim <= most && s.climbs%max(2, dim/latentsPerTurn) == 1 {
		s.climb(u)
	} else {
		s.approach(u, y)
	}
}

// yardstick returns that of the highest regular mode, or nil if there is none.
func (s *searcher) yardstick() *yardstick {
	for k := range s.modes {
		if m := &s.modes[k]; m.smooth && (s.highest == nil || m.height > s.highest.height) {
			s.highest, s.climber.goal = yardstickOf(m), m.height
		}
	}
	return s.highest
}

// approach is climb by a quasi-Newton method, whose steps cost one gradient and not one for each
// coordinate. Newton's method takes over only at what may be a new mode.
func (s *searcher) approach(u []float64, y *yardstick) {
	const slack, slackFarther = 0.5, 0.05 // in nats, and as a share of the squared distance
	var reached *mode
	arrived := s.quasi.climb(s.ctx, u, y, func(u []float64, height float64) bool {
		for k := range s.modes {
			reached = &s.modes[k]
			// Within a mode's bulk, and as high as its quadratic foretells, is on that mode.
			if !reached.smooth || height < reached.height-float64(len(u))-slack {
				continue
			}
			distance := reached.Distance(u, s.work)
			if distance < float64(len(u)) && math.Abs(reached.height-distance/2-height) < slack+slackFarther*distance {
				return true
			}
		}
		return false
	})
	if !arrived {
		s.climb(u)
		return
	}
	s.climbs++
	reached.visits++
}

// climb goes uphill from u, which it overwrites, and records where it ends.
func (s *searcher) climb(u []float64) {
	const mostSteps, near = 200, 0.25
	s.climbs++
	var reached *mode
	height, end := s.climber.climb(s.ctx, u, min(s.stepsAllowed(mostSteps), s.objective.left/len(u)), func(u []float64, height float64) bool {
		for k := range s.modes {
			reached = &s.modes[k]
			// A narrow peak can stand within a wide mode, so the height must agree as well.
			if reached.smooth && math.Abs(height-reached.height) < near && reached.Distance(u, s.work) < near {
				return true
			}
		}
		return false
	})
	defer s.losePatience()
	if (end == failed || end == stalled) && s.climbPatiently(u, height) {
		return
	}
	switch end {
	case failed:
		if len(s.modes) == 0 && s.ctx.Err() != nil && !math.IsInf(height, -1) {
			s.keepUnfinished(u, height)
		}
		return
	case arrived:
		reached.visits++
		return
	}
	same := slices.IndexFunc(s.modes, func(m mode) bool { return s.sameHill(u, height, &m) })
	if same >= 0 {
		s.modes[same].visits++
		if height < s.modes[same].height+0.1 {
			return
		}
	}
	if end == converged && !s.climber.quadratic(u, height) {
		end = stalled
	}
	if end == stalled {
		s.climber.probeWidths(u, height)
	}
	c, ok := adapt.FromPrecision(u, slices.Clone(s.climber.curvature))
	found := mode{Component: c, height: height, smooth: end == converged, visits: 1}
	found.logMass = height + c.LogDet + float64(len(u))/2*math.Log(2*math.Pi)
	switch {
	case ok && same >= 0:
		found.visits = s.modes[same].visits
		s.modes[same] = found
	case ok:
		s.modes = append(s.modes, found)
	}
}

// keepUnfinished records where a climb had got to when time ran out.
func (s *searcher) keepUnfinished(u []float64, height float64) {
	precision := make([]float64, len(u)*len(u))
	for i, sd := range s.climber.sds {
		precision[i*len(u)+i] = 1 / (sd * sd)
	}
	if c, ok := adapt.FromPrecision(u, precision); ok {
		s.modes = append(s.modes, mode{Component: c, height: height, logMass: height + c.LogDet})
	}
}

// sameHill reports whether no valley lies between u and a mode. A narrow peak on
// the side of a wide one has its valley close by, so the probes crowd both ends.
func (s *searcher) sameHill(u []float64, height float64, m *mode) bool {
	between := s.work[:len(u)]
	for _, t := range [...]float64{0.47, 0.19, 0.83, 0.03, 0.97, 0.004, 0.996} {
		for i, x := range u {
			between[i] = x + t*(m.Centre[i]-x)
		}
		if s.density.At(between) < min(height, m.height)-0.2 {
			return false
		}
	}
	return true
}
