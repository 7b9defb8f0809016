// Package ode solves ordinary differential equations as a command of a graph.
//
// A solution is many numbers, and a command has one. So each element is a command of its own, whose
// first argument numbers it, and a solver remembers its last solutions: the first element to be
// asked for does the work, and the others find it done. To every pass it is a plain function.
//
// Steps end on the times of the outputs. The gradient is that of the steps that were taken.
package ode

import (
	"cmp"
	"math"
	"sort"
	"sync"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/proc"
)

// The settings that a Problem has unless it says otherwise.
const (
	DefaultRelative = 1e-6
	DefaultAbsolute = 1e-9
	DefaultSteps    = 10_000
)

const (
	// MostStates bounds the dense Jacobians.
	MostStates = 256
	// mostStateSteps bounds the steps times the states, and so the time of a solve and the memory of its gradient.
	mostStateSteps = 1 << 20
)

// Failure says why an element may be NaN.
const Failure = "the solver failed, because the solution or its slopes are not finite or it ran out of steps: " +
	"try ode_stiff, or raise the step limit with ode_tol"

// Problem is a system of equations, and the times at which its solutions are wanted.
type Problem struct {
	// Graph is flat, and computes the slopes. Its only commands that score are a Sample for each
	// input, which stands for it. By slot they are the time, the states and the parameters.
	Graph *ir.Graph
	// Slopes has the derivative of each state.
	Slopes []ir.ID
	// Times has a list, which never falls, for each solution that is wanted at once, as for each patient of a trial.
	Times [][]float64
	// Stiff chooses the implicit method.
	Stiff bool
	// A step's error in a state may be Absolute plus Relative times its size.
	Relative, Absolute float64
	// Steps is the most steps that a solve may try, besides one for each time.
	Steps int
}

// New returns the procedure of an ir.Apply. Its arguments are the number of an element, the first
// time, the states at that time and the parameters. The elements are numbered from 0, by list of
// times, then by time, then by state. Those after a failure of the solver are NaN.
func New(p Problem) *proc.Proc {
	n := len(p.Slopes)
	p.Relative, p.Absolute = cmp.Or(p.Relative, DefaultRelative), cmp.Or(p.Absolute, DefaultAbsolute)
	p.Steps = min(cmp.Or(p.Steps, DefaultSteps), mostStateSteps/max(n, 1))
	s := &system{Problem: p, method: &dormandPrince, firsts: []int{0}}
	name := "ode"
	if p.Stiff {
		s.method, name = &sdirk, "ode_stiff"
	}
	for _, times := range p.Times {
		s.firsts, s.longest = append(s.firsts, s.firsts[len(s.firsts)-1]+n*len(times)), max(s.longest, n*len(times))
	}
	s.equations = newEquations(p.Graph, p.Slopes)
	s.solvers.New = func() any { return newSolver(s) }
	return &proc.Proc{Name: name, Arity: 1 + p.Graph.Latents, Restricted: true, Many: s}
}

// Work is that of proc.Many.
func (s *system) Work() int {
	// A smooth solution takes about so many steps, and a scalar operation as long as so many elements of a vector one.
	const typicalSteps, scalarWork = 80, 8
	n, lists := len(s.Slopes), len(s.Times)
	elements := max(s.firsts[lists]/lists, 1)
	stage := len(s.moving) + n*(n+len(s.method.c))
	if s.Stiff {
		stage *= 4 * mostIterations
	}
	return (typicalSteps + elements/n) * len(s.method.c) * stage * scalarWork / elements
}

// Steps is that of proc.Many.
func (s *system) Steps(rows int, args [][]float64) (most int) {
	w := s.solvers.Get().(*solver)
	defer s.solvers.Put(w)
	for row, end := 0, 0; row < rows; row = end {
		var list int
		if list, end = s.stretch(args, row, rows); list >= 0 {
			most = max(most, len(w.single(list, args[1:], row).steps))
		}
	}
	return most
}

// Limited is that of proc.Many.
func (s *system) Limited(steps int) *proc.Proc {
	p := s.Problem
	p.Steps = min(p.Steps, max(steps, 1))
	return New(p)
}

// system is a Problem that is ready to solve. It is safe to share.
type system struct {
	Problem
	*equations
	method *tableau
	// firsts has the number of the first element of each list of times, and longest is the most that one has.
	firsts  []int
	longest int
	solvers sync.Pool
}

// locate returns the list of times that an element belongs to, and its place in that solution.
func (s *system) locate(element float64) (list, place int, ok bool) {
	k, ok := ir.Option(element, s.firsts[len(s.Times)])
	if !ok {
		return 0, 0, false
	}
	list = sort.SearchInts(s.firsts, k+1) - 1
	return list, k - s.firsts[list], true
}

// fewLanes is the most solutions that are quicker one by one than together.
const fewLanes = 4

// Column is that of proc.Many. Rows that ask for the same element are particles, and are solved together.
func (s *system) Column(dst []float64, args [][]float64) {
	w := s.solvers.Get().(*solver)
	defer s.solvers.Put(w)
	if list, place, ok := s.locate(args[0][0]); ok && len(args[0]) == 1 && len(dst) > fewLanes {
		copy(dst, w.block(list, args[1:], len(dst)).states[place*len(dst):])
		return
	}
	for row := 0; row < len(dst); {
		list, end := s.stretch(args, row, len(dst))
		if list < 0 {
			dst[row], row = math.NaN(), end
			continue
		}
		states := w.single(list, args[1:], row).states
		for ; row < end; row++ {
			dst[row] = states[int(proc.At(args[0], row))-s.firsts[list]]
		}
	}
}

// stretch returns the end of the rows, from one on, that are elements of one solution, and its list
// of times. That is -1 for a row that numbers no element.
func (s *system) stretch(args [][]float64, row, rows int) (list, end int) {
	list, _, ok := s.locate(proc.At(args[0], row))
	if !ok {
		return -1, row + 1
	}
	first, elements := float64(s.firsts[list]), s.firsts[list+1]-s.firsts[list]
	// No more rows are tried than a solution has elements, or the same element of many would take quadratic time.
	for end = row + 1; end < min(rows, row+elements); end++ {
		if _, ok := ir.Option(proc.At(args[0], end)-first, elements); !ok {
			break
		}
	}
	for _, arg := range args[1:] {
		for i := row + 1; i < end && len(arg) > 1; i++ {
			if arg[i] != arg[row] {
				end = i
			}
		}
	}
	return list, end
}

// Backward is that of proc.Many. The rows of one solution have copies of the same arguments, so the
// first takes the gradient of them all.
func (s *system) Backward(adjoint []float64, args, adjoints [][]float64) {
	w := s.solvers.Get().(*solver)
	defer s.solvers.Put(w)
	for row, end := 0, 0; row < len(adjoint); row = end {
		var list int
		if list, end = s.stretch(args, row, len(adjoint)); list < 0 {
			continue
		}
		seeds := w.seeds[:s.firsts[list+1]-s.firsts[list]]
		clear(seeds)
		for i := row; i < end; i++ {
			seeds[int(proc.At(args[0], i))-s.firsts[list]] += adjoint[i]
		}
		for k, g := range w.gradient(w.single(list, args[1:], row), seeds) {
			ir.AddAt(adjoints[1+k], row, g)
		}
	}
}
