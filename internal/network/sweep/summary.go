package sweep

import "github.com/metappl/metappl/internal/running/vec"

// bins is the number of slices into which a density is cut for the network.
const bins = 24

// summary holds the mass, mean and variance of each slice of a density, from left
// to right.
type summary struct{ mass, mean, variance [bins]float64 }

// summarise cuts the grid into slices that are equal in a blend of two measures:
// the density p itself, and the cube root of p·(log p)'². The second is how the
// best histogram spaces its edges. It does not depend on a mode's width and hardly
// on its mass, so that tails and minor modes get slices of their own.
func (g *grid) summarise(memory *scratch) (s summary) {
	defer func(mark int) { memory.used = mark }(memory.used)
	left, right, tiny := g.density[:len(g.mass)], g.density[1:], memory.scalar(1e-100)
	sizes := memory.into(vec.Div, memory.apply(vec.Sub, left, right),
		memory.into(vec.Add, memory.apply(vec.Add, left, right), tiny))
	vec.Mul(sizes, sizes, sizes)
	vec.MulAdd(sizes, sizes, g.mass, tiny)
	vec.Log(sizes, sizes)
	roots, _ := vec.ExpShift(sizes, memory.line(sizes, 1.0/3, 0), 0)
	// Moments are taken about the start of the slice, and so stay accurate.
	var origin [bins]float64
	j, room := 0, 1.0
	for i, mass := range g.mass {
		size := bins * (0.3*mass + 0.7*sizes[i]/roots)
		if size < 1e-9 {
			continue
		}
		from, width := g.t[i], g.t[i+1]-g.t[i]
		for left := 1.0; left > 0; {
			share := left
			if j < bins-1 && room < left*size {
				share = room / size
			}
			if s.mass[j] == 0 {
				origin[j] = from
			}
			m, w := share*mass, share*width
			x := from + w/2 - origin[j]
			s.mass[j], s.mean[j], s.variance[j] = s.mass[j]+m, s.mean[j]+m*x, s.variance[j]+m*(x*x+w*w/12)
			from, left, room = from+w, left-share, room-share*size
			if left > 0 {
				j, room = j+1, 1
			}
		}
	}
	for j, mass := range s.mass {
		mean := s.mean[j] / mass
		s.mean[j], s.variance[j] = origin[j]+mean, max(s.variance[j]/mass-mean*mean, 1e-60)
	}
	return s
}

// levels returns the mass to the left of each slice's middle.
func (s *summary) levels() (levels [bins]float64) {
	passed := 0.0
	for j, mass := range s.mass {
		levels[j], passed = passed+mass/2, passed+mass
	}
	return levels
}
