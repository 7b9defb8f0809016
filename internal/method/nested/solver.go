package nested

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

// solver holds the approximations at vec.Width values of the shared latents. It belongs to one goroutine.
type solver struct {
	*layout
	code     *code
	cells    []vec.Lanes
	adjoints []vec.Lanes
	player   player

	// What fit leaves, for each lane. logScale is the log of the product of the sds.
	outcomes [vec.Width]outcome
	logScale vec.Lanes
	// holds is the anchor whose rows are still in the cells, if any is.
	holds *anchor
	// firstDecrement is what a hasty fit would have left.
	firstDecrement vec.Lanes
	// correlations is that of the anchor, in a model that has couplings.
	correlations *correlations
	// soft says that some row is softened.
	soft bool
}

func (m *Model) borrow() *solver {
	if s, ok := m.solvers.Get().(*solver); ok {
		return s
	}
	s := &solver{layout: &m.layout, code: &m.code, cells: make([]vec.Lanes, m.layout.cells)}
	if s.roots != nil {
		s.adjoints = make([]vec.Lanes, s.taped.n)
	}
	for _, c := range s.constants {
		vec.Fill(s.cells[c.cell][:], c.value)
	}
	return s
}

func (s *solver) lanes(of span) []vec.Lanes { return s.cells[of.from:][:of.n] }

func (s *solver) flat(of span) []float64 { return vec.Flat(s.lanes(of)) }

// run runs a program, and returns the cell total.
func (s *solver) run(program *vec.Sums) vec.Lanes {
	vec.SumProducts(s.cells, program)
	return s.cells[s.total]
}

// load sets the shared latents to the rows of some columns from one on. The last row fills any lanes that are left.
func (s *solver) load(shared [][]float64, from int) {
	for k, column := range shared {
		cell := &s.cells[s.shared.at(k)]
		for lane := range cell {
			cell[lane] = column[min(from+lane, len(column)-1)]
		}
	}
	s.player.forward(&s.code.shared, s.cells, false)
}

// store copies the program's latents at x into the rows of some columns from one on, for so many lanes.
func (s *solver) store(latents [][]float64, from, lanes int) {
	s.run(&s.code.coordinates)
	s.player.forward(&s.code.constrain, s.cells, false)
	for slot, cell := range s.outputs {
		copy(latents[slot][from:from+lanes], s.cells[cell][:])
	}
}

// moveBy sets x to mean + stride * step, and computes the rows there.
func (s *solver) moveBy(stride vec.Lanes) {
	s.cells[s.stride] = stride
	s.run(&s.code.move)
	s.run(&s.code.inputs)
}

var wholeStep = vec.Lanes{1, 1, 1, 1, 1, 1, 1, 1}

// valueAt returns the log density, without the shared latents' prior, with the curved rows at input or at probe.
func (s *solver) valueAt(at span) vec.Lanes {
	vec.Softplus(s.flat(s.values.part(s.logistic)), s.flat(at.part(s.logistic)))
	vec.Exp(s.flat(s.values.part(s.poisson)), s.flat(at.part(s.poisson)))
	if s.soft && at == s.probe {
		vec.Mul(s.flat(s.values), s.flat(s.values), s.flat(s.softness))
	}
	s.runCurves(at, false)
	return s.run(&s.code.value)
}

func (s *solver) runCurves(at span, forSlopes bool) {
	if at != s.probe {
		copy(s.lanes(s.probe)[s.values.n:], s.lanes(at)[s.values.n:])
	}
	s.player.forward(&s.code.curves, s.cells, forSlopes)
}

// logDensity is the value at x, and -Inf where that is invalid or beyond a wall.
func (s *solver) logDensity() vec.Lanes {
	value := s.valueAt(s.input)
	for _, wall := range s.walls {
		x, lower, upper := &s.cells[wall[0]], &s.cells[wall[1]], &s.cells[wall[2]]
		for lane := range value {
			if !(x[lane] > lower[lane] && x[lane] < upper[lane]) {
				value[lane] = math.Inf(-1)
			}
		}
	}
	for lane, x := range value {
		if !(x < math.Inf(1)) || s.outcomes[lane] == failed {
			value[lane] = math.Inf(-1)
		}
	}
	return value
}

// linkSlopes puts in dst the slopes of the logistic and Poisson rows at the values in another span.
func (s *solver) linkSlopes(dst, at span) {
	vec.Sigmoid(s.flat(dst.part(s.logistic)), s.flat(at.part(s.logistic)))
	vec.Exp(s.flat(dst.part(s.poisson)), s.flat(at.part(s.poisson)))
}

// curveSlopes is linkSlopes for the curves' rows.
func (s *solver) curveSlopes(dst, at span) {
	s.runCurves(at, true)
	s.pullBack(dst)
}

// pullBack puts in dst the slopes of the curves that have just run.
func (s *solver) pullBack(dst span) {
	if s.roots == nil {
		return
	}
	clear(s.adjoints)
	for _, root := range s.roots {
		s.adjoints[root-s.taped.from] = wholeStep
	}
	s.player.backward(&s.code.curves, s.cells, s.adjoints, s.taped.from)
	copy(s.lanes(dst)[s.values.n:], s.adjoints)
}

// linkSpread is the spread beyond which three points say little of a sigmoid or an exponential.
const linkSpread = 2.5

// soften splits the spread of each logistic and Poisson row. So much as linkSpread is probed. The rest stretches the row's
// function, as averaging over a normal stretches a sigmoid (MacKay, "The Evidence Framework Applied to Classification
// Networks"). That keeps a draw on the right side of a likelihood that has become a step.
func (s *solver) soften() {
	spread, capped, softness := s.flat(s.spread.part(span{0, s.values.n})), s.flat(s.capped), s.flat(s.softness)
	s.soft = !(vec.MaxOf(spread) <= linkSpread)
	if !s.soft {
		return
	}
	vec.Min(capped, spread, []float64{linkSpread})
	vec.Mul(softness, spread, spread)
	vec.MulAdd(softness, softness, []float64{math.Pi / 24}, []float64{1 - linkSpread*linkSpread*math.Pi/24})
	vec.Max(softness, softness, []float64{1})
	vec.Sqrt(softness, softness)
}

// probed returns the spreads at which some rows are probed.
func (s *solver) probed(rows span) []float64 {
	if s.soft && rows.from < s.values.n {
		return s.flat(s.capped)
	}
	return s.flat(s.spread.part(rows))
}

// shift sets the probes of some rows to their inputs plus a multiple of their spreads. The logistic and Poisson rows go together.
func (s *solver) shift(rows span, by float64) {
	probe := s.flat(s.probe.part(rows))
	vec.MulAdd(probe, s.probed(rows), []float64{by}, s.flat(s.input.part(rows)))
	if s.soft && rows.from < s.values.n {
		vec.Div(probe, probe, s.flat(s.softness))
	}
}

// differentiate sets each curved row's slope, bend, curvature and third derivative, as averages over a normal that has
// an sd of spread / √3. Three points of Gauss and Hermite's rule give them all, from slopes alone.
func (s *solver) differentiate() {
	links := span{0, s.values.n}
	s.soften()
	s.curveSlopes(s.slope, s.input)
	clear(s.lanes(s.bend))
	for k, dst := range [...]span{s.down, s.slope, s.up} {
		s.shift(links, float64(k-1))
		s.linkSlopes(dst, s.probe)
	}
	s.difference(links, links, links)
	if s.soft {
		// The bend is measured from the row's own slope.
		bend, slope := s.flat(s.bend.part(links)), s.flat(s.slope.part(links))
		vec.Add(bend, bend, slope)
		s.linkSlopes(s.slope, s.input)
		vec.Sub(bend, bend, slope)
	}
	for k, moved := range s.inputs {
		s.shift(moved, 1)
		s.curveSlopes(s.up, s.probe)
		s.shift(moved, -1)
		s.curveSlopes(s.down, s.probe)
		s.shift(moved, 0)
		for l, rows := range s.inputs {
			rows.n = min(rows.n, moved.n)
			curvature := span{}
			if l == k {
				curvature = rows
			} else if l > k {
				curvature = s.pairs[l][k]
			}
			s.difference(rows, span{moved.from, rows.n}, curvature)
		}
	}
	vec.Add(s.flat(s.slope), s.flat(s.slope), s.flat(s.bend))
}

// difference reads the slopes of some rows, as others were moved up and down. curvature is empty if that is known.
func (s *solver) difference(rows, moved, curvature span) {
	up, down, spread := s.flat(s.up.part(rows)), s.flat(s.down.part(rows)), s.probed(moved)
	if second := s.flat(s.curvature.part(curvature)); second != nil {
		vec.Sub(second, up, down)
		vec.Div(second, second, spread)
		vec.Mul(second, second, []float64{0.5})
	}
	vec.Add(up, up, down)
	vec.MulAdd(up, s.flat(s.slope.part(rows)), []float64{-2}, up)
	bend := s.flat(s.bend.part(rows))
	vec.MulAdd(bend, up, []float64{1.0 / 6}, bend)
	if rows == moved {
		vec.Mul(down, spread, spread)
		vec.Div(s.flat(s.third.part(rows)), up, down)
	}
}

// height returns the approximate log of the integral over the inner latents. fit must have left the rows as it does.
func (s *solver) height(decrement vec.Lanes) vec.Lanes {
	copy(s.lanes(s.probe), s.lanes(s.input))
	s.shift(span{0, s.values.n}, 0)
	centre := s.valueAt(s.probe)
	height := centre
	if s.input.n > 0 {
		for _, moved := range append([]span{{0, s.values.n}}, s.inputs...) {
			for _, side := range [...]float64{1, -1} {
				if moved.n == 0 {
					continue
				}
				s.shift(moved, side)
				for lane, value := range s.valueAt(s.probe) {
					height[lane] += (value - centre[lane]) / 6
				}
			}
			s.shift(moved, 0)
		}
		vec.Mul(s.flat(s.up), s.flat(s.spread), s.flat(s.spread))
	}
	gain := s.run(&s.code.spreadGain)
	for lane := range height {
		height[lane] += gain[lane] + decrement[lane]/2 + s.logScale[lane] + float64(s.x.n)*logRootTwoPi
		if !(height[lane] < math.Inf(1)) || s.outcomes[lane] == failed {
			height[lane] = math.Inf(-1)
		}
	}
	return height
}

const logRootTwoPi = 0.9189385332046727

// sumLogs returns the sum of the logs of a span's cells. It overwrites unit.
func (s *solver) sumLogs(of span) vec.Lanes {
	vec.Log(s.flat(s.unit), s.flat(of))
	return s.run(&s.code.sumUnits)
}

// copyLanes gives s all that another solver has in some lanes.
func (s *solver) copyLanes(from *solver, lanes ...int) {
	for i := range s.cells {
		to, cell := &s.cells[i], &from.cells[i]
		for _, lane := range lanes {
			to[lane%vec.Width] = cell[lane%vec.Width]
		}
	}
	s.correlations, s.holds = from.correlations, nil
	for _, lane := range lanes {
		s.outcomes[lane], s.logScale[lane] = from.outcomes[lane], from.logScale[lane]
	}
}
