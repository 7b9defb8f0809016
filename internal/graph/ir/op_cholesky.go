package ir

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/lapack/lapack64"

	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/internal/running/vec"
)

// A Cholesky's rows are the lower triangles of some matrices, one after another and each by its rows.
// Table.Index has the column of each element. A matrix that is not positive definite has NaN in its factor.
var choleskyOp = operation{
	name:  "cholesky",
	reads: EarlierRows,
	fits: func(g *Graph, n *Node) bool {
		return len(n.Args) == 1 && g.Nodes[n.Args[0]].Plate == n.Plate && !g.Recurrent(n.Plate) &&
			n.Table != nil && len(n.Table.Index) == g.Plates[n.Plate].Rows
	},
	typeOf:  isReal,
	prepare: func(k *Kernel, _ *Graph, _ int) { k.Index = triangleSizes(k.Node.Table.Index) },
	forward: func(k *Kernel) {
		at := 0
		for _, n := range k.Index {
			cells := triangle(int(n))
			factorise(k.Value[at:][:cells], k.Args[0][at:][:cells], int(n), k.Work.column(int(n*n)))
			at += cells
		}
	},
	backward: func(k *Kernel) {
		at := 0
		for _, n := range k.Index {
			cells := triangle(int(n))
			if k.Adjoints[0] != nil {
				factorBack(k.Adjoints[0][at:][:cells], k.Adjoint[at:][:cells], k.Value[at:][:cells], int(n), k.Work)
			}
			at += cells
		}
	},
	flatSize: func(g *Graph, id ID) (size int) {
		for _, column := range g.Nodes[id].Table.Index {
			size += 2*int(column) + 1
		}
		return size
	},
	unroll:     unrollCholesky,
	restricted: always,
}

// triangle returns the number of elements in the first n rows of a lower triangle.
func triangle(n int) int { return n * (n + 1) / 2 }

// rowOf returns the row of its triangle that an element is in.
func rowOf(columns []int32, at int) int {
	for at+1 < len(columns) && columns[at+1] != 0 {
		at++
	}
	return int(columns[at])
}

func triangleSizes(columns []int32) (sizes []int32) {
	for at := 0; at < len(columns); {
		row := rowOf(columns, at)
		if row == 0 {
			sizes = append(sizes, 0)
		}
		sizes[len(sizes)-1]++
		at += row + 1
	}
	return sizes
}

func unrollCholesky(u *unroller, id ID, at int) ID {
	n := &u.in.Nodes[id]
	i, j := rowOf(n.Table.Index, at), int(n.Table.Index[at])
	own := at - j
	other := own - triangle(i) + triangle(j)
	rest := u.at(n.Args[0], at)
	for k := range j {
		rest = u.call(n, proc.Sub, rest, u.call(n, proc.Mul, u.at(id, own+k), u.at(id, other+k)))
	}
	if i == j {
		return u.out.push(Node{Op: Call, Pos: n.Pos, Proc: proc.Sqrt, Args: u.args.Of(rest)})
	}
	return u.call(n, proc.Div, rest, u.at(id, other+j))
}

// factorise sets a packed factor, with room for the square.
func factorise(factor, matrix []float64, n int, square []float64) {
	for i := range n {
		copy(square[i*n:], matrix[triangle(i):triangle(i+1)])
	}
	_, ok := lapack64.Potrf(blas64.Symmetric{Uplo: blas.Lower, N: n, Stride: n, Data: square})
	for i := range n {
		copy(factor[triangle(i):triangle(i+1)], square[i*n:])
	}
	if !ok {
		vec.Fill(factor, math.NaN())
	}
}

// factorBack adds to the adjoint of a packed matrix what is due from that of its factor L. With P the lower triangle of
// LᵀL̄, its diagonal halved, that is the folded L⁻ᵀ P L⁻¹: Murray, "Differentiation of the Cholesky decomposition".
// It is most of a Gaussian process's gradient, and takes a third of the time by vec.Linear that it does by gonum.
func factorBack(dMatrix, dFactor, factor []float64, n int, w *Workspace) {
	if !slices.ContainsFunc(dFactor, func(g float64) bool { return g != 0 }) {
		return // an arm that was not taken, whose factor may be NaN
	}
	room := w.column(2*n*n + 2*n)
	clear(room)
	upper, p, sum, weights := room[:n*n], room[n*n:2*n*n], room[2*n*n:][:n], room[2*n*n+n:]
	w.rows = w.rows[:0]
	for i := range n {
		w.rows = append(w.rows, p[i*n:][:n])
		copy(w.rows[i], dFactor[triangle(i):triangle(i+1)])
		for j, x := range factor[triangle(i):triangle(i+1)] {
			upper[j*n+i] = x
		}
	}
	for i, row := range w.rows {
		vec.Linear(sum[:i+1], 0, upper[i*n+i:(i+1)*n], w.rows[i:], 0)
		copy(row, sum[:i+1])
		row[i] /= 2
	}
	solve := func() {
		for i, row := range slices.Backward(w.rows) {
			pivot := upper[i*n+i]
			vec.Div(weights[i:], upper[i*n+i:(i+1)*n], []float64{-pivot})
			weights[i] = 1 / pivot
			vec.Linear(sum, 0, weights[i:], w.rows[i:], 0)
			copy(row, sum)
		}
	}
	// Both solves are from the left, which works on whole rows. The folding undoes the transposition.
	solve()
	for i := range n {
		for j := range i {
			p[i*n+j], p[j*n+i] = p[j*n+i], p[i*n+j]
		}
	}
	solve()
	for i := range n {
		row := dMatrix[triangle(i):triangle(i+1)]
		for j := range i {
			row[j] += p[i*n+j] + p[j*n+i]
		}
		row[i] += p[i*n+i]
	}
}
