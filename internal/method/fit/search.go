package fit

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// MaxLatents is the most latents for which modes are sought. A Newton step
// costs their cube, and importance sampling rarely works beyond this.
const MaxLatents = 200

// ErrNoMode means that no climb ended at a mode.
var ErrNoMode = errors.New("no mode was found: the density may be unbounded, as in a centred hierarchical model, or improper")

type searcher struct {
	*Survey
	ctx context.Context
	// prior is density without the observations, and objective is density with a count.
	density, prior *engine.Density
	objective      *counted
	climber        *climber
	quasi          *quasiNewton
	form           form
	// highest is the yardstick of the highest regular mode, once it has been asked for.
	highest *yardstick
	rand    *rand.Rand
	work    []float64
	climbs  int
	// hasty means that losePatience is in force, and patientAt is the height of the mode that it went by.
	hasty     bool
	patientAt float64
}

// counted is a log density with a budget of evaluations.
type counted struct {
	density *engine.Density
	left    int
}

func (c *counted) At(u []float64) float64 {
	c.left--
	return c.density.At(u)
}

func (c *counted) Gradient(u, gradient []float64) float64 {
	c.left--
	return c.density.Gradient(u, gradient)
}

// spent reports whether the search is to end.
func (s *searcher) spent() bool { return s.objective.left <= 0 || s.ctx.Err() != nil }

// Search climbs from at least so many starts, or from a default number if starts
// is 0, and goes on while new modes keep turning up.
func Search(ctx context.Context, g *ir.Graph, starts int, seed uint64) (*Survey, error) {
	s, err := newSearcher(ctx, g, seed)
	if err != nil {
		return nil, err
	}
	if _, err := s.findModes(nil, starts); err != nil {
		return nil, err
	}
	return s.finish()
}

// Explore is Search followed by profiles, each within about so many evaluations of the density.
// start, if set, is the first point to climb from. The survey may be empty. If ctx ends it holds what was found so far.
func Explore(ctx context.Context, g *ir.Graph, start []float64, evaluations int, seed uint64) (*Survey, error) {
	s, err := newSearcher(ctx, g, seed)
	if err != nil {
		return nil, err
	}
	s.objective.left = evaluations
	start, err = s.findModes(start, 0)
	if err != nil {
		return nil, err
	}
	// A climb from a wild draw of a vague prior can stall far below any ordinary point.
	floor := s.density.At(start) - factorDepth
	s.modes = slices.DeleteFunc(s.modes, func(m mode) bool { return !m.smooth && m.height < floor })
	s.sortModes()
	s.Hurried, s.objective.left = s.spent(), evaluations/2
	s.form = formOf(g)
	if len(s.modes) > 0 && (s.form.factors || slices.Contains(s.form.flat, true)) {
		s.Improper = s.unbounded()
	}
	s.followRidges(start)
	return s.Survey, ctx.Err()
}

// findModes returns the first start, which it chooses if that is nil.
func (s *searcher) findModes(first []float64, starts int) (_ []float64, err error) {
	dim := s.graph.Latents
	if dim == 0 {
		return nil, fault.Errorf(fault.ErrModel, "the program has no latent to fit a proposal to")
	} else if dim > MaxLatents {
		return nil, fault.Errorf(fault.ErrLimit,
			"the program has %d latents, and a proposal is fitted to at most %d: use NUTS", dim, MaxLatents)
	}
	if first == nil {
		first, err = s.firstStart()
		if err != nil {
			return nil, err
		}
	}
	s.climb(slices.Clone(first))
	if len(s.modes) > 0 && s.graph.LogConcave() {
		return first, nil
	}
	if axis, ok := noiseOf(s.graph); ok && starts == 0 && s.yardstick() != nil {
		s.regression = s.endsMeet(axis)
	}
	if s.regression {
		return first, nil
	}
	latents, _ := s.graph.Prune(func(_ ir.ID, n *ir.Node) bool { return n.Op == ir.Sample })
	s.prior, err = engine.NewDensity(latents)
	if err != nil {
		return nil, err
	}
	s.restart(effortFor(s.density.Work()*(dim+1), starts))
	return first, nil
}

// effort is how much a search tries.
type effort struct {
	// starts is for each kind of start, and dataLed for climbs of the likelihood.
	starts, dataLed int
	// probes are always made, and moreProbes where the density has shown several hills.
	probes, moreProbes int
}

// effortFor gives a density whose Newton step is cheap, in vector elements, up to four times the least effort.
// starts overrides their number unless it is 0.
func effortFor(stepWork, starts int) effort {
	// Features that only a probe can find are a matter of form and not of data, so many rows do not call for many probes.
	const cheapStep, tinyStep, most, leastProbes = 2e6, 4e4, 4, 96
	times := func(work float64) float64 { return min(max(work/float64(stepWork), 1), most) }
	return effort{
		starts: cmp.Or(starts, int(4+2*times(cheapStep))), dataLed: int(times(cheapStep)),
		probes: int(leastProbes * times(tinyStep)), moreProbes: int(leastProbes * times(cheapStep)),
	}
}

// firstStart returns the highest of a few points near the origin, since a climb from a wild one can be long.
func (s *searcher) firstStart() ([]float64, error) {
	const candidates = 6
	best, u := make([]float64, s.density.Dim()), make([]float64, s.density.Dim())
	if err := s.density.Start(best, s.climber.gradient, s.rand, s.ctx.Err); err != nil {
		return nil, err
	}
	highest := s.density.At(best)
	for k := 1; k < candidates; k++ {
		for i := range u {
			u[i] = (4*s.rand.Float64() - 2) * float64(k) / candidates
		}
		if height := s.objective.Gradient(u, s.climber.gradient); height > highest && vec.AllFinite(s.climber.gradient) {
			best, u, highest = u, best, height
		}
	}
	return best, nil
}

// restart climbs from so many starts, then from the leads, and then from more starts until the list
// of modes seems complete.
func (s *searcher) restart(e effort) {
	const triesPerStart = 20
	starts := e.starts
	s.hasty = s.graph.Find(func(n *ir.Node) bool { return n.Op == ir.Apply }) != nil
	defer func() { s.hasty, s.objective.density = false, s.density }()
	s.losePatience()
	u := make([]float64, s.density.Dim())
	again := func() {
		for range triesPerStart {
			s.scatter(u)
			if !math.IsInf(s.objective.At(u), -1) {
				break
			}
		}
		s.climbFromAfar(u)
	}
	for s.climbs < starts && !s.spent() {
		again()
	}
	if len(s.modes) > 0 && !s.spent() {
		s.followData(e.dataLed)
		s.climbFromLikeliest()
		s.climbFromOrdinary(starts)
		if s.graph.Reduced().Jumps() != nil {
			s.crossJumps(e.dataLed)
		}
		s.probe(e.probes, starts)
		s.scan()
		if s.hilly() {
			s.probe(e.moreProbes, starts/2)
		}
		s.cross(2 * starts)
	}
	// The share of climbs that ended at a mode seen only once estimates the
	// chance that the next climb finds a new one (Good and Turing). More than a few
	// such modes suggest that others are unseen, however small their share.
	const few, climbsPerSingleton, mostRounds, mostRivalRounds, modesPerStart = 3, 12, 8, 32, 4
	for ; !s.spent(); again() {
		once := 0
		for _, m := range s.modes {
			if m.smooth && m.visits == 1 {
				once++
			}
		}
		s.Incomplete = once > min(1+s.climbs/climbsPerSingleton, few) || len(s.modes) > modesPerStart*starts
		if s.Incomplete && s.climbs >= mostRounds*starts || !s.Incomplete && (s.rivalsSeen() || s.climbs >= mostRivalRounds*starts) {
			return
		}
	}
}

// rivalsSeen reports whether the modes that are about as high as the highest have had so many visits that one more of them is
// unlikely. Mirror images share their visits evenly, so one can be unseen while none has been seen just once.
func (s *searcher) rivalsSeen() bool {
	// One is then missed with a chance of about their number over exp(visitsEach - 1).
	const within, visitsEach = 1, 9
	y, rivals, visits := s.yardstick(), 0, 0
	for _, m := range s.modes {
		if m.smooth && m.height > y.height-within {
			rivals, visits = rivals+1, visits+m.visits
		}
	}
	return rivals < 2 || visits >= visitsEach*rivals
}

// hilly reports whether the highest mode has a rival, or several lesser ones. It may then not be the highest of all.
func (s *searcher) hilly() bool {
	const several = 3
	if len(s.modes) == 2 {
		return math.Abs(s.modes[0].height-s.modes[1].height) < factorDepth
	}
	return len(s.modes) >= several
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
