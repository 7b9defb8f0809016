package ode

import (
	"slices"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/lapack/lapack64"

	"github.com/metappl/metappl/internal/graph/ir"
)

// adjoint is the working memory of a gradient.
//
// Once a solution is known so is every point at which its slopes were taken, and the Jacobians there
// are columns. Only a small linear recurrence is left to run step by step.
type adjoint struct {
	*machine
	jacobians [][]float64
	// slopes has the adjoint of each state's slope at each point.
	slopes [][]float64
	// stages has, for each state, its adjoint at each stage of a step and then at its end. uses has the weight
	// of each stage's slope in those.
	stages, uses [][mostStages + 1]float64
	// total is the gradient in the inputs.
	total []float64

	matrix, product []float64
	pivots          []int
	spare           [2][mostStages]float64 // the Jacobian and adjoints of a second state that is lacking
}

// mostStages is the most that have a weight in the step of either method.
const mostStages = 6

func newAdjoint(w *solver) *adjoint {
	n, capacity := len(w.slopes), w.capacity(mostPoints)
	uses := make([][mostStages + 1]float64, len(w.method.b))
	for stage, b := range w.method.b {
		uses[stage][mostStages] = b
		for later := stage + 1; later < len(uses); later++ {
			uses[stage][later] = w.method.a[later][stage]
		}
	}
	return &adjoint{
		machine: newMachine(w.equations, capacity), jacobians: newColumns(n*n, capacity), slopes: newColumns(n, capacity),
		stages: make([][mostStages + 1]float64, n), uses: uses, total: make([]float64, len(w.inputs)),
		matrix: make([]float64, n*n), product: make([]float64, n), pivots: make([]int, n),
	}
}

// gradient returns that of the sum of a solution's states times the seeds, in its inputs.
func (w *solver) gradient(o *solution, seeds []float64) []float64 {
	if w.adjoint == nil {
		w.adjoint = newAdjoint(w)
	}
	a, n, stages := w.adjoint, len(w.slopes), len(w.method.b)
	clear(a.total)
	state := a.total[1 : 1+n]
	// The outputs are counted from the last, as a step counts them. Steps after the last that has a seed are not needed.
	passed := 0
	for (passed+1)*n <= len(seeds) && !slices.ContainsFunc(seeds[len(seeds)-(passed+1)*n:][:n], func(g float64) bool { return g != 0 }) {
		passed++
	}
	seed := func(waiting int) {
		for ; passed < waiting; passed++ {
			for k, g := range seeds[len(seeds)-(passed+1)*n:][:n] {
				state[k] += g
			}
		}
	}
	end := len(o.steps)
	for end > 0 && o.steps[end-1].waiting <= passed {
		end--
	}
	for end > 0 {
		from := max(end-a.capacity/stages, 0)
		a.load(o, o.points[from*stages*(1+n):end*stages*(1+n)])
		a.jacobian(a.jacobians)
		isPair := a.isPair(w.method, (end-from)*stages)
		for i := end - 1; i >= from; i-- {
			seed(o.steps[i].waiting)
			if isPair {
				a.pairStepBack(state, o.steps[i].size, (i-from)*stages)
			} else {
				a.stepBack(w.method, state, o.steps[i].size, (i-from)*stages)
			}
		}
		a.addParameters((end - from) * stages)
		end = from
	}
	seed(len(seeds) / n)
	// A later start is the same as a start from a little way back along the solution.
	w.setParameters(w.program.values, o.inputs[1+n:])
	for slot, id := range w.inputs[:1+n] {
		w.program.values[id] = o.inputs[slot]
	}
	w.program.run(0)
	for k, id := range w.slopes {
		a.total[0] -= state[k] * w.program.values[id]
	}
	return a.total
}

// load computes the slopes at some of a solution's points.
func (a *adjoint) load(o *solution, points []float64) {
	width := 1 + len(a.slopes)
	a.resize(len(points)/width, true)
	for slot := range a.inputs {
		values := a.input(slot).Value
		if slot >= width {
			values[0] = o.inputs[slot]
			continue
		}
		for i, at := 0, slot; i < len(values) && at < len(points); i, at = i+1, at+width {
			values[i] = points[at]
		}
	}
	a.forward(a.fixed)
	a.forward(a.moving)
}

// stepBack takes the adjoint of the state from the end of a step to its start. The step's points begin at first.
func (a *adjoint) stepBack(m *tableau, state []float64, size float64, first int) {
	n := len(state)
	stages, slopes, sums := a.stages[:n], a.slopes[:n], a.product[:n]
	for k, g := range state {
		stages[k] = [mostStages + 1]float64{mostStages: g}
	}
	for stage := len(a.uses) - 1; stage >= 0; stage-- {
		point, u := first+stage, &a.uses[stage]
		for i := range stages {
			s := &stages[i]
			sums[i] = size * ((u[1]*s[1] + u[2]*s[2]) + (u[3]*s[3] + u[4]*s[4]) + (u[5]*s[5] + u[6]*s[6]))
			slopes[i][point] = sums[i]
		}
		for j := range stages {
			g := 0.0
			for i, sum := range sums {
				if sum != 0 { // a state that nothing reads may have an infinite derivative
					g += sum * a.jacobians[i*n+j][point]
				}
			}
			stages[j][stage] = g
		}
		if m.diagonal != 0 {
			a.throughImplicit(size*m.diagonal, stage, point)
		}
	}
	for k := range stages {
		s := &stages[k]
		state[k] += (s[0] + s[1]) + (s[2] + s[3]) + (s[4] + s[5])
	}
}

// throughImplicit allows for a stage's dependence on its own slope.
func (a *adjoint) throughImplicit(diagonal float64, stage, point int) {
	n := len(a.product)
	for k, column := range a.jacobians {
		a.matrix[k] = -diagonal * column[point]
	}
	for k := range n {
		a.matrix[k*n+k]++
		a.product[k] = a.stages[k][stage]
	}
	matrix := blas64.General{Rows: n, Cols: n, Stride: n, Data: a.matrix}
	lapack64.Getrf(matrix, a.pivots)
	lapack64.Getrs(blas.Trans, matrix, blas64.General{Rows: n, Cols: 1, Stride: 1, Data: a.product}, a.pivots)
	for k, g := range a.product {
		a.stages[k][stage] = g
		a.slopes[k][point] += diagonal * g
	}
}

// addParameters passes the adjoints of the slopes at the loaded points on to the parameters.
func (a *adjoint) addParameters(points int) {
	a.clearAdjoints()
	for k, adjoints := range a.slopes {
		ir.Accumulate(a.slope(k).Adjoint, adjoints[:points], one)
	}
	a.backward(a.moving)
	a.backward(a.fixed)
	for slot := 1 + len(a.slopes); slot < len(a.total); slot++ {
		a.total[slot] += a.input(slot).Adjoint[0]
	}
}
