package nested

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/internal/running/engine"
)

// Survey is what a search of the shared latents' marginal found. It is immutable.
type Survey struct {
	model *Model
	// Mixture covers the modes, and the ridges that lead from them. It is nil if no latent is shared.
	Mixture *adapt.Mixture
	modes   *adapt.Mixture
	// Heavy means that the inner latents' density is not concave. Its tails may then be far heavier than any draw from
	// a normal would show, so chains must correct it and not weights.
	Heavy bool
	// hasty means that one step from the anchor is fit enough for an ordinary draw.
	hasty bool
	// anchor is the fit at the highest point, and top the height there.
	anchor *anchor
	top    float64
	// marks are points that stand for shares of the mass: the modes, and the steps along the ridges.
	marks []mark
}

type mark struct {
	point
	share float64
}

type search struct {
	marginal
	rand    *rand.Rand
	bounded []bool
	// modes are in descending order of mass, once they are all found.
	modes []*mode
	marks []mark
	work  []float64
	// lost is set if mass was seen that no mode accounts for.
	lost  error
	heavy bool
	// decrement is the mean, over the posterior, of what a hasty fit would leave.
	decrement float64
}

const (
	// negligible is how far below the top a height does not matter.
	negligible = 30
	// mostModes is the number from which a search of this size cannot be trusted to have found all.
	mostModes = 5
)

// Search climbs the approximate marginal of the shared latents from several starts, and follows each latent out until the
// density has fallen away. It also looks for a second mode of the inner latents. Its error says why the model is not one that
// nesting can be trusted with. hints, which may be nil, is a guess at the marginal, from whose components it climbs first.
func (m *Model) Search(ctx context.Context, hints *adapt.Mixture, seed uint64) (*Survey, error) {
	return m.search(ctx, hints, false, seed)
}

// ShortSearch is Search without the far starts, for hints that are known to leave no mode out.
func (m *Model) ShortSearch(ctx context.Context, hints *adapt.Mixture, seed uint64) (*Survey, error) {
	return m.search(ctx, hints, true, seed)
}

// Anchor returns a guess at the marginal with the survey's modes and ridges added where it lacks them, and the share of the
// posterior that is at modes outside it.
func (v *Survey) Anchor(guess *adapt.Mixture) (_ *adapt.Mixture, outside float64) {
	anchored, outside := guess.Anchored(v.modes)
	return patched(anchored, v.marks), outside
}

func (m *Model) search(ctx context.Context, hints *adapt.Mixture, short bool, seed uint64) (*Survey, error) {
	prior, err := engine.NewDensity(m.Shared)
	if err != nil {
		return nil, err
	}
	s := &search{
		marginal: marginal{Model: m, ctx: ctx, solver: m.borrow(), prior: prior, top: math.Inf(-1)},
		rand:     par.Rand(seed, 0), bounded: boundedSlots(m.Shared), work: make([]float64, 2*prior.Dim()),
	}
	defer m.solvers.Put(s.solver)
	survey, err := s.survey(hints, short)
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	return survey, err
}

func boundedSlots(g *ir.Graph) []bool {
	bounded := make([]bool, g.Latents)
	for id, n := range g.Nodes {
		for row := 0; n.Op == ir.Sample && row < g.Rows(ir.ID(id)); row++ {
			c := ir.ConstraintOf(n.Family)
			bounded[int(n.Slot)+row] = c.Lower.Finite() || c.Upper.Finite()
		}
	}
	return bounded
}

func (s *search) survey(hints *adapt.Mixture, short bool) (*Survey, error) {
	s.random.Seed(s.rand.Uint64())
	centre := point{}
	if s.prior.Dim() == 0 {
		s.evaluateWithin([]point{centre}, math.Inf(-1), manySteps, false)
	} else if err := s.findMode(hints); err != nil {
		return nil, err
	}
	if s.anchor == nil {
		return nil, errors.New("the inner latents have no regular mode")
	}
	for k := 0; k < len(s.modes); k++ {
		if len(s.modes) >= mostModes {
			return nil, errors.New("the shared latents have many modes")
		}
		err := s.followRidges(s.modes[k])
		if err == nil && k == 0 && !short {
			err = s.findOthers(s.modes[0])
		}
		if err != nil {
			return nil, err
		}
	}
	survey := &Survey{model: s.Model, anchor: s.anchor, top: s.top}
	if s.modes != nil {
		slices.SortStableFunc(s.modes, func(a, b *mode) int { return cmp.Compare(b.logMass(), a.logMass()) })
		centre.u = s.modes[0].Centre
		survey.modes, survey.marks = s.cover()
		survey.Mixture = patched(survey.modes, survey.marks)
	}
	err := s.checkInner(centre)
	// A hasty fit halves the cost of a draw, and adds its decrement to the variance of the log weights.
	const hastyDecrement = 0.25
	survey.Heavy, survey.hasty = s.heavy, len(s.modes) == 1 && s.decrement < hastyDecrement
	return survey, err
}

// findMode climbs from the hints, or failing that from an ordinary point.
func (s *search) findMode(hints *adapt.Mixture) error {
	if hints != nil {
		components, masses := hints.Components()
		c := &components[floats.MaxIdx(masses)]
		start := []point{{u: c.Centre}}
		s.evaluateWithin(start, math.Inf(-1), manySteps, false)
		if isNumber(start[0].height) {
			s.climb(start[0], axesOf(c, stencil))
		}
	}
	for tries := 0; s.modes == nil; tries++ {
		if tries == 3 {
			return errors.New("the shared latents have no regular mode")
		}
		starts := s.ordinary(tries)
		s.evaluateWithin(starts, math.Inf(-1), min(fewSteps<<(2*tries), manySteps), false)
		if best := highest(starts); isNumber(best.height) {
			s.climb(best, s.shortAxes())
		}
	}
	return nil
}
