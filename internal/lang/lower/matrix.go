package lower

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/lapack/lapack64"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/internal/running/proc"
)

// product lowers a @ b, for vectors and matrices.
func (l *lowerer) product(e *syntax.Expr, a, b value) value {
	if a.rank() < 1 || a.rank() > 2 || b.rank() < 1 || b.rank() > 2 {
		l.fail(e.Pos, l.blame(e), 0, "%.80s needs vectors or matrices, but has %s and %s", e, a.describe(), b.describe())
	}
	if a.rank() == 2 {
		b = l.keep(e, b)
	}
	if b.rank() == 2 {
		a = l.keep(e, a)
	}
	inner := func(row value, column func(k value) value) value {
		m, n := l.lift(row.array.length).known, l.lift(b.array.length).known
		for i := range max(len(m), len(n)) {
			if proc.At(m, i) != proc.At(n, i) {
				l.mismatch(e, i, a, b)
			}
		}
		return l.addUp(e, l.upTo(row.array.length), func(k value) value { return l.apply(e, proc.Mul, row.array.at(k), column(k)) })
	}
	times := func(row value) value {
		if b.rank() == 1 {
			return inner(row, b.array.at)
		}
		columns := l.transpose(e, b).array
		return array{shape: columns.shape[:1], length: columns.length, work: 1, at: func(j value) value {
			return inner(row, columns.at(j).array.at)
		}}.value()
	}
	if a.rank() == 1 {
		return times(a)
	}
	shape := append([]int{a.array.shape[0]}, b.array.shape[1:]...)
	return array{shape: shape, length: a.array.length, work: a.array.work + 1, at: func(i value) value {
		return times(a.array.at(i))
	}}.value()
}

// width returns the length of a matrix's rows, which must all have it.
func (l *lowerer) width(e *syntax.Expr, m value) value {
	s := l.upTo(m.array.length)
	if s.passes == 0 {
		return l.number(float64(m.array.shape[1]))
	}
	lengths := array{shape: m.array.shape[:1], length: m.array.length, work: 1, at: func(i value) value {
		return l.lift(m.array.at(i).array.length)
	}}.value()
	t := l.tabulate(e, lengths)
	widths := l.column(e.Pos)
	for row := range widths {
		for i := t.starts[0][row]; i < t.starts[0][row+1]; i++ {
			n := proc.At(t.leaves.known, int(i))
			if i > t.starts[0][row] && n != widths[row] {
				l.fail(e.Pos, l.blame(e), row, "%.80s needs a matrix, but has rows of length %v and %v", e, widths[row], n)
			}
			widths[row] = n
		}
	}
	return l.levelled(widths)
}

// matrix returns the array whose elements a rule gives.
func (l *lowerer) matrix(rows, columns value, rule func(i, j value) value) value {
	shape := []int{int(slices.Max(rows.known)), int(slices.Max(columns.known))}
	return array{shape: shape, length: rows, work: 1, at: func(i value) value {
		return array{shape: shape[1:], length: columns, work: 1, at: func(j value) value { return rule(l.lift(i), j) }}.value()
	}}.value()
}

// symmetricMatrix is matrix for a rule that does not mind the order of its indices.
func (l *lowerer) symmetricMatrix(size value, rule func(i, j value) value) value {
	m := l.matrix(size, size, rule)
	m.array.symmetric = true
	return m
}

// cell returns the element of a matrix at known indices.
func (l *lowerer) cell(m, i, j value) value { return l.element(l.element(m, i), j) }

func (l *lowerer) transpose(e *syntax.Expr, m value) value {
	m = l.keep(e, m)
	return l.matrix(l.width(e, m), m.array.length, func(i, j value) value { return l.cell(m, j, i) })
}

// square fails unless m is a square matrix.
func (l *lowerer) square(e *syntax.Expr, m value) {
	rows, columns := l.lift(m.array.length).known, l.width(e, m).known
	for row := range max(len(rows), len(columns)) {
		if proc.At(rows, row) != proc.At(columns, row) {
			l.fail(e.Pos, l.blame(e), row, "%.80s needs a square matrix, but has %s", e, m.describe())
		}
	}
}

// where is branch on a comparison of two known indices, whose other arm is 0.
func (l *lowerer) where(e *syntax.Expr, i, j value, holds func(i, j float64) bool, then func() value) value {
	return l.branch(e, func(row int) bool { return holds(proc.At(i.known, row), proc.At(j.known, row)) },
		then, func() value { return l.number(0) })
}

// diag returns the diagonal of a matrix, or the matrix that has a vector as its diagonal.
func (l *lowerer) diag(e *syntax.Expr, v value) value {
	n := v.array.length
	switch v.rank() {
	case 1:
		return l.symmetricMatrix(n, func(i, j value) value {
			return l.where(e, i, j, func(i, j float64) bool { return i == j }, func() value { return l.element(v, i) })
		})
	case 2:
		v = l.keep(e, v)
		l.square(e, v)
	default:
		l.wrongRank(e, 0, 2, v)
	}
	return array{shape: v.array.shape[:1], length: n, work: 1, at: func(i value) value { return l.cell(v, i, i) }}.value()
}

// asymmetry is how far two elements that mirror each other may differ, relative to
// the geometric mean of their diagonal elements. Rounding causes far less.
const asymmetry = 1e-8

// cholesky returns the lower triangular factor of a positive definite matrix.
func (l *lowerer) cholesky(e *syntax.Expr, m value) value {
	whole := l.upTo(m.array.length).most >= leastFactored && l.open == nil && l.guarded == 0 && !l.inEquations
	if !whole || !m.array.symmetric { // otherwise half the elements are never needed
		m = l.keep(e, m)
	}
	l.square(e, m)
	if t := l.tabulateIfLarge(e, m); t != nil && t.leaves.known != nil {
		return l.entry(e, l.factorKnown(e, t), 0, l.rowNumbers(e.Pos))
	}
	if whole {
		return l.factorWhole(e, m)
	}
	n, factor := m.array.length, l.nameless(e.Pos)
	index := func(i, j value) []value { return append(l.liftAll(factor.prefix), l.lift(i), l.lift(j)) }
	at := func(i, j value) value { return l.read(e, factor, index(i, j), false) }
	// rest is what the columns before j leave of an element.
	rest := func(i, j value) value {
		done := l.addUp(e, l.upTo(j), func(k value) value { return l.apply(e, proc.Mul, at(i, k), at(j, k)) })
		return l.apply(e, proc.Sub, l.cell(m, i, j), done)
	}
	factor.shape, factor.elements = make([]int, len(factor.prefix)+2), new(elements)
	l.repeat(e.Pos, l.upTo(n), entity{name: hiddenPrefix}, false, func() {
		l.markGrowing(factor)
		j := l.counter()
		pivot := l.apply(e, proc.Add, rest(j, j), l.symmetryTerm(e, m, j))
		if row := slices.IndexFunc(pivot.known, func(x float64) bool { return !(x > 0) }); row >= 0 && l.guarded == 0 {
			l.notDefinite(e, row)
		}
		root := l.apply(e, proc.Sqrt, pivot)
		l.store(e.Pos, factor, index(j, j), l.materialise(e.Pos, root))
		l.each(e.Pos, l.between(l.plus(e, j, 1), n), func(i value) {
			l.store(e.Pos, factor, index(i, j), l.materialise(e.Pos, l.apply(e, proc.Div, rest(i, j), l.lift(root))))
		})
	})
	return l.matrix(n, n, func(i, j value) value {
		return l.where(e, i, j, func(i, j float64) bool { return j <= i }, func() value { return at(i, j) })
	})
}

// lowerTriangle returns the rows of a square matrix as far as its diagonal.
func (l *lowerer) lowerTriangle(e *syntax.Expr, m value) value {
	rows := *m.array
	rows.symmetric, rows.work = false, 1
	rows.at = func(i value) value {
		return array{shape: m.array.shape[1:], length: l.plus(e, i, 1), work: 1, at: m.array.at(i).array.at}.value()
	}
	return rows.value()
}

// leastFactored is the size from which one command factorises a matrix that depends on a draw. A smaller one
// is quicker as arithmetic on a block of particles.
const leastFactored = 24

// factorWhole is cholesky as one command.
func (l *lowerer) factorWhole(e *syntax.Expr, m value) value {
	n := m.array.length
	lower := array{shape: m.array.shape, length: n, work: 1, at: func(i value) value {
		asymmetric := l.symmetryTerm(e, m, i)
		return array{shape: m.array.shape[1:], length: l.plus(e, i, 1), work: 1, at: func(j value) value {
			cells := l.inFrame(e.Pos, l.sumWith(e, l.cell(m, i, j), l.lift(asymmetric)))
			columns := make([]int32, l.frame.rows)
			for row := range columns {
				columns[row] = int32(proc.At(j.known, row))
				l.spend(e.Pos, 0, int(columns[row])/termsPerValue)
			}
			return l.add(l.frame, ir.Node{Op: ir.Cholesky, Pos: e.Pos, Args: l.args.Of(cells.node), Table: &ir.Table{Index: columns}})
		}}.value()
	}}.value()
	factor := l.entry(e, l.tabulate(e, lower), 0, l.rowNumbers(e.Pos))
	return l.matrix(n, n, func(i, j value) value {
		return l.where(e, i, j, func(i, j float64) bool { return j <= i }, func() value { return l.cell(factor, i, j) })
	})
}

// termsPerValue is how many products and sums of a factorisation cost as much as a stored value.
const termsPerValue = 64

func (l *lowerer) logDeterminant(e *syntax.Expr, m value) value {
	return l.apply(e, proc.Mul, l.number(2), l.sumOf(e, l.apply(e, proc.Log, l.diag(e, l.cholesky(e, m)))))
}

// solve returns the x of m @ x = b, for a positive definite m.
func (l *lowerer) solve(e *syntax.Expr, args []value) value {
	l.sameLength(e, args[0], args[1], true)
	factor, n := l.keep(e, l.cholesky(e, args[0])), args[1].array.length
	fromEnd := func(i value) value { return l.apply(e, proc.Sub, l.plus(e, n, -1), l.lift(i)) }
	// substitute solves a lower triangular system. Element i of the answer is at i + 1.
	substitute := func(cell func(i, j value) value, right func(i value) value) *array {
		return l.sequence(e, n, l.number(0), func(i, earlier value) value {
			done := l.addUp(e, l.upTo(i), func(j value) value { return l.apply(e, proc.Mul, cell(i, j), earlier.array.at(l.plus(e, j, 1))) })
			return l.apply(e, proc.Div, l.apply(e, proc.Sub, right(i), done), cell(i, i))
		}).array
	}
	half := substitute(func(i, j value) value { return l.cell(factor, i, j) }, args[1].array.at)
	reversed := substitute(func(i, j value) value { return l.cell(factor, fromEnd(j), fromEnd(i)) },
		func(i value) value { return half.at(l.plus(e, fromEnd(i), 1)) })
	return array{shape: args[1].array.shape, length: n, at: func(i value) value { return reversed.at(l.plus(e, fromEnd(i), 1)) }}.value()
}

func (l *lowerer) notDefinite(e *syntax.Expr, row int) {
	l.fail(e.Pos, l.blame(e), row, "%.80s needs a matrix that is symmetric and positive definite", e)
}

// symmetryTerm is 0 where row j of m mirrors its column, and otherwise NaN.
func (l *lowerer) symmetryTerm(e *syntax.Expr, m, j value) value {
	if m.array.symmetric {
		return l.number(0)
	}
	excess := l.addUp(e, l.upTo(j), func(k value) value {
		gap := l.apply(e, proc.Square, l.apply(e, proc.Sub, l.cell(m, j, k), l.cell(m, k, j)))
		allowed := l.apply(e, proc.Mul, l.apply(e, proc.Mul, l.cell(m, j, j), l.cell(m, k, k)), l.number(asymmetry*asymmetry))
		return l.apply(e, l.Procs.Lookup("max"), l.number(0), l.apply(e, proc.Sub, gap, allowed))
	})
	return l.zeroOrNaN(e, excess, l.notDefinite)
}

// zeroOrNaN returns 0 where x, which is never negative, is 0. Elsewhere it refuses a
// known x, and otherwise gives NaN, which makes a parameter invalid. It has no
// branch, so the density stays smooth where it is valid.
func (l *lowerer) zeroOrNaN(e *syntax.Expr, x value, refuse func(e *syntax.Expr, row int)) value {
	if row := slices.IndexFunc(x.known, func(x float64) bool { return x != 0 }); row >= 0 && l.guarded == 0 {
		refuse(e, row)
	}
	return l.apply(e, proc.Sqrt, l.apply(e, proc.Neg, x))
}

func (l *lowerer) tabulateIfLarge(e *syntax.Expr, m value) *table {
	if l.upTo(m.array.length).isShort() || l.guarded > 0 {
		return nil
	}
	return l.tabulate(e, m)
}

// factorKnown is cholesky for a table of known square matrices.
func (l *lowerer) factorKnown(e *syntax.Expr, t *table) *table {
	cells := make([]float64, t.starts[1][len(t.starts[1])-1])
	for i := range cells {
		cells[i] = proc.At(t.leaves.known, i)
	}
	for row := range l.frame.rows {
		n := int(t.starts[0][row+1] - t.starts[0][row])
		l.spend(e.Pos, 0, n*n*n/termsPerValue)
		data := cells[t.starts[1][t.starts[0][row]]:][:n*n]
		for i := range n {
			for j := range i {
				if !(math.Abs(data[i*n+j]-data[j*n+i]) <= asymmetry*math.Sqrt(data[i*n+i]*data[j*n+j])) {
					l.notDefinite(e, row)
				}
				data[j*n+i] = 0
			}
		}
		if _, ok := lapack64.Potrf(blas64.Symmetric{Uplo: blas.Lower, N: n, Stride: max(n, 1), Data: data}); !ok {
			l.notDefinite(e, row)
		}
	}
	return &table{shape: t.shape, starts: t.starts, leaves: value{known: cells}}
}
