package fit

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/dist"
	"github.com/metappl/metappl/internal/engine"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/ir"
	"github.com/metappl/metappl/internal/par"
	"github.com/metappl/metappl/internal/vec"
)

// MaxLatents is the most latents for which modes are sought. A Newton step
// costs their cube, and importance sampling rarely works beyond this.
const MaxLatents = 200

// ErrNoMode means that no climb ended at a mode.
var ErrNoMode = errors.New("no mode was found: the density may be unbounded, as in a centred hierarchical model, or improper")

// mode is a local maximum and its Laplace approximation.
type mode struct {
	component
	height, logMass float64
	// smooth is false if Newton's method stalled, and the widths were probed.
	smooth bool
	visits int
}

// Survey is what a search for modes found.
type Survey struct {
	graph *ir.Graph
	// modes are in descending order of mass.
	modes []mode
	// Rugged means that new modes were still turning up when the search ended.
	Rugged bool
}

type searcher struct {
	*Survey
	ctx     context.Context
	climber *climber
	rand    *rand.Rand
	work    []float64
	climbs  int
}

// Search climbs from at least so many starts, or from a default number if starts
// is 0, and goes on while new modes keep turning up.
func Search(ctx context.Context, g *ir.Graph, starts int, seed uint64) (*Survey, error) {
	density, err := engine.NewDensity(g)
	if err != nil {
		return nil, err
	}
	dim := density.Dim()
	if dim == 0 {
		return nil, fault.Errorf(fault.ErrModel, "the program has no latent to fit a proposal to")
	} else if dim > MaxLatents {
		return nil, fault.Errorf(fault.ErrLimit, "the program has %d latents, and a proposal is fitted to at most %d: use NUTS", dim, MaxLatents)
	}
	s := searcher{Survey: &Survey{graph: g}, ctx: ctx, climber: newClimber(density), rand: par.Rand(seed, -2), work: make([]float64, 2*dim)}
	u := make([]float64, dim)
	if err := density.Start(u, s.climber.gradient, s.rand, ctx.Err); err != nil {
		return nil, err
	}
	if s.climb(u); len(s.modes) == 0 || !g.LogConcave() {
		// Cheap densities get a wider search.
		effort := min(max(2e6/float64(density.Work()*(dim+1)), 1), 4)
		s.explore(cmp.Or(starts, int(4+2*effort)), int(128*effort))
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if len(s.modes) == 0 {
		return nil, errors.WithStack(ErrNoMode)
	}
	slices.SortStableFunc(s.modes, func(a, b mode) int { return cmp.Compare(b.logMass, a.logMass) })
	return s.Survey, nil
}

func (s *searcher) explore(starts, scouts int) {
	u := make([]float64, s.climber.density.Dim())
	restart := func() {
		for range 20 {
			if !math.IsInf(s.scatter(u), -1) {
				break
			}
		}
		s.climb(u)
	}
	for s.climbs < starts && s.ctx.Err() == nil {
		restart()
	}
	if len(s.modes) > 0 {
		s.scout(scouts, starts)
	}
	// The share of climbs that ended at a mode seen only once estimates the
	// chance that the next climb finds a new one (Good and Turing).
	for most := 8 * starts; s.ctx.Err() == nil; restart() {
		once := 0
		for _, m := range s.modes {
			if m.smooth && m.visits == 1 {
				once++
			}
		}
		if s.Rugged = 12*once > s.climbs+12 || len(s.modes) > 4*starts; !s.Rugged || s.climbs >= most {
			return
		}
	}
}

// scatter draws a start from the prior, with a flat prior spread over many
// scales, and returns the log density there.
func (s *searcher) scatter(u []float64) float64 {
	return s.climber.density.FromPrior(u, s.rand, func(family dist.Family) float64 {
		if family == dist.HalfFlat {
			return 10*s.rand.Float64() - 4
		}
		return math.Copysign(math.Exp(8*s.rand.Float64()-2), s.rand.Float64()-0.5)
	})
}

// scout looks for basins too small for the climbs to have started in. A point
// whose gradient leads away from the nearest known mode may lie in one. Half the
// scouts differ from a mode in one coordinate only, since in many dimensions the
// pull of the others would hide the sign.
func (s *searcher) scout(scouts, climbs int) {
	type lead struct {
		u, gradient []float64
		height      float64
	}
	var leads []lead
	dim := s.climber.density.Dim()
	u, gradient := make([]float64, dim), make([]float64, dim)
	for i := 0; i < scouts && s.ctx.Err() == nil; i++ {
		if s.scatter(u); i%2 == 1 {
			axis := i / 2 % dim
			x := u[axis]
			copy(u, s.modes[s.rand.IntN(len(s.modes))].centre)
			u[axis] = x
		}
		if height := s.climber.density.Gradient(u, gradient); !math.IsInf(height, -1) && s.leadsAway(u, gradient) {
			leads = append(leads, lead{slices.Clone(u), slices.Clone(gradient), height})
		}
	}
	// The highest leads alone might all be slopes of one hill.
	slices.SortStableFunc(leads, func(a, b lead) int { return cmp.Compare(b.height, a.height) })
	for ; len(leads) > 0 && climbs > 0; leads = leads[1:] {
		if climbs%2 == 1 {
			k := s.rand.IntN(len(leads))
			leads[0], leads[k] = leads[k], leads[0]
		}
		if s.leadsAway(leads[0].u, leads[0].gradient) {
			s.climb(leads[0].u)
			climbs--
		}
	}
}

func (s *searcher) leadsAway(u, gradient []float64) bool {
	// One yardstick for all modes keeps a wide one from claiming every point.
	toward, white := s.work[:len(u)], s.work[len(u):]
	least, slope := math.Inf(1), 0.0
	for k := range s.modes {
		vec.Sub(toward, s.modes[k].centre, u)
		vec.MatVec(white, s.modes[0].inverse, toward)
		if distance := vec.Dot(white, white); distance < least {
			least, slope = distance, vec.Dot(toward, gradient)
		}
	}
	return slope < 0
}

// climb goes uphill from u, which it overwrites, and records where it ends.
func (s *searcher) climb(u []float64) {
	s.climbs++
	var reached *mode
	height, end := s.climber.climb(s.ctx, u, func(u []float64) bool {
		for k := range s.modes {
			if reached = &s.modes[k]; reached.smooth && reached.distance(u, s.work) < 0.25 {
				return true
			}
		}
		return false
	})
	switch end {
	case failed:
		return
	case arrived:
		reached.visits++
		return
	}
	same := slices.IndexFunc(s.modes, func(m mode) bool { return s.sameHill(u, height, &m) })
	if same >= 0 {
		if s.modes[same].visits++; height < s.modes[same].height+0.1 {
			return
		}
	}
	if end == stalled {
		s.climber.probeWidths(u, height)
	}
	c, ok := fromPrecision(u, slices.Clone(s.climber.curvature))
	found := mode{component: c, height: height, smooth: end == converged, visits: 1}
	found.logMass = height + c.logDet + float64(len(u))/2*math.Log(2*math.Pi)
	switch {
	case ok && same >= 0:
		found.visits = s.modes[same].visits
		s.modes[same] = found
	case ok:
		s.modes = append(s.modes, found)
	}
}

// sameHill reports whether no valley lies between u and a mode. A narrow peak on
// the side of a wide one has its valley close by, so the probes crowd both ends.
func (s *searcher) sameHill(u []float64, height float64, m *mode) bool {
	between := s.work[:len(u)]
	for _, t := range [...]float64{0.47, 0.19, 0.83, 0.03, 0.97, 0.004, 0.996} {
		for i, x := range u {
			between[i] = x + t*(m.centre[i]-x)
		}
		if s.climber.density.At(between) < min(height, m.height)-0.2 {
			return false
		}
	}
	return true
}

// negligible is the log of the share of the mass below which a mode is ignored.
// It is far below what would matter, since the masses are estimates.
const negligible = -14

// Modes returns how many modes hold more than the given share of the heaviest
// one's mass, by the Laplace approximation.
func (s *Survey) Modes(share float64) int {
	count := 0
	for count < len(s.modes) && s.modes[count].logMass-s.modes[0].logMass > math.Log(share) {
		count++
	}
	return count
}

// Smooth reports whether the heaviest mode is a regular maximum.
func (s *Survey) Smooth() bool { return s.modes[0].smooth }

// Unbounded returns the name of a latent along which the density does not fall
// fast enough to be integrable, or "" if there is none. It follows each axis,
// and each direction of the heaviest mode's factor, far out.
func (s *Survey) Unbounded() string {
	density, err := engine.NewDensity(s.graph)
	if err != nil {
		return ""
	}
	m := &s.modes[0]
	dim := len(m.centre)
	u, direction := make([]float64, dim), make([]float64, dim)
	for k := range 4 * dim {
		axis, sign := k/4, float64(k%2*2-1)
		clear(direction)
		if direction[axis] = 1 / math.Abs(m.inverse[axis*dim+axis]); k%4 >= 2 {
			for i := range direction {
				direction[i] = m.factor[i*dim+axis]
			}
		}
		// The mass within a radius grows without end if radius times density
		// does not fall.
		previous, falling := m.height, true
		for radius := 2.0; radius < 1e8; radius *= 8 {
			vec.MulAdd(u, direction, []float64{sign * radius}, m.centre)
			mass := density.At(u) + math.Log(radius)
			if mass < m.height-200 {
				falling = falling || !math.IsInf(mass, -1) || radius < 100
				break
			}
			previous, falling = mass, mass < previous-0.01
		}
		if !falling {
			return s.graph.LatentNames()[axis]
		}
	}
	return ""
}
