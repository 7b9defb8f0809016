package nested

import (
	"context"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/running/vec"
)

// outcome says how a lane's fit has ended.
type outcome uint8

const (
	running outcome = iota
	converged
	// hopeless means that the fit was given up, since the integral is below what matters.
	hopeless
	// stalled leaves an approximation that is valid but may be poor, and failed leaves none.
	stalled
	failed
)

// anchor is a fit at one value of the shared latents, from which the fits at others start. It stands for each curved
// row by the tangent to its slope, so that it is as good a start however the model is parametrised.
type anchor struct {
	x, spread, intercept, curvature, third []float64
	correlations                           *correlations
}

// goal says when a fit may end.
type goal struct {
	// tolerance is the squared length, in sds, of a step that is as good as none.
	tolerance float64
	// floor is the log integral below which a lane is hopeless.
	floor vec.Lanes
	// steps is the most that a fit may take.
	steps int
	// hasty means that the step from the anchor will do.
	hasty bool
}

const (
	// A fit that matters may take manySteps. One that is only a probe, or a draw, starts near its end or is of no use.
	manySteps, fewSteps, usualSteps = 60, 12, 4
	// A spread starts at firstSpread, and a curve's may grow by spreadGrowth a step. After settleAfter steps spreads only
	// shrink, which ends any swing. A fit with no anchor has coldSteps more.
	firstSpread, leastSpread, spreadGrowth = 1e-2, 1e-9, 4
	settleAfter, coldSteps                 = 7, 6
	tangledSpread                          = 0.01
)

// progress is what a fit knows of each lane as it goes.
type progress struct {
	decrement vec.Lanes
	// growing means that some spread is still short of its due, and cramped counts the times that they were too wide.
	growing [vec.Width]bool
	cramped [vec.Width]int
}

// fit finds the approximation at the shared latents that were loaded, starting from an anchor, or if that is nil from x.
// Each lane's result depends on its own values alone.
//
// It leaves the rows at x, which is a last short step from the mean, and returns that step's squared length.
func (s *solver) fit(ctx context.Context, start *anchor, g goal) (decrement vec.Lanes) {
	var p progress
	s.outcomes = [vec.Width]outcome{}
	settling := settleAfter
	once := start != nil && (g.hasty || s.input.n == 0 && s.code.couplings == nil)
	s.correlations = nil
	if start != nil {
		s.resume(start, &p, once)
	} else {
		vec.Fill(s.flat(s.spread), firstSpread)
		s.run(&s.code.inputs)
		p.growing = [...]bool{true, true, true, true, true, true, true, true}
		settling += coldSteps
	}
	if once {
		s.finish(&p)
		return vec.Lanes{}
	}
	s.holds = nil
	for steps := 1; ; steps++ {
		s.differentiate()
		solved := s.solve(&p)
		if steps == 1 {
			s.firstDecrement = p.decrement
		}
		// A fit with no anchor takes its correlations from the first lane that has any.
		for lane := 0; s.code.couplings != nil && s.correlations == nil && lane < vec.Width; lane++ {
			s.correlations = s.correlate(lane, nil)
			solved = s.solve(&p)
		}
		for lane, state := range s.outcomes {
			switch {
			case state != running:
			case solved[lane] && p.decrement[lane] < g.tolerance && !(p.growing[lane] && s.input.n > 0):
				s.outcomes[lane] = converged
			case solved[lane] && (steps == g.steps || ctx.Err() != nil):
				s.outcomes[lane] = stalled
			case !solved[lane] && (steps == g.steps || !s.narrow(lane, &p)):
				s.outcomes[lane] = failed
			}
		}
		if !slices.Contains(s.outcomes[:], running) {
			break
		}
		s.advance(&p, solved, g.floor, steps < usualSteps)
		s.respread(&p, solved, steps < settling)
	}
	s.finish(&p)
	return p.decrement
}

// resume takes the step to the mode of the anchor's quadratic rows, which for Gaussian latents is the whole way.
func (s *solver) resume(start *anchor, p *progress, once bool) {
	s.correlations = start.correlations
	s.broadcast(s.x, start.x)
	if s.holds != start {
		s.broadcast(s.spread, start.spread)
		s.broadcast(s.bend, start.intercept)
		s.broadcast(s.curvature, start.curvature)
		s.broadcast(s.third, start.third)
		s.soften()
	}
	s.holds = start
	s.run(&s.code.inputs)
	s.run(&s.code.extrapolate)
	solved := s.solve(p)
	copy(s.lanes(s.mean), s.lanes(s.x))
	s.moveBy(wholeStep)
	if !once {
		s.respread(p, solved, true)
		return
	}
	clear(s.lanes(s.step))
	p.decrement = vec.Lanes{}
	for lane, ok := range solved {
		s.outcomes[lane] = converged
		if !ok {
			s.outcomes[lane] = failed
		}
	}
}

func (s *solver) broadcast(to span, values []float64) {
	cells := s.lanes(to)
	for i, x := range values {
		cells[i] = vec.Lanes{x, x, x, x, x, x, x, x}
	}
}

// anchor returns the fit in one lane. It spoils the slopes.
func (s *solver) anchor(lane int) *anchor {
	column := func(of span) []float64 {
		values := make([]float64, of.n)
		for i := range values {
			values[i] = s.cells[of.at(i)][lane]
		}
		return values
	}
	a := &anchor{x: column(s.x), spread: column(s.spread), intercept: column(s.slope)}
	a.curvature, a.third = column(s.curvature), column(s.third)
	if s.code.couplings != nil {
		a.correlations = s.correlate(lane, s.correlations)
	}
	clear(s.lanes(s.bend))
	s.holds = nil
	s.run(&s.code.extrapolate)
	vec.Sub(a.intercept, a.intercept, column(s.slope))
	return a
}

// solve sets the Newton step from the rows' slopes and curvatures, and says in which lanes it could. The others get none.
func (s *solver) solve(p *progress) (solved [vec.Width]bool) {
	s.run(&s.code.gradient)
	s.run(&s.code.matrix)
	solved = s.definite()
	if s.roots != nil && slices.Contains(solved[:], false) {
		for lane, ok := range solved {
			if !ok {
				s.makeConcave(lane)
			}
		}
		s.run(&s.code.matrix)
		solved = s.definite()
	}
	p.decrement = s.newton()
	for lane := range solved {
		solved[lane] = solved[lane] && isNumber(p.decrement[lane])
		for i := 0; !solved[lane] && i < int(s.step.n); i++ {
			s.cells[s.step.at(i)][lane] = 0
		}
	}
	return solved
}

// definite says in which lanes every pivot is positive, and more than rounding.
func (s *solver) definite() (ok [vec.Width]bool) {
	// Each product is a diagonal entry over its pivot, and so at least 1. A negative one has no root.
	ratios, diagonal, most := s.flat(s.unit), span{0, s.x.n}, 1/math.Sqrt(s.code.leastPivot)
	vec.Abs(ratios, s.flat(s.matrix.part(diagonal)))
	vec.Mul(ratios, ratios, s.flat(s.factor.part(diagonal)))
	vec.Sqrt(ratios, ratios)
	for lane, sum := range s.run(&s.code.sumUnits) {
		ok[lane] = sum < most || sum < float64(s.x.n)*most && s.greatest(s.unit, lane) < most
	}
	return ok
}

func (s *solver) greatest(of span, lane int) (most float64) {
	for i := range int(of.n) {
		most = max(most, s.cells[of.at(i)][lane])
	}
	return most
}

// makeConcave changes each curve's second derivatives in a lane, if they are not those of a concave term. It turns over
// those in one input, and shrinks those across inputs no more than it must, which keeps the directions of ridges.
func (s *solver) makeConcave(lane int) {
	s.holds = nil
	for i, sign := range s.signs {
		var roots [mostInputs]float64
		var correlations [mostInputs][mostInputs]float64
		inputs := 0
		for ; inputs < len(s.inputs) && i < int(s.inputs[inputs].n); inputs++ {
			own := &s.cells[s.curvature.from+s.inputs[inputs].at(i)][lane]
			*own, roots[inputs] = -math.Copysign(*own, sign), math.Sqrt(math.Abs(*own))
			for l, pair := range s.pairs[inputs] {
				if scale := roots[inputs] * roots[l]; scale > 0 {
					correlations[inputs][l] = min(max(-math.Copysign(1, sign)*s.cells[s.curvature.from+pair.at(i)][lane]/scale, -1), 1)
				}
			}
		}
		share := 1.0
		for inputs > 2 && share*float64(inputs-1) > 1 && !semidefinite(correlations, inputs, share) {
			share = max(share*share*0.95, 1/float64(inputs-1))
		}
		for k, pairs := range s.pairs[:inputs] {
			for l, pair := range pairs {
				s.cells[s.curvature.from+pair.at(i)][lane] = -math.Copysign(share, sign) * correlations[k][l] * roots[k] * roots[l]
			}
		}
	}
}

// semidefinite reports whether a share of some correlations, which are below the diagonal, could be real ones.
func semidefinite(c [mostInputs][mostInputs]float64, size int, share float64) bool {
	for k := range size {
		pivot := 1.0
		for l := range k {
			c[k][l] *= share
			for j := range l {
				c[k][l] -= c[k][j] * c[l][j]
			}
			c[k][l] /= c[l][l]
			pivot -= c[k][l] * c[k][l]
		}
		if !(pivot > 0) {
			return false
		}
		c[k][k] = math.Sqrt(pivot)
	}
	return true
}

// narrow shrinks a lane's spreads, which may have reached beyond where a curve is defined. It reports whether that is worth a try.
func (s *solver) narrow(lane int, p *progress) bool {
	const shrinkage, mostTries = 0.05, 3
	for i := range int(s.spread.n) {
		s.cells[s.spread.at(i)][lane] *= shrinkage
	}
	p.cramped[lane]++
	return s.roots != nil && p.cramped[lane] <= mostTries
}

// advance moves each running lane along its step. It must raise the density, with the tilt that the averaging gives it,
// unless it is an early one of under one sd.
func (s *solver) advance(p *progress, solved [vec.Width]bool, floor vec.Lanes, early bool) {
	const mostTries, enough, rounding, optimism = 30, 1e-3, 1e-14, 4
	var stride vec.Lanes
	var bold [vec.Width]bool
	for lane, state := range s.outcomes {
		if state == running && solved[lane] {
			stride[lane], bold[lane] = 1, p.decrement[lane] > 1 || !early
		}
	}
	copy(s.lanes(s.mean), s.lanes(s.x))
	if !slices.Contains(bold[:], true) {
		s.moveBy(stride)
		return
	}
	before, tilt, logVariances := s.valueAt(s.input), s.run(&s.code.tilt), s.sumLogs(s.factor.part(span{0, s.x.n}))
	for lane := range bold {
		hope := before[lane] + optimism*p.decrement[lane] + logVariances[lane]/2 + float64(s.x.n)*(1+logRootTwoPi)
		if bold[lane] && hope < floor[lane] {
			s.outcomes[lane], stride[lane], bold[lane] = hopeless, 0, false
		}
	}
	for tries := 0; ; tries++ {
		s.moveBy(stride)
		if !slices.Contains(bold[:], true) {
			return
		}
		after, tilted, again := s.valueAt(s.input), s.run(&s.code.tilt), false
		for lane := range bold {
			switch gain := after[lane] - before[lane] + tilted[lane] - tilt[lane]; {
			case !bold[lane]:
			case gain > enough*stride[lane]*p.decrement[lane]-rounding*math.Abs(before[lane]):
				bold[lane] = false
			case tries == mostTries:
				s.outcomes[lane], stride[lane], bold[lane], again = stalled, 0, false, true
			default:
				stride[lane], again = stride[lane]/3, true
			}
		}
		if !again {
			return
		}
	}
}

// respread sets the spreads of the running lanes from the latest factor.
func (s *solver) respread(p *progress, solved [vec.Width]bool, mayGrow bool) {
	if s.input.n == 0 {
		return
	}
	s.run(&s.code.variances)
	due := s.flat(s.up)
	vec.MulAdd(due, due, []float64{3}, []float64{leastSpread * leastSpread})
	vec.Abs(due, due)
	vec.Sqrt(due, due)
	// Probes along each input alone would leave the ridges between a curve's inputs, so such a curve is read at its centre.
	for k := 0; len(s.inputs) > 1 && k < len(s.inputs); k++ {
		tangled := s.flat(s.up.part(span{s.inputs[k].from, min(s.inputs[k].n, s.inputs[1].n)}))
		vec.Mul(tangled, tangled, []float64{tangledSpread})
	}
	var active [vec.Width]bool
	for lane, state := range s.outcomes {
		active[lane] = state == running && solved[lane]
		p.growing[lane] = p.growing[lane] && !active[lane]
	}
	from := 0
	if mayGrow && !slices.Contains(active[:], false) && p.cramped == [vec.Width]int{} {
		from = copy(s.lanes(s.spread), s.lanes(s.up)[:s.values.n])
	}
	spreads, dues := s.lanes(s.spread), s.lanes(s.up)
	for lane, ok := range active {
		growth := 1.0
		if mayGrow && p.cramped[lane] == 0 {
			growth = spreadGrowth
		}
		for i := from; ok && i < len(spreads); i++ {
			spread, most := dues[i][lane], growth*spreads[i][lane]
			if spread > most && (growth == 1 || i >= int(s.values.n)) {
				spread, p.growing[lane] = most, growth > 1
			}
			spreads[i][lane] = spread
		}
	}
}

// finish sets the mean and the sds.
func (s *solver) finish(p *progress) {
	for lane, state := range s.outcomes {
		for i := 0; state != converged && i < int(s.step.n); i++ {
			s.cells[s.step.at(i)][lane], p.decrement[lane] = 0, 0
		}
	}
	vec.Add(s.flat(s.mean), s.flat(s.x), s.flat(s.step))
	vec.Sqrt(s.flat(s.sd), s.flat(s.factor.part(span{0, s.x.n})))
	s.logScale = s.sumLogs(s.sd)
}
