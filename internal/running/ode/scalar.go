package ode

import (
	"math"
	"slices"
)

// scalarStepper is the working memory of the explicit method, for one solution.
type scalarStepper struct {
	values, state []float64
	// stages has, for each state, its slope at each stage.
	stages [][explicitStages]float64
}

const explicitStages = 7

func newScalarStepper(s *system) scalarStepper {
	n := len(s.slopes)
	return scalarStepper{make([]float64, len(s.nodes)), make([]float64, n), make([][explicitStages]float64, n)}
}

// finish takes w.state from the clock's time to the last output, for one of a solution's rows.
// It records the steps if that is the only one.
func (w *solver) finish(o *solution, c clock, parameters []float64, row, rows int) {
	n, m, values := len(w.slopes), &dormandPrince, w.values
	time, states, stages := w.inputs[0], w.inputs[1:1+n], w.stages[:n]
	w.setParameters(values, parameters)
	values[time] = c.now
	for k, id := range states {
		values[id] = w.state[k]
	}
	w.run(values)
	for k, id := range w.slopes {
		stages[k][0] = values[id]
	}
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
		points[0] = c.now
		copy(points[1:], w.state)
		for stage := 1; stage < explicitStages; stage++ {
			point, weights := points[stage*(1+n):][:1+n], m.a[stage]
			point[0] = c.now + m.c[stage]*c.step
			values[time] = point[0]
			for k, id := range states {
				sum, slopes := 0.0, stages[k][:len(weights)]
				for j, a := range weights {
					sum += a * slopes[j]
				}
				x := w.state[k] + c.step*sum
				values[id], point[1+k] = x, x
			}
			w.run(values)
			for k, id := range w.slopes {
				stages[k][stage] = values[id]
			}
		}
		squares, end := 0.0, points[len(points)-n:]
		for k := range stages {
			miss := 0.0
			for j, e := range m.miss[:explicitStages] {
				miss += e * stages[k][j]
			}
			miss *= c.step / (w.Absolute + w.Relative*max(math.Abs(w.state[k]), math.Abs(end[k])))
			squares += miss*miss + 0*end[k] // which is NaN if the state has overflowed
		}
		squares /= float64(n)
		taken := step{c.step, len(c.times)}
		accepted := c.judge(squares, m.growth(squares))
		if accepted {
			copy(w.state, end)
			for k := range stages {
				stages[k][0] = stages[k][explicitStages-1]
			}
		}
		if accepted && rows == 1 {
			o.steps, o.points = append(o.steps, taken), o.points[:recorded+len(m.b)*(1+n)]
		}
	}
}
