package nn

import "github.com/metappl/metappl/internal/running/vec"

// Concat joins matrices side by side. One with a single row is repeated to
// match the others.
func (t *Tape) Concat(parts ...Value) Value {
	rows, cols := 1, 0
	for _, x := range parts {
		a := t.node(x)
		if a == nil {
			return Value{}
		}
		if broadcast(rows, a.rows) < 0 {
			return t.fail("Concat: parts of %d and %d rows", rows, a.rows)
		}
		rows, cols = broadcast(rows, a.rows), cols+a.cols
	}
	v, n := t.joined(rows, cols, parts, concatBack)
	if n == nil {
		return v
	}
	at := 0
	for _, index := range n.ints {
		a := t.nodes[index]
		for i := range rows {
			copy(n.data[i*cols+at:], a.row(a.data, min(i, a.rows-1)))
		}
		at += a.cols
	}
	return v
}

func concatBack(t *Tape, n *node) {
	at := 0
	for _, index := range n.ints {
		a := t.nodes[index]
		if a.wanted {
			g := t.grad(a)
			for i := range n.rows {
				accumulate(a.row(g, min(i, a.rows-1)), n.grad[i*n.cols+at:])
			}
		}
		at += a.cols
	}
}

// Stack joins matrices of equal width one below another.
func (t *Tape) Stack(parts ...Value) Value {
	rows, cols := 0, 0
	for i, x := range parts {
		a := t.node(x)
		if a == nil {
			return Value{}
		}
		if i > 0 && a.cols != cols {
			return t.fail("Stack: parts of %d and %d columns", cols, a.cols)
		}
		rows, cols = rows+a.rows, a.cols
	}
	v, n := t.joined(rows, cols, parts, func(t *Tape, n *node) {
		g := n.grad
		for _, index := range n.ints {
			a := t.nodes[index]
			t.flow(a, g[:len(a.data)])
			g = g[len(a.data):]
		}
	})
	if n == nil {
		return v
	}
	at := 0
	for _, index := range n.ints {
		at += copy(n.data[at:], t.nodes[index].data)
	}
	return v
}

// joined records a result of any number of arguments, listed in its ints.
func (t *Tape) joined(rows, cols int, parts []Value, back func(*Tape, *node)) (Value, *node) {
	if len(parts) == 0 {
		return t.fail("no parts to join"), nil
	}
	if !t.fits(rows, cols) {
		return Value{}, nil
	}
	v, n := t.result(rows, cols, nil, nil, nil, nil)
	n.ints = t.ints.take(len(parts))
	for i, x := range parts {
		n.ints[i] = int(x.index - 1)
		n.follow(back, t.nodes[x.index-1], nil, nil)
	}
	return v, n
}

// Columns returns the columns of x from from up to, but not including, to.
func (t *Tape) Columns(x Value, from, to int) Value {
	a := t.node(x)
	if a == nil {
		return Value{}
	}
	if from < 0 || from > to || to > a.cols {
		return t.fail("Columns: %d to %d of %d", from, to, a.cols)
	}
	v, n := t.result(a.rows, to-from, func(t *Tape, n *node) {
		g := t.grad(n.a)
		for i := range n.rows {
			accumulate(g[i*n.a.cols+n.option:][:n.cols], n.row(n.grad, i))
		}
	}, a, nil, nil)
	n.option = from
	for i := range n.rows {
		copy(n.row(n.data, i), a.data[i*a.cols+from:])
	}
	return v
}

// Rows returns the rows of x from from up to, but not including, to.
func (t *Tape) Rows(x Value, from, to int) Value {
	a := t.node(x)
	if a == nil {
		return Value{}
	}
	if from < 0 || from > to || to > a.rows {
		return t.fail("Rows: %d to %d of %d", from, to, a.rows)
	}
	return t.window(a, from*a.cols, to-from, a.cols)
}

// Reshape returns the elements of x, in the same order, in another shape.
func (t *Tape) Reshape(x Value, rows, cols int) Value {
	a := t.node(x)
	if a == nil || !t.fits(rows, cols) {
		return Value{}
	}
	if rows*cols != len(a.data) {
		return t.fail("Reshape: %d×%d to %d×%d", a.rows, a.cols, rows, cols)
	}
	return t.window(a, 0, rows, cols)
}

// window records a run of a's elements without copying them.
func (t *Tape) window(a *node, offset, rows, cols int) Value {
	v, n := t.view(rows, cols, a.data[offset:][:rows*cols:rows*cols])
	n.option = offset
	n.follow(func(t *Tape, n *node) { accumulate(t.grad(n.a)[n.option:][:len(n.grad)], n.grad) }, a, nil, nil)
	return v
}

// Gather returns the matrix whose row i is row index[i] of x, or zeros where
// the index is -1.
func (t *Tape) Gather(x Value, index []int) Value {
	a := t.node(x)
	if a == nil || !t.within("Gather", index, a.rows) || !t.fits(len(index), a.cols) {
		return Value{}
	}
	v, n := t.result(len(index), a.cols, func(t *Tape, n *node) {
		scatter(t.grad(n.a), n.grad, n.ints, n.cols)
	}, a, nil, nil)
	n.ints = t.ints.clone(index)
	gather(n.data, a.data, index, n.cols)
	return v
}

// ScatterAdd returns a matrix of that many rows, in which row index[i] is the
// sum of the rows i of x that name it. A row whose index is -1 is left out.
func (t *Tape) ScatterAdd(x Value, index []int, rows int) Value {
	a := t.node(x)
	if a == nil || !t.fits(rows, a.cols) || !t.within("ScatterAdd", index, rows) {
		return Value{}
	}
	if len(index) != a.rows {
		return t.fail("ScatterAdd: %d indices for %d rows", len(index), a.rows)
	}
	v, n := t.result(rows, a.cols, func(t *Tape, n *node) {
		g := t.scratch.take(len(n.a.data))
		gather(g, n.grad, n.ints, n.cols)
		t.flow(n.a, g)
	}, a, nil, nil)
	n.ints = t.ints.clone(index)
	clear(n.data)
	scatter(n.data, a.data, index, n.cols)
	return v
}

// within reports whether every index is -1 or below size, and fails if not.
func (t *Tape) within(name string, index []int, size int) bool {
	for _, i := range index {
		if i < -1 || i >= size {
			t.fail("%s: index %d of %d", name, i, size)
			return false
		}
	}
	return true
}

func gather(dst, src []float32, index []int, cols int) {
	for i, j := range index {
		switch {
		case j < 0:
			clear(dst[i*cols:][:cols])
		case cols == 1:
			dst[i] = src[j]
		default:
			copy(dst[i*cols:][:cols], src[j*cols:])
		}
	}
}

func scatter(dst, src []float32, index []int, cols int) {
	for i, j := range index {
		switch {
		case j < 0:
		case cols == 1:
			dst[j] += src[i]
		default:
			accumulate(dst[j*cols:][:cols], src[i*cols:])
		}
	}
}

// accumulate adds the first len(dst) elements of src to dst.
func accumulate(dst, src []float32) {
	if len(dst) > 4 {
		vec.Add32(dst, dst, src)
		return
	}
	for i := range dst {
		dst[i] += src[i]
	}
}
