package ode

import (
	"slices"

	"github.com/metappl/metappl/internal/running/vec"
)

// newton is what lanes needs to solve the stages of the implicit method.
type newton struct {
	// diagonal is the step's size times that of the tableau.
	diagonal []float64
	// factors has the LU factors of I - diagonal * Jacobian by rows, with those of L negated and the pivots inverted.
	factors [][]float64
	// perTolerance turns a change of a stage's slope into one of the state over its tolerance.
	perTolerance [][]float64
	// unsettled sums the squares of each stage's last such changes.
	unsettled []float64
}

const (
	// settled is the unsettled below which the iteration's error is small beside the step's.
	settled = 0.05
	// An iteration that needs more than mostIterations is better helped by a shorter step.
	mostIterations = 7
)

// factorise prepares a step. The lanes cannot pivot, and need not: where a pivot is too small
// the iteration fails, and a shorter step brings the matrix nearer to I.
func (l *lanes) factorise() {
	w, n, a := l.solver, len(l.state), l.factors
	copy(l.input(0).Value, l.now)
	vec.Mul(l.diagonal, l.size, []float64{w.method.diagonal})
	for k, state := range l.state {
		copy(l.input(1+k).Value, state)
		vec.Abs(l.scratch, state)
		vec.MulAdd(l.scratch, l.scratch, []float64{w.Relative}, []float64{w.Absolute})
		vec.Div(l.perTolerance[k], l.diagonal, l.scratch)
	}
	l.forward(l.moving)
	l.jacobian(a)
	clear(l.unsettled)
	vec.Neg(l.scratch, l.diagonal)
	for k := range a {
		identity := zero
		if k%(n+1) == 0 {
			identity = one
		}
		vec.MulAdd(a[k], a[k], l.scratch, identity)
	}
	for k := range n {
		vec.Div(a[k*n+k], one, a[k*n+k])
		vec.Neg(l.scratch, a[k*n+k])
		for i := k + 1; i < n; i++ {
			vec.Mul(a[i*n+k], a[i*n+k], l.scratch)
			for j := k + 1; j < n; j++ {
				vec.MulAdd(a[i*n+j], a[i*n+k], a[k*n+j], a[i*n+j])
			}
		}
	}
}

var one = []float64{1}

// divide multiplies a vector by the inverse of the matrix.
func (l *lanes) divide(x [][]float64) {
	n, a := len(x), l.factors
	for i := range n {
		for k := range i {
			vec.MulAdd(x[i], a[i*n+k], x[k], x[i])
		}
	}
	for k := n - 1; k >= 0; k-- {
		vec.Mul(x[k], x[k], a[k*n+k])
		if k > 0 {
			vec.Neg(l.scratch, x[k])
		}
		for i := range k {
			vec.MulAdd(x[i], a[i*n+k], l.scratch, x[i])
		}
	}
}

// settle finds the slopes of a stage, which are those at base + diagonal * slopes, and leaves that point in the machine.
func (l *lanes) settle(stage int) {
	for k, stages := range l.stages {
		guess := l.first[k]
		if stage > 0 {
			guess = stages[stage-1]
		}
		copy(stages[stage], guess)
		vec.MulAdd(l.input(1+k).Value, l.diagonal, guess, l.base[k])
	}
	enough := settled / float64(len(l.solver.method.c))
	for range mostIterations {
		l.forward(l.moving)
		for k, stages := range l.stages {
			vec.Sub(l.miss[k], l.slope(k).Value, stages[stage])
		}
		l.divide(l.miss)
		clear(l.squares)
		for k, change := range l.miss {
			slope := l.stages[k][stage]
			vec.Add(slope, slope, change)
			vec.MulAdd(l.input(1+k).Value, l.diagonal, slope, l.base[k])
			vec.Mul(change, change, l.perTolerance[k])
			vec.MulAdd(l.squares, change, change, l.squares)
		}
		if !slices.ContainsFunc(l.squares, func(x float64) bool { return x >= enough }) {
			break
		}
	}
	vec.Add(l.unsettled, l.unsettled, l.squares)
}
