package nested

import (
	"math"
	"slices"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/internal/method/adapt"
)

// ridge is a path from a mode along which one coordinate only grows, or only shrinks.
type ridge struct {
	slot int
	last point
	// heading is the change in each coordinate for a unit of the way, and stride the length of the next step.
	heading []float64
	stride  float64
	// slope is the fall for a unit of the way in the last step, and dipped says that some step has fallen.
	slope  float64
	dipped bool
}

const (
	// A ridge ends once it is faded below the top and still falling. Where floating point gives out, lostFall is enough.
	faded, lostFall = 14, 8
	mostRidgeSteps  = 24
)

// followRidges walks out from a mode in both directions of each coordinate, with the others on the crest. It marks the
// mass that it passes, and climbs wherever the way goes up again. The error means that some way did not fall off.
func (s *search) followRidges(m *mode) error {
	const firstStride, growth, longest = 2, 1.4, 2.5
	var usual point // the mode's
	if m.height < s.top-faded {
		return nil
	}
	var open []*ridge
	axes := m.Axes()
	for slot := range m.Centre {
		covariance := make([]float64, len(axes))
		for _, axis := range axes {
			floats.AddScaled(covariance, axis[slot], axis)
		}
		for _, sign := range [...]float64{1, -1} {
			r := &ridge{slot: slot, last: point{u: m.Centre, height: m.height}, heading: slices.Clone(covariance)}
			r.stride = firstStride * math.Sqrt(covariance[slot])
			floats.Scale(sign/covariance[slot], r.heading)
			open = append(open, r)
		}
	}
	for steps := 0; len(open) > 0; steps++ {
		if steps == mostRidgeSteps || s.ctx.Err() != nil {
			return s.unfallen(open[0])
		}
		next := make([]point, len(open))
		for k, r := range open {
			r.stride = min(r.stride, longest/s.logLength(r.heading))
			next[k] = along(r.last.u, r.heading, r.stride)
		}
		if steps == 0 {
			next = append(next, point{u: m.Centre})
		}
		s.evaluateWithin(next, s.top-10*negligible, manySteps/2, true)
		if steps == 0 {
			usual, next = next[len(open)], next[:len(open)]
			// A decrement grows as the fourth power of the distance, whose mean is dim (dim + 2).
			for _, p := range next {
				s.decrement += p.decrement * float64(len(axes)+2) / 2 / math.Pow(firstStride, 4)
			}
		}
		lifts := make([]float64, len(open))
		for k, p := range next {
			lifts[k] = liftOf(p, usual)
			if s.misfits(p, usual) {
				return errors.Errorf("no normal fits the inner latents along %s", s.Shared.LatentNames()[open[k].slot])
			}
		}
		s.seekCrests(open, next, axes)
		var still []*ridge
		for k, r := range open {
			p := next[k]
			if !p.sound {
				// A shorter step may stay within reach.
				if r.stride /= 3; r.last.height > s.top-lostFall || r.slope <= 0 {
					still = append(still, r)
				}
				continue
			}
			r.slope = (r.last.height - p.height) / r.stride
			if r.dipped && p.height > r.last.height+0.5 && p.height > s.top-faded && !s.connected(p) {
				s.climbOn(p, axesOf(m, stencil))
			}
			sd := math.Sqrt(floats.Dot(rowOf(axes, r.slot), rowOf(axes, r.slot)))
			hope := p.height + lifts[k]
			s.marks = append(s.marks, mark{point{u: p.u, height: hope}, math.Exp(hope+m.LogDet-logRootTwoPi-s.top) * r.stride / sd})
			floats.SubTo(r.heading, p.u, r.last.u)
			floats.Scale(1/r.stride, r.heading)
			fell := r.last.height - p.height
			r.last, r.stride, r.dipped = p, growth*r.stride, r.dipped || fell > 0
			if hope > s.top-faded || fell < 1 && p.height > s.top-negligible {
				still = append(still, r)
			}
		}
		open = still
	}
	return s.lost
}

// liftOf returns how much a point's height may be too low beside that of a mode, as far as some weights show.
func liftOf(p, mode point) float64 {
	const mostBeyond, noise = 4, 1
	return max(p.excess+min(p.scatter, mostBeyond)-mode.excess-min(mode.scatter, mostBeyond)-noise, 0)
}

// misfits reports whether the approximation is so poor at a point that its height, and any weights there, could hide
// mass that matters. That is so where each group's likelihood has become a step, or a product of latents bends.
func (s *search) misfits(p, mode point) bool {
	// The log of the mean weight has been seen to lie beyond the greatest of a few by up to a scatter and a fifth.
	const mostScatter, tangledShare, averagedShare, matters = 4, 1.2, 2, 7
	poor, beyond := p.scatter > mostScatter, tangledShare*p.scatter
	if !s.tangled() {
		// An averaged height is the mean log weight, unless most draws fall off a step. That alone is a sign, and it says less.
		poor, beyond = p.scatter-max(p.excess, 0) > mostScatter/2, averagedShare*math.Sqrt(p.scatter)
	}
	return poor && p.height+max(p.excess, 0)+beyond > s.top+mode.excess-matters && p.height > s.top-2*negligible
}

func (s *search) unfallen(r *ridge) error {
	return errors.Errorf("the density was not seen to fall off along %s", s.Shared.LatentNames()[r.slot])
}

func rowOf(axes [][]float64, slot int) (row []float64) {
	for _, axis := range axes {
		row = append(row, axis[slot])
	}
	return row
}

// seekCrests moves the points that seem to have faded toward their ridges' crests, which may have bent away. It
// takes Newton steps in each of the other directions at once, for as long as they gain.
func (s *search) seekCrests(ridges []*ridge, points []point, axes [][]float64) {
	const rounds, gain, longest = 3, 1, 6
	var sought []int
	for k, p := range points {
		if p.height < s.top-faded && isNumber(p.height) && len(axes) > 1 {
			sought = append(sought, k)
		}
	}
	for round := 0; round < rounds && sought != nil; round++ {
		var around []point
		across := make([][][]float64, len(sought))
		for i, k := range sought {
			across[i] = axesAcross(axes, ridges[k].slot)
			for _, axis := range across[i] {
				around = append(around, along(points[k].u, axis, 1), along(points[k].u, axis, -1))
			}
		}
		s.evaluate(around, s.top-20*negligible)
		var moved []point
		var hopeful []int
		for i, k := range sought {
			p, promised := point{u: slices.Clone(points[k].u)}, 0.0
			for _, axis := range across[i] {
				slope, curvature := (around[0].height-around[1].height)/2, 2*points[k].height-around[0].height-around[1].height
				if step := slope / max(curvature, math.Abs(slope)/longest); isNumber(step) {
					floats.AddScaled(p.u, step, axis)
					promised += step * slope
				}
				around = around[2:]
			}
			// Twice what the quadratic promises is as much as an exponential gives.
			if promised > gain && points[k].height+2*promised > s.top-faded {
				moved, hopeful = append(moved, p), append(hopeful, k)
			}
		}
		s.evaluate(moved, s.top-20*negligible)
		sought = nil
		for i, k := range hopeful {
			if moved[i].height > points[k].height {
				points[k] = moved[i]
				if moved[i].height < s.top-faded {
					sought = append(sought, k)
				}
			}
		}
	}
}

// axesAcross returns axes of one sd each that leave a coordinate as it is, given those of all the coordinates. It
// reflects them so that only the first has that coordinate.
func axesAcross(axes [][]float64, slot int) [][]float64 {
	normal := rowOf(axes, slot)
	normal[0] += math.Copysign(floats.Norm(normal, 2), normal[0])
	mixed := make([]float64, len(axes))
	for k, axis := range axes {
		floats.AddScaled(mixed, 2*normal[k]/floats.Dot(normal, normal), axis)
	}
	across := make([][]float64, len(axes)-1)
	for k := range across {
		across[k] = along(axes[k+1], mixed, -normal[k+1]).u
		across[k][slot] = 0
	}
	return across
}

// cover returns a mixture of the modes, and the marks with the modes among them and their shares in proportion to the whole.
func (s *search) cover() (*adapt.Mixture, []mark) {
	var components []adapt.Component
	var masses []float64
	var marks []mark
	for _, m := range s.modes {
		if m.logMass() > s.modes[0].logMass()-faded {
			components, masses = append(components, m.Component), append(masses, math.Exp(m.logMass()-s.top))
			marks = append(marks, mark{point{u: m.Centre, height: m.height}, masses[len(masses)-1]})
		}
	}
	marks = append(marks, s.marks...)
	for k := range marks {
		marks[k].share /= floats.Sum(masses)
	}
	return adapt.Modes(s.Shared, components, masses), marks
}

// patched returns a mixture with a component added at each mark for which its tails are too thin. The first mark is the main mode.
func patched(m *adapt.Mixture, marks []mark) *adapt.Mixture {
	// A mark gets one if it has leastShare, and its weight would be over tooHeavy times the mode's.
	const leastShare, tooHeavy, mostAdded = 3e-4, 5, 10
	components, masses := m.Components()
	components, masses, known := slices.Clone(components), slices.Clone(masses), len(masses)
	work := make([]float64, 2*len(marks[0].u))
	logWeight := func(p point) float64 {
		density := 0.0
		for k := range components {
			density += masses[k] * math.Exp(components[k].LogDensity(p.u, work))
		}
		return p.height - math.Log(density)
	}
	usual, main := logWeight(marks[0].point), components[floats.MaxIdx(masses)]
	for _, mark := range marks {
		if mark.share > leastShare && logWeight(mark.point) > usual+math.Log(tooHeavy) && len(components) < known+mostAdded {
			// It has more than the mark's share, since it is there for the tail beyond too.
			components, masses = append(components, main.At(mark.u)), append(masses, min(2*mark.share, 0.25))
		}
	}
	if len(components) == known {
		return m
	}
	added := floats.Sum(masses[known:])
	return m.With(adapt.New(m.Graph(), components[known:], masses[known:]), added/(1+added))
}
