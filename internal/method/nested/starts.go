package nested

import (
	"cmp"
	"math"
	"slices"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// findOthers climbs from either side of every scale, and then from whichever scattered points the modes so far do not
// account for.
func (s *search) findOthers(first *mode) error {
	for _, starts := range s.farStarts(first) {
		s.evaluate(starts, math.Inf(-1))
		if best := highest(starts); isNumber(best.height) {
			s.climbOn(best, axesOf(first, stencil))
		}
	}
	if err := s.scan(first); err != nil {
		return err
	}
	probes := s.probes(first)
	s.evaluate(probes, s.top-negligible)
	slices.SortStableFunc(probes, func(a, b point) int { return cmp.Compare(b.height, a.height) })
	const mostClimbs = 3
	for climbs := 0; len(probes) > 0 && climbs < mostClimbs && probes[0].height > s.top-negligible; probes = probes[1:] {
		if !s.connected(probes[0]) {
			s.climbOn(probes[0], axesOf(first, stencil))
			climbs++
		}
	}
	return s.lost
}

// climbOn is climb where a mode is known. A climb that fails on high ground has found mass that no mode accounts for.
func (s *search) climbOn(start point, axes [][]float64) {
	before := s.top
	if s.climb(start, axes) == nil && (s.top > before+1 || start.height > before-negligible/3) {
		s.lost = errors.New("a climb of the shared latents ended high up, and at no mode")
	}
}

func (s *search) shortAxes() [][]float64 {
	axes := engine.Columns(s.prior.Dim(), s.prior.Dim())
	for k := range axes {
		axes[k][k] = 0.1
	}
	return axes
}

type shaped interface{ Axes() [][]float64 }

func axesOf(c shaped, length float64) [][]float64 {
	axes := c.Axes()
	for _, axis := range axes {
		floats.Scale(length, axis)
	}
	return axes
}

// fromPrior returns a draw. An improper latent's coordinate is spread about 0.
func (s *search) fromPrior() point {
	p := point{u: make([]float64, s.prior.Dim())}
	s.prior.FromPrior(p.u, s.rand, func(dist.Family) float64 { return 3 * s.rand.NormFloat64() })
	return p
}

// tamed returns a point with each bounded coordinate within some distance of another's. A vague prior's draws are too
// wild to fit at.
func (s *search) tamed(p point, centre []float64, reach float64) point {
	for k, x := range p.u {
		if s.bounded[k] || !isNumber(x) {
			p.u[k] = centre[k] + reach*math.Tanh((x-centre[k])/reach)
		}
	}
	return p
}

// ordinary returns a block of points where scales are near 1, or on later tries ever further from that.
func (s *search) ordinary(tries int) (points []point) {
	origin := make([]float64, s.prior.Dim())
	for lane := range vec.Width {
		p := s.tamed(s.fromPrior(), origin, float64(3+6*tries))
		for k := 0; lane < vec.Width/2 && k < len(p.u); k++ {
			p.u[k] = 0.1 * s.rand.NormFloat64()
			if s.bounded[k] {
				p.u[k] = float64((1 + 2*tries) * (2*lane - 4))
			}
		}
		points = append(points, p)
	}
	return points
}

// farStarts returns lists of points, from the highest of each of which to climb. Rival explanations of data
// differ in which scales are small, so the lists are of points on opposite sides of the mode.
//
// Several unbounded latents, such as loadings or locations, can have modes in any combination of signs, and get more lists.
func (s *search) farStarts(m *mode) [][]point {
	const reach, mostExtra = 3, 8
	if len(m.Centre) == 1 {
		return nil // the ridges and the scan are all that there is
	}
	lists, unbounded := make([][]point, 2), 0
	for _, bounded := range s.bounded {
		if !bounded {
			unbounded++
		}
	}
	for range min(2*max(unbounded-1, 0), mostExtra) {
		lists = append(lists, []point{s.tamed(s.fromPrior(), m.Centre, 1), s.tamed(s.fromPrior(), m.Centre, 1)})
	}
	for range vec.Width / 2 {
		p, mirror := s.fromPrior(), s.fromPrior()
		for k, centre := range m.Centre {
			if s.bounded[k] {
				offset := math.Copysign(reach*(0.7+0.6*s.rand.Float64()), s.rand.NormFloat64())
				p.u[k], mirror.u[k] = centre+offset, centre-offset
			}
		}
		lists[0], lists[1] = append(lists[0], p), append(lists[1], mirror)
	}
	return lists
}

// probes returns points at which another mode may show: the mode with a coordinate, an array or all negated, or two exchanged,
// and draws from the prior.
func (s *search) probes(m *mode) (points []point) {
	const draws, mostExchanged = 4, 6
	changed := func(k int, x float64) point {
		p := point{u: slices.Clone(m.Centre)}
		p.u[k] = x
		return p
	}
	mirrors, names := map[string]point{}, s.Shared.LatentNames()
	for k, x := range m.Centre {
		if !s.bounded[k] {
			points = append(points, changed(k, -x))
			for _, array := range []string{"", ir.Base(names[k])} {
				if mirrors[array].u == nil {
					mirrors[array] = changed(k, x)
					points = append(points, mirrors[array])
				}
				mirrors[array].u[k] = -x
			}
		}
		for j := 0; j < k && len(m.Centre) <= mostExchanged; j++ {
			p := changed(k, m.Centre[j])
			p.u[j] = x
			points = append(points, p)
		}
	}
	for range draws {
		points = append(points, s.tamed(s.fromPrior(), m.Centre, priorReach))
	}
	return points
}

// priorReach is how far from a mode, in a logarithm, the prior's draws are taken.
const priorReach = 8

// scan looks along each coordinate through a mode, across the prior, and climbs from any other hill. A line with several,
// however low they are, shows a density whose highest peak may be too narrow to find, as a frequency's is.
func (s *search) scan(m *mode) error {
	// Shared latents that go through many commands, as they do with each row of some data, get a finer scan.
	const manyCommands, valley = 40, 0.5
	count := vec.Width - 1
	if s.code.sharedCommands > manyCommands {
		count = 4*vec.Width - 1
	}
	draws := make([]point, count)
	for i := range draws {
		draws[i] = s.tamed(s.fromPrior(), m.Centre, priorReach)
	}
	for k := range m.Centre {
		line := []point{{u: m.Centre}}
		for _, draw := range draws {
			line = append(line, point{u: slices.Clone(m.Centre)})
			line[len(line)-1].u[k] = draw.u[k]
		}
		floor := s.top - negligible
		if count > vec.Width {
			floor = math.Inf(-1)
		}
		s.evaluate(line, floor)
		line = slices.DeleteFunc(line, func(p point) bool { return !(p.height > floor) })
		slices.SortFunc(line, func(a, b point) int { return cmp.Compare(a.u[k], b.u[k]) })
		hills := hillsOf(line, valley)
		if len(hills) > 2 {
			return errors.Errorf("the density has many modes along %s", s.Shared.LatentNames()[k])
		}
		for _, hill := range hills {
			if len(hills) > 1 && !s.connected(hill) {
				s.climbOn(hill, axesOf(m, stencil))
			}
		}
	}
	return nil
}

// hillsOf returns the tops of a line of points that have valleys of some depth between them.
func hillsOf(line []point, depth float64) (tops []point) {
	lowest := math.Inf(-1) // since the latest top
	for _, p := range line {
		last := len(tops) - 1
		switch {
		case last < 0, p.height > lowest+depth && tops[last].height > lowest+depth:
			tops, lowest = append(tops, p), p.height
		case p.height > tops[last].height:
			tops[last], lowest = p, p.height
		default:
			lowest = min(lowest, p.height)
		}
	}
	return tops
}

// connected reports whether a point is on the hill of some known mode: within its bulk, or with no valley between.
func (s *search) connected(p point) bool {
	if s.within(p) != nil {
		return true
	}
	for _, m := range s.modes {
		way := make([]float64, len(p.u))
		floats.SubTo(way, m.Centre, p.u)
		var between []point
		for _, share := range [...]float64{0.05, 0.3, 0.55, 0.8} {
			between = append(between, along(p.u, way, share))
		}
		s.evaluate(between, s.top-2*negligible)
		if !slices.ContainsFunc(between, func(q point) bool { return q.height < min(p.height, m.height)-0.5 }) {
			return true
		}
	}
	return false
}
