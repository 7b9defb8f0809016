package ode

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/vec"
)

// solver is the working memory of one goroutine, with the solutions that it found last.
type solver struct {
	*system
	// Each list of times has a place in these, which it may share with others.
	singles []solution
	blocks  []solution

	seeds []float64
	scalarStepper
	lanes   *lanes
	adjoint *adjoint
}

// solution holds the states of one particle or of a block. Each number of a block is a column.
type solution struct {
	list int
	// inputs has the first time, the first states and the parameters.
	inputs, states []float64
	// One particle's has its accepted steps, and the time and states of each of their stages.
	steps  []step
	points []float64
}

// step is a size, and the number of outputs that were still to come when it was taken.
type step struct {
	size    float64
	waiting int
}

// mostRemembered is the numbers that a solver keeps of blocks, and a tenth of those of single solutions.
const mostRemembered = 1 << 20

func newSolver(s *system) *solver {
	const widestBlock = 512
	places := func(each int) int { return min(max(mostRemembered/max(each, 1), 1), len(s.Times)) }
	return &solver{
		system: s, seeds: make([]float64, s.longest), scalarStepper: newScalarStepper(s),
		singles: make([]solution, places(10*s.longest)), blocks: make([]solution, places(widestBlock*s.longest)),
	}
}

// holds reports whether this is the solution for some rows of the inputs. If not it makes room for that one.
func (o *solution) holds(list int, inputs [][]float64, from, rows, size int) bool {
	same := o.list == list && len(o.inputs) == rows*len(inputs)
	o.inputs = slices.Grow(o.inputs[:0], rows*len(inputs))[:rows*len(inputs)]
	for k, input := range inputs {
		kept := o.inputs[k*rows:][:rows]
		if len(input) > 1 {
			input = input[from:][:rows]
		}
		// A number is the same in every row if it is in the first, and each row is the same as the next.
		same = same && vec.Identical(kept[:len(input)], input) && (len(input) == rows || vec.Identical(kept[1:], kept[:rows-1]))
		if !same {
			ir.Broadcast(kept, input)
		}
	}
	if !same {
		o.states, o.steps, o.points = slices.Grow(o.states[:0], rows*size)[:rows*size], o.steps[:0], o.points[:0]
		vec.Fill(o.states, math.NaN())
		o.list = -1 // until it is whole, since a user's procedure may panic
	}
	return same
}

// single returns the solution for one row of the inputs.
func (w *solver) single(list int, inputs [][]float64, row int) *solution {
	o := &w.singles[list%len(w.singles)]
	switch {
	case o.holds(list, inputs, row, 1, w.firsts[list+1]-w.firsts[list]):
	case w.Stiff:
		w.laneStepper().solve(o, list, 0, 1, 1)
	default:
		n := len(w.slopes)
		copy(w.state, o.inputs[1:])
		w.finish(o, w.newClock(list, o.inputs[0]), o.inputs[1+n:], 0, 1)
	}
	o.list = list
	return o
}

// block returns the solutions for all rows of the inputs.
func (w *solver) block(list int, inputs [][]float64, rows int) *solution {
	o := &w.blocks[list%len(w.blocks)]
	if !o.holds(list, inputs, 0, rows, w.firsts[list+1]-w.firsts[list]) {
		l := w.laneStepper()
		for from := 0; from < rows; from += l.capacity {
			l.solve(o, list, from, min(from+l.capacity, rows), rows)
		}
	}
	o.list = list
	return o
}

func (w *solver) laneStepper() *lanes {
	if w.lanes == nil {
		w.lanes = newLanes(w)
	}
	return w.lanes
}

// The most points of a machine that steps, and of one that differentiates, which has fewer columns.
const mostLanes, mostPoints = 128, 384

// capacity returns how many points a machine takes at once: few enough that its columns stay in cache.
func (s *system) capacity(widest int) int {
	const mostValues, narrowest = 1 << 18, 8
	return min(max(mostValues/(len(s.slopes)*len(s.slopes)+len(s.nodes)), narrowest), widest)
}
