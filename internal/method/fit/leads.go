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

// scan steps finely along each axis of the highest mode, and climbs from where the density rises again. Data can
// outweigh a light-tailed prior only within some sds, and then in a band too thin for random probes.
func (s *searcher) scan() {
	const nearest, furthest, growth = 3, 14, 1.07
	top := slices.MaxFunc(s.modes, func(a, b mode) int { return cmp.Compare(a.height, b.height) })
	u := make([]float64, len(top.Centre))
	for ray := 0; ray < 2*len(u) && len(u) <= fewLatents && !s.spent(); ray++ {
		axis, last := ray/2, math.Inf(1)
		copy(u, top.Centre)
		for step := top.sd(axis) * float64(ray%2*2-1) * nearest; math.Abs(step) < furthest*top.sd(axis); step *= growth {
			u[axis] = top.Centre[axis] + step
			height := s.objective.At(u)
			if height > last {
				s.climb(u)
			}
			if height > last || height < top.height-factorDepth {
				break
			}
			last = height
		}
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

// probe looks for basins too small for the climbs to have started in. A point
// whose gradient leads away from the nearest known mode may lie in one. Half the
// probes differ from a mode in one coordinate only, since in many dimensions the
// pull of the others would hide the sign. A third go up to 30 times further out
// than the prior does, where data that conflict with it have their own mode, and
// a third are drawn in toward the origin.
func (s *searcher) probe(probes, climbs int) {
	const furthestProbe = 30
	type lead struct {
		u, gradient []float64
		height      float64
	}
	var leads []lead
	dim := s.density.Dim()
	u, gradient := make([]float64, dim), make([]float64, dim)
	for i := 0; i < probes && !s.spent(); i++ {
		s.scatter(u)
		if i%3 == 1 {
			s.shrink(u)
		}
		if i%2 == 1 {
			axis := i / 2 % dim
			x := u[axis]
			copy(u, s.modes[s.rand.IntN(len(s.modes))].Centre)
			u[axis] = x
		}
		if i%3 == 2 {
			centre := s.modes[0].Centre
			vec.Sub(u, u, centre)
			vec.MulAdd(u, u, []float64{math.Pow(furthestProbe, s.rand.Float64())}, centre)
		}
		height := s.objective.Gradient(u, gradient)
		if !math.IsInf(height, -1) && s.isLead(u, gradient, height) {
			kept := slices.Concat(u, gradient)
			leads = append(leads, lead{kept[:dim], kept[dim:], height})
		}
	}
	// The highest leads alone might all be slopes of one hill.
	slices.SortFunc(leads, func(a, b lead) int { return cmp.Compare(b.height, a.height) })
	for ; len(leads) > 0 && climbs > 0 && !s.spent(); leads = leads[1:] {
		if climbs%2 == 1 {
			k := s.rand.IntN(len(leads))
			leads[0], leads[k] = leads[k], leads[0]
		}
		if s.isLead(leads[0].u, leads[0].gradient, leads[0].height) {
			s.climbFromAfar(leads[0].u)
			climbs--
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

// isLead reports whether a point is higher than any mode, or slopes away from the nearest.
func (s *searcher) isLead(u, gradient []float64, height float64) bool {
	const noise = 0.1
	return !slices.ContainsFunc(s.modes, func(m mode) bool { return m.height+noise > height }) || s.leadsAway(u, gradient)
}

func (s *searcher) leadsAway(u, gradient []float64) bool {
	// One yardstick for all modes keeps a wide one from claiming every point.
	dim, nearest, least := len(u), &s.modes[0], math.Inf(1)
	for k := 0; k < len(s.modes) && len(s.modes) > 1; k++ {
		var distance float64
		for i, x := range s.modes[k].Centre {
			white := (x - u[i]) * s.modes[0].Inverse[i*dim+i]
			distance += white * white
		}
		if distance < least {
			nearest, least = &s.modes[k], distance
		}
	}
	var slope float64
	for i, x := range nearest.Centre {
		slope += (x - u[i]) * gradient[i]
	}
	return slope < 0
}
