package ode

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

// lanes steps many solutions at once, by either method. Each has a lane of every column, and its own clock.
type lanes struct {
	*machine
	solver *solver
	clocks []clock
	rows   []int // of the solution, by lane
	live   int

	// By state: its value, its slope there, what a stage has of the earlier ones, and the error of a step.
	state, first, base, miss [][]float64
	// stages has, for each state, its slope at each stage.
	stages                      [][][]float64
	now, size, squares, scratch []float64
	newton
	// all lists the columns above.
	all []*[]float64
	// points has the time and states of each stage of the implicit step being tried, in lane 0.
	points []float64
}

func newLanes(w *solver) *lanes {
	n, capacity := len(w.slopes), w.capacity(mostLanes)
	l := &lanes{machine: newMachine(w.equations, capacity), solver: w, clocks: make([]clock, capacity), rows: make([]int, capacity)}
	columns := func(count int) [][]float64 {
		made := newColumns(count, capacity)
		for k := range made {
			l.all = append(l.all, &made[k])
		}
		return made
	}
	l.state, l.first, l.base, l.miss = columns(n), columns(n), columns(n), columns(n)
	for range n {
		l.stages = append(l.stages, columns(len(w.method.c)))
	}
	single := []*[]float64{&l.now, &l.size, &l.squares, &l.scratch, &l.diagonal, &l.unsettled}
	for _, column := range single {
		*column = make([]float64, capacity)
	}
	l.all = append(l.all, single...)
	if w.Stiff {
		l.factors, l.perTolerance = columns(n*n), columns(n)
	}
	return l
}

// narrow keeps the first few lanes.
func (l *lanes) narrow(live int) {
	l.live = live
	for _, column := range l.all {
		*column = (*column)[:live]
	}
	l.resize(live, false)
	l.forward(l.fixed)
}

// solve finds the states of a solution's rows from up to to. It records the steps if there is only one, which only the implicit
// method brings here.
func (l *lanes) solve(o *solution, list, from, to, rows int) {
	w, n := l.solver, len(l.slopes)
	l.resize(to-from, false)
	for slot := range l.inputs {
		copy(l.input(slot).Value, o.inputs[slot*rows+from:])
	}
	l.narrow(to - from)
	l.forward(l.moving)
	for k := range n {
		copy(l.state[k], l.input(1+k).Value)
	}
	l.readSlopes(func(k int) []float64 { return l.first[k] })
	for lane := range l.live {
		l.clocks[lane], l.rows[lane] = w.newClock(list, o.inputs[from+lane]), from+lane
	}
	for judging := false; l.report(o, rows, judging); judging = true {
		taken := step{l.clocks[0].step, len(l.clocks[0].times)}
		l.try()
		accepted := l.scratch
		vec.GreaterEq(accepted, one, l.squares)
		vec.Select(accepted, l.size, zero, accepted, zero) // a lane that has ended has no step
		for k := range n {
			vec.Select(l.state[k], l.scratch, zero, l.input(1+k).Value, l.state[k])
			vec.Select(l.first[k], l.scratch, zero, l.stages[k][len(l.stages[k])-1], l.first[k])
		}
		if rows == 1 && l.scratch[0] == 1 {
			o.steps, o.points = append(o.steps, taken), append(o.points, l.points[:len(w.method.b)*(1+n)]...)
		}
	}
}

var zero = []float64{0}

// report judges the steps that were tried, stores the outputs that are due, plans the next steps and drops the lanes
// that have ended. It reports whether any is left.
func (l *lanes) report(o *solution, rows int, judging bool) bool {
	w, n, running := l.solver, len(l.slopes), 0
	clocks := l.clocks[:l.live]
	squares, now, size := l.squares[:len(clocks)], l.now[:len(clocks)], l.size[:len(clocks)]
	for lane := range clocks {
		c := &clocks[lane]
		if judging && c.running() {
			c.judge(squares[lane], w.method.growth(squares[lane]))
		}
		for c.due() {
			at := len(o.states) - (len(c.times)+1)*n*rows + l.rows[lane]
			for k, state := range l.state {
				o.states[at+k*rows] = state[lane]
			}
		}
		c.step = 0
		if c.running() {
			c.plan()
			running++
		}
		now[lane], size[lane] = c.now, c.step
	}
	// Moving lanes costs about as much as a step of an eighth of them.
	if running == 0 || 8*running > 7*l.live {
		return running > 0
	}
	kept := 0
	for lane := range l.live {
		if l.clocks[lane].running() {
			l.move(kept, lane)
			kept++
		}
	}
	l.narrow(kept)
	if kept > fewLanes || w.Stiff {
		return true
	}
	parameters := make([]float64, len(l.inputs)-1-n)
	for lane := range kept {
		for k := range w.state {
			w.state[k] = l.state[k][lane]
		}
		for k := range parameters {
			parameters[k] = l.input(1 + n + k).Value[lane]
		}
		w.finish(o, l.clocks[lane], parameters, l.rows[lane], rows)
	}
	return false
}

func (l *lanes) move(to, from int) {
	l.clocks[to], l.rows[to], l.now[to], l.size[to] = l.clocks[from], l.rows[from], l.now[from], l.size[from]
	for k := range l.state {
		l.state[k][to], l.first[k][to] = l.state[k][from], l.first[k][from]
	}
	for slot := 1 + len(l.state); slot < len(l.inputs); slot++ {
		values := l.input(slot).Value
		values[to] = values[from]
	}
}

func (l *lanes) readSlopes(into func(state int) []float64) {
	for k := range l.slopes {
		if slope := l.slope(k).Value; len(slope) == 1 {
			vec.Fill(into(k), slope[0])
		} else {
			copy(into(k), slope)
		}
	}
}

// try takes a step in each lane. It leaves the states at its end as the machine's inputs, and sets squares.
func (l *lanes) try() {
	w, m := l.solver, l.solver.method
	l.points = l.points[:0]
	if w.Stiff {
		l.factorise()
	}
	for stage, weights := range m.a {
		if stage == 0 && !w.Stiff { // which is where the last step ended
			for k, first := range l.first {
				copy(l.stages[k][0], first)
			}
			continue
		}
		vec.MulAdd(l.input(0).Value, l.size, m.c[stage:stage+1], l.now)
		for k, stages := range l.stages {
			sum := l.input(1 + k).Value
			if w.Stiff {
				sum = l.base[k]
			}
			vec.Linear(sum, 0, weights, stages[:stage], 0)
			vec.MulAdd(sum, sum, l.size, l.state[k])
		}
		if w.Stiff {
			l.settle(stage)
			for slot := range 1 + len(l.state) {
				l.points = append(l.points, l.input(slot).Value[0])
			}
			continue
		}
		if m.c[stage] != m.c[stage-1] {
			l.forward(l.moving[:l.timed])
		}
		l.forward(l.moving[l.timed:])
		l.readSlopes(func(k int) []float64 { return l.stages[k][stage] })
	}
	for k, stages := range l.stages {
		vec.Linear(l.miss[k], 0, m.miss, stages, 0)
		vec.Mul(l.miss[k], l.miss[k], l.size)
	}
	clear(l.squares)
	if w.Stiff {
		// The embedded method is not L-stable. The filter is from Hairer and Wanner.
		l.divide(l.miss)
		vec.Select(l.squares, []float64{settled}, l.unsettled, zero, []float64{math.Inf(1)})
	}
	for k, miss := range l.miss {
		end := l.input(1 + k).Value
		vec.Abs(l.scratch, l.state[k])
		vec.Abs(l.base[k], end)
		vec.Max(l.scratch, l.scratch, l.base[k])
		vec.MulAdd(l.scratch, l.scratch, []float64{w.Relative}, []float64{w.Absolute})
		vec.Div(miss, miss, l.scratch)
		vec.MulAdd(l.squares, miss, miss, l.squares)
		vec.MulAdd(l.squares, zero, end, l.squares) // which is NaN if the state has overflowed
	}
	vec.Div(l.squares, l.squares, []float64{float64(len(l.state))})
}
