package ode

import (
	"math"
	"slices"
)

// scalarStepper is the working memory of the explicit method, for one solution.
type scalarStepper struct {
	program program
	state   []float64
	spare   [2]float64 // the value and slope of a second state that is lacking
	// stages has, for each state, its slope at each stage.
	stages [][explicitStages]float64
}

const explicitStages = 7

// paddedWeights is the tableau with zeros, so that a stage needs no loop.
var paddedWeights = func() (a [explicitStages][explicitStages - 1]float64) {
	for stage, weights := range dormandPrince.a {
		copy(a[stage][:], weights)
	}
	return a
}()

func newScalarStepper(s *system) scalarStepper {
	n := len(s.slopes)
	return scalarStepper{program: s.newProgram(), state: make([]float64, n), stages: make([][explicitStages]float64, n)}
}

// finish takes w.state from the clock's time to the last output, for one of a solution's rows.
// It records the steps if that is the only one.
func (w *solver) finish(o *solution, c clock, parameters []float64, row, rows int) {
	n, m, values := len(w.slopes), &dormandPrince, w.program.values
	time, states, stages, state := w.inputs[0], w.inputs[1:1+n], w.stages[:n], w.state[:n]
	w.setParameters(values, parameters)
	values[time] = c.now
	for k, id := range states {
		values[id] = w.state[k]
	}
	w.program.run(0)
	for k, id := range w.slopes {
		stages[k] = [explicitStages]float64{values[id]}
	}
	pairs := w.newPairStepper()
	for {
		for c.due() {
			for k, x := range w.state {
				o.states[len(o.states)-((len(c.times)+1)*n-k)*rows+row] = x
			}
		}
		if !c.running() {
			return
		}
		c.plan()
		recorded := len(o.points)
		o.points = slices.Grow(o.points, explicitStages*(1+n))
		points := o.points[recorded:][:explicitStages*(1+n)]
		var squares float64
		if n <= 2 {
			squares = pairs.try(c.now, c.step, points)
		} else {
			squares = w.try(c.now, c.step, points)
		}
		end := points[len(points)-n:]
		taken := step{c.step, len(c.times)}
		accepted := c.judge(squares, m.growth(squares))
		if accepted {
			for k := range stages {
				state[k], stages[k][0] = end[k], stages[k][explicitStages-1]
			}
		}
		if accepted && rows == 1 {
			o.steps, o.points = append(o.steps, taken), o.points[:recorded+len(m.b)*(1+n)]
		}
	}
}

// try takes a step from w.state, and stores the time and states of each stage. It returns the mean square of
// the errors over their tolerances.
func (w *solver) try(now, size float64, points []float64) (squares float64) {
	n, m, values := len(w.slopes), &dormandPrince, w.program.values
	time, states, stages, state := w.inputs[0], w.inputs[1:1+n], w.stages[:n], w.state[:n]
	points[0] = now
	copy(points[1:], state)
	for k := range stages {
		stages[k] = [explicitStages]float64{stages[k][0]} // a weight of 0 would not hide a NaN
	}
	for stage := 1; stage < explicitStages; stage++ {
		point, a := points[stage*(1+n):][:1+n], &paddedWeights[stage]
		point[0] = now + m.c[stage]*size
		values[time] = point[0]
		for k, id := range states {
			s := &stages[k]
			x := state[k] + size*((a[0]*s[0]+a[1]*s[1])+(a[2]*s[2]+a[3]*s[3])+(a[4]*s[4]+a[5]*s[5]))
			values[id], point[1+k] = x, x
		}
		w.program.run(0)
		for k, id := range w.slopes {
			stages[k][stage] = values[id]
		}
	}
	for k, end := range points[len(points)-n:] {
		s, e := &stages[k], m.miss[:explicitStages]
		miss := (e[0]*s[0] + e[2]*s[2]) + (e[3]*s[3] + e[4]*s[4]) + (e[5]*s[5] + e[6]*s[6]) + e[1]*s[1]
		squares += w.squaredError(size*miss, state[k], end)
	}
	return squares / float64(n)
}

// squaredError is that of one state over its tolerance. It is NaN if the state has overflowed.
func (p *Problem) squaredError(miss, start, end float64) float64 {
	larger := math.Abs(start)
	if math.Abs(end) > larger {
		larger = math.Abs(end)
	}
	miss /= p.Absolute + p.Relative*larger
	return miss*miss + 0*end
}
