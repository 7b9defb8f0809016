package ir

import (
	"math"
	"slices"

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
			factorise(k.Value[at:][:cells], k.Args[0][at:][:cells], int(n), k.Work)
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

// factorise sets a packed factor, a column at a time.
func factorise(factor, matrix []float64, n int, w *Workspace) {
	w.rows = w.rows[:0]
	for i := range n {
		w.rows = append(w.rows, factor[triangle(i):triangle(i+1)])
	}
	copy(factor, matrix)
	sums := w.column(n)
	for j, own := range w.rows {
		below, done := w.rows[j:], sums[j:]
		clear(done)
		vec.Dots(done, own[:j], below, 0)
		pivot := own[j] - done[0]
		if !(pivot > 0) {
			vec.Fill(factor, math.NaN())
			return
		}
		root := math.Sqrt(pivot)
		perRoot := 1 / root
		for i, row := range below {
			row[j] = (row[j] - done[i]) * perRoot
		}
		own[j] = root
	}
}

// factorBack adds to the adjoint of a packed matrix what is due from that of its factor L. That is the symmetric S, its
// diagonal halved, for which SL has the lower triangle L̄. Each column of S follows from the later ones.
func factorBack(dMatrix, dFactor, factor []float64, n int, w *Workspace) {
	if !slices.ContainsFunc(dFactor, func(g float64) bool { return g != 0 }) {
		return // an arm that was not taken, whose factor may be NaN
	}
	// The rows of S end in zeros, so that the kernel can take whole vectors.
	const padding = 8
	stride := n + padding
	room := w.column((n + 2) * stride)
	clear(room)
	column, product := room[n*stride:][:n], room[(n+1)*stride:]
	w.rows = w.rows[:0]
	for i := range n {
		w.rows = append(w.rows, room[i*stride:][:stride])
	}
	for j := n - 1; j >= 0; j-- {
		for i, at := j+1, triangle(j+1)+j; i < n; i, at = i+1, at+i+1 {
			column[i] = factor[at]
		}
		vec.Linear(product[j+1:][:(n-j-1+padding-1)/padding*padding], 0, column[j+1:], w.rows[j+1:], j+1)
		pivot := triangle(j) + j
		own, perPivot, rest := w.rows[j], 1/factor[pivot], dFactor[pivot]
		for i, at := j+1, triangle(j+1)+j; i < n; i, at = i+1, at+i+1 {
			s := (dFactor[at] - product[i]) * perPivot
			own[i], room[i*stride+j] = s, s
			dMatrix[at] += s
			rest -= s * column[i]
		}
		own[j] = rest * perPivot
		dMatrix[pivot] += own[j] / 2
	}
}
