package nested

import (
	"math"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/running/vec"
)

// checkInner makes sure that the fit at a point has come to rest, which it does not where the density levels off for ever.
// Unless the inner latents' density is provably concave, it also looks for a second mode of theirs.
func (s *search) checkInner(at point) error {
	const tolerance, restless, restlessEach = 1e-5, 0.3, 0.002
	if s.Gaussian() {
		return nil
	}
	solver := s.solver
	s.evaluate([]point{at}, math.Inf(-1))
	before, exact := solver.logScale[0], goal{tolerance: tolerance, steps: manySteps}
	vec.Fill(exact.floor[:], math.Inf(-1))
	height := solver.height(solver.fit(s.ctx, s.anchor, exact))[0]
	if solver.outcomes[0] != converged || !(math.Abs(solver.logScale[0]-before) < restless+restlessEach*float64(solver.x.n)) {
		return errors.New("the inner latents have no regular mode")
	}
	if solver.roots == nil {
		return nil
	}
	switch solver.shapeOfCurves() {
	case peaks:
		return errors.New("a term of the density has several peaks in the inner latents")
	case concave:
		return nil
	}
	s.heavy = true
	return s.restart(height, exact)
}

// shape is what lines through a term show of it.
type shape uint8

const (
	concave shape = iota
	onePeak
	peaks
)

// shapeOfCurves returns the worst shape of any curve along any of its inputs, out to hundreds of sds from the fit, which
// must be the same in every lane. A curve of several inputs never counts as concave.
func (s *solver) shapeOfCurves() (worst shape) {
	const blocks, growth = 4, 1.5
	if len(s.inputs) > 1 {
		worst = onePeak
	}
	for _, rows := range s.inputs {
		// The offsets rise through the blocks, and are closest together at the fit.
		slopes := make([][]float64, rows.n)
		copy(s.lanes(s.probe), s.lanes(s.input))
		for block := range blocks {
			for i := range int(rows.n) {
				spread := s.cells[s.spread.from+rows.at(i)][0]
				if len(s.inputs) > 1 && i < int(s.inputs[1].n) {
					spread /= tangledSpread
				}
				for lane := range vec.Width {
					k := float64(block*vec.Width+lane) - (blocks*vec.Width-1)/2.0
					offset := math.Copysign(math.Pow(growth, math.Abs(k))-1, k)
					s.cells[s.probe.from+rows.at(i)][lane] = s.cells[s.input.from+rows.at(i)][0] + offset*spread
				}
			}
			s.curveSlopes(s.up, s.probe)
			for i := range slopes {
				for _, slope := range s.cells[s.up.from+rows.at(i)] {
					// A slope of 0 has underflowed, or stands for a density of 0.
					if isNumber(slope) && slope != 0 {
						slopes[i] = append(slopes[i], slope*s.signs[i])
					}
				}
			}
		}
		for _, line := range slopes {
			worst = max(worst, shapeOf(line))
		}
	}
	return worst
}

// shapeOf is given a function's slopes at rising points.
func shapeOf(slopes []float64) (found shape) {
	const rounding = 1e-7
	for k := 1; k < len(slopes); k++ {
		if slopes[k-1] < -rounding && slopes[k] > rounding {
			return peaks
		}
		if slopes[k] > slopes[k-1]+rounding*(1+math.Abs(slopes[k])) {
			found = onePeak
		}
	}
	return found
}

// restart fits the inner latents from scattered starts, from their mirror image and from near 0. The fit that it compares them
// with is the solver's, and has that height.
func (s *search) restart(height float64, exact goal) error {
	const apart, leastCost = 0.7, 10
	solver := s.solver
	means, sds := slices.Clone(solver.lanes(solver.mean)), slices.Clone(solver.lanes(solver.sd))
	s.random.Normal(solver.flat(solver.unit))
	solver.colour()
	solver.moveBy(vec.Lanes{3, 6, 12, 24, 0, 3, 1, 6})
	for i := range means {
		x, mean := &solver.cells[solver.x.at(i)], means[i][0]
		x[4], x[5], x[6], x[7] = x[4]-2*mean, x[5]-2*mean, x[6]-mean, x[7]-mean
	}
	heights, settled := solver.height(solver.fit(s.ctx, nil, exact)), 0
	for lane, state := range solver.outcomes {
		if state != converged {
			continue
		}
		settled++
		moved := 0
		for i, mean := range solver.lanes(solver.mean) {
			if math.Abs(mean[lane]-means[i][0]) > apart*sds[i][0] {
				moved++
			}
		}
		// Each of many independent parts may have gone to a minor mode of its own.
		if moved > 0 && height-heights[lane] < leastCost*float64(moved) {
			return errors.New("the inner latents have several modes")
		}
	}
	if settled < vec.Width/2 {
		return errors.New("the inner latents' fit does not settle from most starts")
	}
	return nil
}
