package fit

// Far from the posterior a differential equation is often stiff, and a climb there costs as much as all the
// others together. So once a mode is known, climbs give up on points that are far costlier than it.

// patience is the multiple of the highest mode's steps that a solver may take. An oscillation that the
// data resolve needs fewer, even beside a mode at which the solution is level.
const patience = 8

// losePatience limits the solvers by the highest smooth mode, if that has changed.
func (s *searcher) losePatience() {
	for _, m := range s.modes {
		if s.hasty && m.smooth && (s.objective.density == s.density || m.height > s.patientAt) {
			s.objective.density, s.patientAt = s.density.Impatient(m.Centre, patience), m.height
		}
	}
}

// stepsAllowed shortens a climb while the limit is in force. Where a state has decayed to the solver's
// tolerance the density is noise, and Newton's method creeps.
func (s *searcher) stepsAllowed(most int) int {
	const hastySteps = 30 // about three times what a climb from a draw of the prior takes
	if s.objective.density != s.density {
		return hastySteps
	}
	return most
}

// climbPatiently takes over a climb that the limit may have stopped, and reports whether there was one.
// It goes on without the limit if the point is high enough to matter.
func (s *searcher) climbPatiently(u []float64, height float64) bool {
	if s.objective.density == s.density {
		return false
	}
	if height > s.patientAt-factorDepth {
		s.objective.density, s.climbs = s.density, s.climbs-1
		s.climb(u)
	}
	return true
}
