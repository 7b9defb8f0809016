package fit

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/engine"
)

// MaxLatents is the most latents for which modes are sought. A Newton step
// costs their cube, and importance sampling rarely works beyond this.
const MaxLatents = 200

// ErrNoMode means that no climb ended at a mode.
var ErrNoMode = errors.New("no mode was found: the density may be unbounded, as in a centred hierarchical model, or improper")

type searcher struct {
	*Survey
	ctx context.Context
	// prior is density without the observations.
	density, prior *engine.Density
	climber        *climber
	quasi          *quasiNewton
	rand           *rand.Rand
	work           []float64
	climbs         int
}

// Search climbs from at least so many starts, or from a default number if starts
// is 0, and goes on while new modes keep turning up.
func Search(ctx context.Context, g *ir.Graph, starts int, seed uint64) (*Survey, error) {
	if err := engine.Continuous(g); err != nil {
		return nil, err
	}
	dim := g.Latents
	if dim == 0 {
		return nil, fault.Errorf(fault.ErrModel, "the program has no latent to fit a proposal to")
	} else if dim > MaxLatents {
		return nil, fault.Errorf(fault.ErrLimit, "the program has %d latents, and a proposal is fitted to at most %d: use NUTS", dim, MaxLatents)
	}
	s, err := newSearcher(ctx, g, seed)
	if err != nil {
		return nil, err
	}
	density := s.density
	u := make([]float64, dim)
	if err := density.Start(u, s.climber.gradient, s.rand, ctx.Err); err != nil {
		return nil, err
	}
	if s.climb(u); len(s.modes) == 0 || !g.LogConcave() {
		latents, _ := g.Prune(func(_ ir.ID, n *ir.Node) bool { return n.Op == ir.Sample })
		if s.prior, err = engine.NewDensity(latents); err != nil {
			return nil, err
		}
		// Cheap densities get a wider search.
		effort := min(max(2e6/float64(density.Work()*(dim+1)), 1), 4)
		s.explore(cmp.Or(starts, int(4+2*effort)), int(96*effort))
	}
	return s.finish()
}

func (s *searcher) explore(starts, scouts int) {
	u := make([]float64, s.density.Dim())
	restart := func() {
		for range 20 {
			if s.scatter(u); !math.IsInf(s.density.At(u), -1) {
				break
			}
		}
		s.climb(u)
	}
	for s.climbs < starts && s.ctx.Err() == nil {
		restart()
	}
	if len(s.modes) > 0 {
		s.followData(scouts / 96)
		s.sift()
		s.scout(scouts, starts)
		s.cross(2 * starts)
	}
	// The share of climbs that ended at a mode seen only once estimates the
	// chance that the next climb finds a new one (Good and Turing). More than a few
	// such modes suggest that others are unseen, however small their share.
	const few = 3
	for most := 8 * starts; s.ctx.Err() == nil; restart() {
		once := 0
		for _, m := range s.modes {
			if m.smooth && m.visits == 1 {
				once++
			}
		}
		if s.Rugged = once > min(1+s.climbs/12, few) || len(s.modes) > 4*starts; !s.Rugged || s.climbs >= most {
			return
		}
	}
}

// scatter draws a start from the prior, with a flat prior spread over many
// scales.
func (s *searcher) scatter(u []float64) {
	s.prior.FromPrior(u, s.rand, func(family dist.Family) float64 {
		if family == dist.HalfFlat {
			return 10*s.rand.Float64() - 4
		}
		return math.Copysign(math.Exp(8*s.rand.Float64()-2), s.rand.Float64()-0.5)
	})
}

// climb goes uphill from u, which it overwrites, and records where it ends.
func (s *searcher) climb(u []float64) {
	s.climbs++
	var reached *mode
	height, end := s.climber.climb(s.ctx, u, 200, func(u []float64) bool {
		for k := range s.modes {
			if reached = &s.modes[k]; reached.smooth && reached.Distance(u, s.work) < 0.25 {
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
