package nn

import "github.com/metappl/metappl/internal/running/vec"

// Add returns x + y. Here and in Sub, Mul and Div, an argument with one row or
// one column is repeated to match the other.
func (t *Tape) Add(x, y Value) Value {
	return t.binary("Add", x, y, vec.Add32, func(t *Tape, n *node) {
		t.unspread(n.a, n, n.grad)
		t.unspread(n.b, n, n.grad)
	})
}

// Sub returns x - y.
func (t *Tape) Sub(x, y Value) Value {
	return t.binary("Sub", x, y, vec.Sub32, func(t *Tape, n *node) {
		t.unspread(n.a, n, n.grad)
		if n.b.wanted {
			g := t.scratch.take(len(n.grad))
			vec.Affine32(g, n.grad, -1, 0)
			t.unspread(n.b, n, g)
		}
	})
}

// Mul returns x·y, element by element.
func (t *Tape) Mul(x, y Value) Value {
	return t.binary("Mul", x, y, vec.Mul32, func(t *Tape, n *node) {
		g := t.scratch.take(len(n.grad))
		if n.a.wanted {
			vec.Mul32(g, n.grad, t.spread(n.b, n))
			t.unspread(n.a, n, g)
		}
		if n.b.wanted {
			vec.Mul32(g, n.grad, t.spread(n.a, n))
			t.unspread(n.b, n, g)
		}
	})
}

// Div returns x/y, element by element.
func (t *Tape) Div(x, y Value) Value {
	return t.binary("Div", x, y, vec.Div32, func(t *Tape, n *node) {
		g := t.scratch.take(len(n.grad))
		vec.Div32(g, n.grad, t.spread(n.b, n))
		t.unspread(n.a, n, g)
		if n.b.wanted {
			vec.Mul32(g, g, n.data)
			vec.Affine32(g, g, -1, 0)
			t.unspread(n.b, n, g)
		}
	})
}

func (t *Tape) binary(name string, x, y Value, kernel func(dst, a, b []float32), back func(*Tape, *node)) Value {
	a, b := t.node(x), t.node(y)
	if t.err != nil {
		return Value{}
	}
	rows, cols := broadcast(a.rows, b.rows), broadcast(a.cols, b.cols)
	if rows < 0 || cols < 0 {
		return t.fail("%s: %d×%d and %d×%d", name, a.rows, a.cols, b.rows, b.cols)
	}
	if !t.fits(rows, cols) {
		return Value{}
	}
	v, n := t.result(rows, cols, back, a, b, nil)
	kernel(n.data, t.spread(a, n), t.spread(b, n))
	return v
}

// broadcast returns the size that both a and b stretch to, or -1.
func broadcast(a, b int) int {
	switch {
	case a == b || b == 1:
		return a
	case a == 1:
		return b
	}
	return -1
}

// spread returns the elements of a, repeated to the shape of like.
func (t *Tape) spread(a, like *node) []float32 {
	if len(a.data) == len(like.data) {
		return a.data
	}
	out := t.scratch.take(len(like.data))
	switch {
	case len(out) == 0:
	case a.rows == 1 && (a.cols == 1 || a.cols == like.cols):
		for done := copy(out, a.data); done < len(out); {
			done += copy(out[done:], out[:done])
		}
	default:
		for i, x := range a.data {
			row := like.row(out, i)
			for j := range row {
				row[j] = x
			}
		}
	}
	return out
}

// unspread is the adjoint of spread: it sums g, which has the shape of like,
// into the gradient of a.
func (t *Tape) unspread(a, like *node, g []float32) {
	switch {
	case !a.wanted:
	case len(a.data) == len(g):
		t.flow(a, g)
	case len(a.data) == 1:
		t.grad(a)[0] += vec.Sum32(g)
	case a.rows == 1:
		vec.AddRows32(t.grad(a), like.shaped(g))
	default:
		sums := t.grad(a)
		for i := range sums {
			sums[i] += vec.Sum32(like.row(g, i))
		}
	}
}

// Sum returns the sum of all elements, as a 1×1 matrix.
func (t *Tape) Sum(x Value) Value { return t.sum(x, true, true) }

// RowSums returns a column that holds the sum of each row.
func (t *Tape) RowSums(x Value) Value { return t.sum(x, false, true) }

// ColumnSums returns a row that holds the sum of each column.
func (t *Tape) ColumnSums(x Value) Value { return t.sum(x, true, false) }

// sum is broadcasting with the forward and backward passes exchanged.
func (t *Tape) sum(x Value, oneRow, oneColumn bool) Value {
	a := t.node(x)
	if a == nil {
		return Value{}
	}
	rows, cols := a.rows, a.cols
	if oneRow {
		rows = 1
	}
	if oneColumn {
		cols = 1
	}
	v, n := t.result(rows, cols, func(t *Tape, n *node) {
		t.flow(n.a, t.spread(&node{rows: n.rows, cols: n.cols, data: n.grad}, n.a))
	}, a, nil, nil)
	clear(n.data)
	if len(a.data) > 0 {
		t.unspread(&node{rows: rows, cols: cols, data: n.data, grad: n.data, wanted: true}, a, a.data)
	}
	return v
}
