package fit

import (
	"cmp"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// dataLed is a log density whose prior has nearly been taken out. A little is left
// to hold the latents that the data say nothing about.
type dataLed struct {
	whole   *counted
	prior   *engine.Density
	scratch []float64
}

const priorRemoved = 0.998

func (d *dataLed) combine() float64 {
	if total := d.whole.density.LogLikelihood + (1-priorRemoved)*d.whole.density.LogPrior; total < math.Inf(1) {
		return total
	}
	return math.Inf(-1)
}

func (d *dataLed) At(u []float64) float64 {
	d.whole.At(u)
	return d.combine()
}

func (d *dataLed) Gradient(u, gradient []float64) float64 {
	d.whole.Gradient(u, gradient)
	d.prior.Gradient(u, d.scratch)
	for i, g := range d.scratch {
		gradient[i] -= priorRemoved * g
	}
	return d.combine()
}

// followData climbs from where the data alone lead. Data that conflict with the
// prior can have a narrow mode there, which no start from the prior would reach.
func (s *searcher) followData(starts int) {
	u, y := slices.Clone(s.modes[0].Centre), s.yardstick()
	led := &dataLed{s.objective, s.prior, make([]float64, len(u))}
	if y == nil {
		y = yardstickOf(&s.modes[0])
	}
	shifted := *y
	shifted.height = led.At(y.centre)
	quasi := newQuasiNewton(led, len(u))
	// Later starts mostly lead where the first did.
	var first []float64
	known := func(u []float64, _ float64) bool {
		for i, x := range first {
			if math.Abs(u[i]-x) > y.sds[i] {
				return false
			}
		}
		return first != nil
	}
	for ; starts > 0 && !s.spent(); starts-- {
		quasi.climb(s.ctx, u, &shifted, known)
		if first == nil {
			first = slices.Clone(u)
		}
		s.climbFromAfar(u)
		s.scatter(u)
	}
}

// climbFromLikeliest climbs from the likeliest of many draws from the prior. The column engine
// makes those far faster than probes, so this finds much narrower spikes, provided
// that they stand above the other modes.
func (s *searcher) climbFromLikeliest() {
	const mostRuns, leastRuns, mostWork = 3000, 512, 500_000
	runs := min(mostRuns, mostWork/s.density.Work())
	if runs < leastRuns || s.graph.Improper() != nil {
		return
	}
	plan, err := engine.Prior(s.graph)
	if err != nil {
		return
	}
	x, err := plan.Likeliest(s.ctx, runs, s.rand.Uint64())
	if err != nil {
		return
	}
	u := make([]float64, len(x))
	s.density.Unconstrain(u, x)
	s.climbFromAfar(u)
}

// crossJumps climbs by random steps of all sizes, from a few starts. Newton's method cannot see past a jump, and
// stops on whichever step of a staircase it starts.
func (s *searcher) crossJumps(starts int) {
	const stepsPerLatent, mostSteps, shortest, longest = 150, 1000, 1e-3, 10
	u := make([]float64, s.density.Dim())
	for ; starts > 0 && !s.spent(); starts-- {
		s.scatter(u)
		s.shrink(u)
		height := s.objective.At(u)
		for step := 0; step < min(stepsPerLatent*len(u), mostSteps) && !s.spent(); step++ {
			axis := step % len(u)
			x := u[axis]
			u[axis] += (1 + math.Abs(x)) * shortest * math.Pow(longest/shortest, s.rand.Float64()) * s.rand.NormFloat64()
			if reached := s.objective.At(u); reached > height {
				height = reached
			} else {
				u[axis] = x
			}
		}
		s.climb(u)
	}
}

// cross gives the highest mode one coordinate of another at a time, for at most so
// many climbs. Where parts of a model have their modes independently, it finds the
// combinations.
func (s *searcher) cross(climbs int) {
	highest := func(a, b mode) int { return cmp.Compare(a.height, b.height) }
	u := make([]float64, s.density.Dim())
	for k := 0; k < min(len(s.modes), 8) && len(u) > 1; k++ {
		for axis := 0; axis < len(u) && climbs > 0 && !s.spent(); axis++ {
			top := slices.MaxFunc(s.modes, highest)
			copy(u, top.Centre)
			u[axis] = s.modes[k].Centre[axis]
			isNew := !slices.ContainsFunc(s.modes, func(m mode) bool { return m.Distance(u, s.work) < 9 })
			if height := s.density.At(u); isNew && height > top.height+negligible && !s.sameHill(u, height, &top) {
				s.climb(u)
				climbs--
			}
		}
	}
}

// shrink gives each coordinate a size between a tenth and its own, evenly in the logarithm. A vague prior seldom
// draws the ordinary values at which a likelihood has its features. It reports whether u was far from those.
func (s *searcher) shrink(u []float64) (far bool) {
	const least, ordinary = 0.1, 10
	for i, x := range u {
		if size := math.Abs(x); size > 1 {
			u[i], far = x/vec.ScalarExp(vec.ScalarLog(size/least)*s.rand.Float64()), far || size > ordinary
		}
	}
	return far
}

// climbFromOrdinary climbs from so many shrunk draws of the prior, where that is vague.
func (s *searcher) climbFromOrdinary(starts int) {
	u := make([]float64, s.density.Dim())
	for ; starts > 0 && !s.spent(); starts-- {
		s.scatter(u)
		if s.shrink(u) {
			s.climbFromAfar(u)
		}
	}
}
