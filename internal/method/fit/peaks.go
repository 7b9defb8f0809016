package fit

import "math"

// Peak is a mode in unconstrained space.
type Peak struct {
	// Width holds the sd of each coordinate with the others fixed.
	Centre, Width []float64
	// Share is its mass over the heaviest mode's.
	Share float64
}

// Peaks returns the modes that Modes counts, the heaviest first.
func (s *Survey) Peaks(share float64) (peaks []Peak) {
	for _, m := range s.modes[:s.Modes(share)] {
		dim := len(m.Centre)
		width := make([]float64, dim)
		for i, x := range m.Inverse {
			width[i%dim] += x * x
		}
		for i, precision := range width {
			width[i] = 1 / math.Sqrt(precision)
		}
		peaks = append(peaks, Peak{m.Centre, width, math.Exp(m.logMass - s.modes[0].logMass)})
	}
	return peaks
}
