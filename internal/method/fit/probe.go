package fit

import (
	"cmp"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// heightsAt returns the log density at each of some points, by its place. Where the column engine runs over points it finds
// them all at once, at a fraction of the cost. Otherwise each is found when it is asked for.
func (s *searcher) heightsAt(points [][]float64) func(i int) float64 {
	singly := func(i int) float64 { return s.objective.At(points[i]) }
	if s.hasty || s.graph.Latents > fewLatents {
		return singly
	}
	scorer, err := engine.ScorerOf(s.ctx, s.graph)
	if err != nil || !scorer.OverPoints() {
		return singly
	}
	p := engine.NewPoints(s.graph.Latents, len(points))
	for i, u := range points {
		engine.SetRow(p.Coordinates, i, u)
	}
	for from := 0; from < len(points); from += engine.BlockRows {
		to := min(from+engine.BlockRows, len(points))
		if scorer.Score(s.ctx, &p, engine.Block{From: from, To: to, Placed: to}) != nil {
			return singly
		}
	}
	vec.Add(p.LogPrior, p.LogPrior, p.LogLikelihood)
	engine.ZeroInvalid(p.LogPrior)
	return func(i int) float64 { return p.LogPrior[i] }
}

// scan steps finely along each axis of the highest mode, and climbs from where the density rises again. Data can
// outweigh a light-tailed prior only within some sds, and then in a band too thin for random probes.
func (s *searcher) scan() {
	const nearest, growth, steps = 3, 1.07, 23 // out to 14 sds
	top := slices.MaxFunc(s.modes, func(a, b mode) int { return cmp.Compare(a.height, b.height) })
	dim := len(top.Centre)
	if dim > fewLatents {
		return
	}
	points := engine.Columns(2*dim*steps, dim)
	for ray := range 2 * dim {
		axis := ray / 2
		offset := top.sd(axis) * float64(ray%2*2-1) * nearest
		for _, u := range points[ray*steps:][:steps] {
			copy(u, top.Centre)
			u[axis], offset = u[axis]+offset, offset*growth
		}
	}
	heightAt := s.heightsAt(points)
	for ray := 0; ray < 2*dim && !s.spent(); ray++ {
		last := math.Inf(1)
		for i := ray * steps; i < (ray+1)*steps && last >= top.height-factorDepth; i++ {
			height := heightAt(i)
			if height > last {
				s.climb(points[i])
				break
			}
			last = height
		}
	}
}

// lead is a point that may lie in a basin that no climb has started in.
type lead struct {
	u      []float64
	height float64
}

// probe looks for such basins, and climbs from at most so many leads. A point is one if it is higher than any mode, or
// if the density falls from it toward the nearest.
func (s *searcher) probe(probes, climbs int) {
	// Each probe is followed by a point a little nearer to that mode.
	points := engine.Columns(2*probes, s.density.Dim())
	for i := range probes {
		s.placeProbe(points[2*i], i)
		s.nudge(points[2*i+1], points[2*i])
	}
	var leads []lead
	heightAt := s.heightsAt(points)
	for i := 0; i < probes && !s.spent(); i++ {
		height := heightAt(2 * i)
		if !math.IsInf(height, -1) && (s.aboveAll(height) || heightAt(2*i+1) < height) {
			leads = append(leads, lead{points[2*i], height})
		}
	}
	// The highest leads alone might all be slopes of one hill.
	slices.SortFunc(leads, func(a, b lead) int { return cmp.Compare(b.height, a.height) })
	for known := len(s.modes); len(leads) > 0 && climbs > 0 && !s.spent(); leads = leads[1:] {
		if climbs%2 == 1 {
			k := s.rand.IntN(len(leads))
			leads[0], leads[k] = leads[k], leads[0]
		}
		if len(s.modes) == known || s.stillLeads(leads[0]) {
			s.climbFromAfar(leads[0].u)
			climbs--
		}
	}
}

// placeProbe sets u to the numbered probe. Half differ from a mode in one coordinate only, since in many dimensions the
// pull of the others would hide the sign. A third go up to 30 times further out than the prior does, where data that
// conflict with it have their own mode, and a third are drawn in toward the origin.
func (s *searcher) placeProbe(u []float64, i int) {
	const furthestProbe = 30
	s.scatter(u)
	if i%3 == 1 {
		s.shrink(u)
	}
	if i%2 == 1 {
		axis := i / 2 % len(u)
		x := u[axis]
		copy(u, s.modes[s.rand.IntN(len(s.modes))].Centre)
		u[axis] = x
	}
	if i%3 == 2 {
		stretch := vec.ScalarExp(math.Log(furthestProbe) * s.rand.Float64())
		for k, centre := range s.modes[0].Centre {
			u[k] = centre + stretch*(u[k]-centre)
		}
	}
}

// stillLeads reports whether a lead is one by the modes that are known now.
func (s *searcher) stillLeads(l lead) bool {
	nearer := make([]float64, len(l.u))
	s.nudge(nearer, l.u)
	return s.aboveAll(l.height) || s.objective.At(nearer) < s.objective.At(l.u)
}

func (s *searcher) aboveAll(height float64) bool {
	const noise = 0.1
	return !slices.ContainsFunc(s.modes, func(m mode) bool { return m.height+noise > height })
}

// nudge sets dst to u, moved a little toward the nearest mode.
func (s *searcher) nudge(dst, u []float64) {
	const share = 1e-4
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
	for i, x := range nearest.Centre {
		dst[i] = u[i] + share*(x-u[i])
	}
}
