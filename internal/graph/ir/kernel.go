package ir

import (
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/vec"
)

// Kernel is a command on some rows of its plate, in memory that an engine gave it.
type Kernel struct {
	Node           *Node
	Rows           int
	Value, Adjoint []float64
	// An argument has an element for each row, or one for all. Adjoints is nil
	// at an argument that needs nothing passed to it.
	Args, Adjoints [][]float64
	// Index is a Gather's, or the row of each of a Sum's terms.
	Index []int32
	Work  *Workspace

	linear *linear
	runs   []run // of Index, if they are long
}

// Workspace is scratch memory for the kernels of one goroutine.
type Workspace struct {
	Scratch dist.Scratch
	buffer  []float64
	rows    [][]float64
}

func (w *Workspace) column(n int) []float64 {
	if n > len(w.buffer) {
		w.buffer = make([]float64, n)
	}
	return w.buffer[:n]
}

// Prepare does the work that depends only on the data, for rows that start at from.
func (k *Kernel) Prepare(g *Graph, from int) {
	if prepare := operations[k.Node.Op].prepare; prepare != nil {
		prepare(k, g, from)
	}
}

// Forward computes the value of a command that does not score.
func (k *Kernel) Forward() {
	if op := &operations[k.Node.Op]; op.column != nil {
		op.column(k.Node, k.Value, k.Args, &k.Work.Scratch)
	} else {
		op.forward(k)
	}
}

// Backward passes the adjoint of a command that does not score on to its arguments.
func (k *Kernel) Backward() { operations[k.Node.Op].backward(k) }

var unit = []float64{1}

// Accumulate adds adjoint * partial to an argument's adjoint, summing over the
// rows if the argument is broadcast.
func Accumulate(to, adjoint, partial []float64) {
	switch {
	case len(to) == 0:
	case len(to) == len(adjoint) && len(partial) == 1 && partial[0] == 1:
		vec.Add(to, to, adjoint)
	case len(to) == len(adjoint):
		vec.AddProduct(to, adjoint, partial)
	default:
		to[0] += vec.SumProduct(len(adjoint), adjoint, partial)
	}
}

// AddAt adds g to a row of an adjoint that may be broadcast or absent.
func AddAt(adjoint []float64, row int, g float64) {
	if adjoint != nil {
		adjoint[min(row, len(adjoint)-1)] += g
	}
}

// Broadcast copies src, which has an element for each of dst's or one for all.
func Broadcast(dst, src []float64) {
	if len(src) == 1 {
		vec.Fill(dst, src[0])
	} else {
		copy(dst, src)
	}
}
