package sweep

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/running/vec"
)

// curve returns a log likelihood at ascending points, and an upper bound for each
// interval between them. Both are scratch columns, and may have one element.
type curve func(t []float64) (values, ceilings []float64)

// rule says how closely to integrate.
type rule struct {
	// start holds the first points, and each round adds about so many more.
	start []float64
	more  int
	// tolerance is the mass, as a share of the whole, that may lie between the
	// estimate and the upper bounds.
	tolerance float64
	// The first rounds, so many, trust only the curve's own bounds, which find a
	// peak however narrow but may be loose. Later ones also go by its curvature.
	wary int
}

var (
	// fine is for a density that the network reads.
	fine = rule{ladder(0.2, 5, 6, 8, 12, 20, 50, 200, 1e3, 1e4, 1e6, 1e9), 48, 0.12, 3}
	// rough is for an integral alone.
	rough = rule{ladder(0.25, 5, 7, 12, 50, 1e3, 1e6, 1e9), 24, 0.5, 2}
	// sparse is for a curve of which each point is an integral.
	sparse = rule{ladder(0.5, 6, 12, 100, 1e5), 10, 0.25, 0}
)

// ladder returns the multiples of step from -4 to 4, and the tail on either side.
func ladder(step float64, tail ...float64) []float64 {
	points := []float64{0}
	for k := 1.0; k*step <= 4; k++ {
		points = append(points, k*step, -k*step)
	}
	for _, x := range tail {
		points = append(points, x, -x)
	}
	slices.Sort(points)
	return points
}

const maxRounds = 12

// grid tabulates a standard normal density times a likelihood.
type grid struct {
	// density is given at the points t, and mass for the intervals between them.
	// Both are normalised.
	t, density, mass []float64
	// logIntegral is the log of what they were divided by, up to a constant.
	logIntegral float64

	spare []float64
}

// integrate splits the intervals that could hide the most mass until little can
// be hidden, or until the log integral is seen to be below negligible. It reports
// whether the likelihood was positive anywhere.
func (g *grid) integrate(s *scratch, f curve, r *rule, negligible float64) bool {
	g.t = append(g.t[:0], r.start...)
	mark := s.used
	for round := 0; ; round++ {
		n := len(g.t)
		values, ceilings := f(g.t)
		prior := s.into(vec.Mul, s.line(g.t, -0.5, 0), g.t)
		values = s.apply(vec.Add, values, prior)
		top := ceiling(values)
		if !finite(top) {
			s.used = mark
			return false
		}
		ceilings = s.into(vec.Add, s.apply(vec.Max, prior[:n-1], prior[1:]), ceilings)
		ceiling(ceilings)
		if round >= r.wary {
			vec.Min(ceilings, ceilings, curvedCeilings(s.take(n-1), g.t, values, s.take(n)))
		}
		if highest := vec.MaxOf(ceilings); highest < negligible {
			g.logIntegral, s.used = highest, mark
			return true
		}
		g.density, g.mass = slices.Grow(g.density[:0], n)[:n], slices.Grow(g.mass[:0], n)[:n-1]
		vec.ExpShift(g.density, values, top)
		widths := s.apply(vec.Sub, g.t[1:], g.t[:n-1])
		vec.Add(g.mass, g.density[1:], g.density[:n-1])
		vec.Mul(g.mass, g.mass, s.line(widths, 0.5, 0))
		total := vec.Sum(g.mass)

		// Capping the bounds shares the new points among all that could be peaks.
		hidden := s.into(vec.Min, ceilings, s.scalar(top+6))
		vec.ExpShift(hidden, hidden, top)
		vec.Mul(hidden, hidden, widths)
		vec.Sub(hidden, hidden, g.mass)
		vec.Abs(hidden, hidden)
		if round == maxRounds || vec.Sum(hidden) <= r.tolerance*total {
			vec.Mul(g.density, g.density, s.scalar(1/total))
			vec.Mul(g.mass, g.mass, s.scalar(1/total))
			g.logIntegral, s.used = top+math.Log(total), mark
			return finite(1 / total)
		}
		vec.Sqrt(hidden, hidden)
		g.split(hidden, float64(r.more)/vec.Sum(hidden))
		s.used = mark
	}
}

// ceiling replaces each NaN in x by -Inf, and returns the greatest element.
func ceiling(x []float64) float64 {
	if top := vec.MaxOf(x); top == top {
		return top
	}
	for i, v := range x {
		if v != v {
			x[i] = math.Inf(-1)
		}
	}
	return vec.MaxOf(x)
}

// curvedCeilings bounds each interval by the parabola through its ends that bends
// twice as much as the curve does at either. bends is room for that.
func curvedCeilings(dst, t, values, bends []float64) []float64 {
	clear(bends)
	for i := 1; i < len(t)-1; i++ {
		turn := (values[i]-values[i-1])/(t[i]-t[i-1]) - (values[i+1]-values[i])/(t[i+1]-t[i])
		if bend := turn / (t[i+1] - t[i-1]); bend > 0 && finite(bend) {
			bends[i] = bend
		}
	}
	for i := range dst {
		width, rise := t[i+1]-t[i], math.Abs(values[i+1]-values[i])
		dst[i] = max(values[i], values[i+1])
		if bulge := 2 * max(bends[i], bends[i+1]) * width * width; bulge > rise {
			dst[i] += (bulge - rise) * (bulge - rise) / (4 * bulge)
		}
	}
	ceiling(dst)
	return dst
}

// split adds about scale*need[i] points to interval i.
func (g *grid) split(need []float64, scale float64) {
	points := g.spare[:0]
	for i, x := range need {
		points = append(points, g.t[i])
		x *= scale
		if x > 0.3 {
			pieces := int(x + 1.7)
			width := (g.t[i+1] - g.t[i]) / float64(pieces)
			for k := 1; k < pieces; k++ {
				points = append(points, g.t[i]+float64(k)*width)
			}
		}
	}
	g.t, g.spare = append(points, g.t[len(need)]), g.t
}
