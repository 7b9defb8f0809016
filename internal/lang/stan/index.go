package stan

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/proc"
)

// subscript is the indices, from 1, that are taken along a dimension. One that is single
// drops the dimension.
type subscript struct {
	indices []scalar
	single  bool
}

// position returns a known index, counted from 0.
func (r *runner) position(e *expr, i scalar, size int) int {
	if !(i.X >= 1 && i.X <= float64(size)) {
		what := "the index"
		if name := e.root(); name.kind == nameExpr {
			what += " of " + name.name
		}
		if i.X == math.MinInt32 {
			r.fail(e.pos, "%s was never given a value", what)
		}
		r.fail(e.pos, "%s is %v, which is out of range: the size is %d, and indices count from 1", what, i.X, size)
	}
	return int(i.X) - 1
}

// narrow applies the indices of e to a, after some earlier single ones. It returns the part of
// a that the leading ones select, and the rest.
func (r *runner) narrow(e *expr, a array, rest []subscript) (array, []subscript) {
	for k, i := range e.indices {
		size := a.dims[len(rest)]
		if i.single() {
			x := r.scalar(i.from)
			if rest == nil && x.Known() {
				a = a.at(r.position(e, x, size))
			} else {
				rest = append(rest, subscript{[]scalar{x}, true})
			}
			continue
		}
		if !i.isRange {
			rest = append(rest, subscript{indices: r.eval(i.from).cells})
			continue
		}
		from, count := r.span(e, i, size)
		if rest == nil && k == len(e.indices)-1 {
			return a.slice(from, count), nil
		}
		indices := r.make(e.pos, count).cells
		for j := range indices {
			indices[j] = number(float64(from + j + 1))
		}
		rest = append(rest, subscript{indices: indices})
	}
	return a, rest
}

// span returns the start of a range, from 0, and its length.
func (r *runner) span(e *expr, i index, size int) (from, count int) {
	ends := [2]int{1, size}
	for k, end := range [...]*expr{i.from, i.to} {
		if end != nil {
			ends[k] = r.whole(end.pos, r.scalar(end), "the end of a range")
		}
	}
	if ends[1] < ends[0] {
		return 0, 0
	}
	from = r.position(e, number(float64(ends[0])), size)
	return from, r.position(e, number(float64(ends[1])), size) + 1 - from
}

// slice returns so many elements of the first dimension.
func (a array) slice(from, count int) array {
	size := len(a.cells) / max(a.dims[0], 1)
	return array{append([]int{count}, a.dims[1:]...), a.cells[from*size : (from+count)*size]}
}

// selected returns the dimensions of what some subscripts select.
func selected(a array, subs []subscript) (dims []int) {
	for _, s := range subs {
		if !s.single {
			dims = append(dims, len(s.indices))
		}
	}
	return append(dims, a.dims[len(subs):]...)
}

// view computes a name or an indexed expression, and shares its cells if it can.
func (r *runner) view(e *expr) array {
	switch e.kind {
	case nameExpr:
		return r.frame.variables[e.variable.slot].array
	case indexExpr:
		a, rest := r.narrow(e, r.view(e.args[0]), nil)
		if rest == nil {
			return a
		}
		out := r.make(e.pos, selected(a, rest)...)
		out.cells = r.atExpr(e).read(out.cells[:0], a, rest)
		return out
	}
	return r.eval(e)
}

// read appends the cells that some subscripts select.
func (c call) read(out []scalar, a array, subs []subscript) []scalar {
	if len(subs) == 0 {
		return append(out, a.cells...)
	}
	for _, i := range subs[0].indices {
		if i.Known() {
			out = c.read(out, a.at(c.position(c.e, i, a.dims[0])), subs[1:])
			continue
		}
		var options []scalar
		for k := range c.position(c.e, one, a.dims[0]) + a.dims[0] {
			options = c.part(0).read(options, a.at(k), subs[1:])
		}
		c.spend(c.pos, 1+len(options))
		width, args := len(options)/a.dims[0], []scalar{c.op(proc.Sub, i, one)}
		for cell := range width {
			args = args[:1]
			for k := range a.dims[0] {
				args = append(args, options[k*width+cell])
			}
			out = append(out, c.tape.Add(c.site(ir.Node{Op: ir.Pick}, len(args)), args...))
		}
	}
	return out
}

func (r *runner) destination(e *expr) (array, []subscript) {
	if e.kind == nameExpr {
		return r.view(e), nil
	}
	a, rest := r.destination(e.args[0])
	return r.narrow(e, a, rest)
}

func (r *runner) assign(s *stmt) {
	var own [1]scalar
	value := array{cells: own[:]}
	if s.value.typ.isScalar() {
		own[0] = r.scalar(s.value)
	} else {
		value = r.eval(s.value)
	}
	to, rest := r.destination(s.target)
	d, active := s.target.root().variable, r.active
	if r.frame.variables[d.slot].under == active {
		active = one
	}
	if rest == nil && active.Known() {
		r.fill(s, d, to, value)
		return
	}
	r.sameSize(s, d, selected(to, rest), value.dims)
	r.spend(s.pos, len(value.cells))
	c := r.atStatement(s)
	c.e = s.target
	c.write(to, rest, slices.Clone(value.cells), active)
}

func (r *runner) fill(s *stmt, d *declaration, to, value array) {
	if len(to.dims) > 0 {
		r.sameSize(s, d, to.dims, value.dims)
		r.spend(s.pos, len(to.cells)/knownPerStep)
	}
	copy(to.cells, value.cells)
}

func (r *runner) sameSize(s *stmt, d *declaration, to, from []int) {
	// Nothing says what size the elements of an empty array have.
	if k := slices.Index(to, 0); k >= 0 && slices.Equal(to[:k+1], from[:k+1]) {
		return
	}
	if !slices.Equal(to, from) {
		r.fail(s.pos, "the assignment to %s needs size %v, but has size %v", d.name, slices.Clone(to), slices.Clone(from))
	}
}

// write stores the first cells where some subscripts say, in the active runs. It returns the other cells.
func (c call) write(to array, subs []subscript, cells []scalar, active scalar) []scalar {
	if len(subs) == 0 {
		for i := range to.cells {
			to.cells[i] = c.choose(active, cells[i], to.cells[i])
		}
		return cells[len(to.cells):]
	}
	for _, i := range subs[0].indices {
		if i.Known() {
			cells = c.write(to.at(c.position(c.e, i, to.dims[0])), subs[1:], cells, active)
			continue
		}
		c.part(1).require(c.part(2).op(proc.Mul, c.part(3).op(proc.Sub, i, one), c.op(proc.Sub, number(float64(to.dims[0])), i)),
			false, nil)
		start := cells
		for k := range c.position(c.e, one, to.dims[0]) + to.dims[0] {
			here := c.op(equal, i, number(float64(k+1)))
			if !active.Known() {
				here = c.op(and, active, here)
			}
			cells = c.part(0).write(to.at(k), subs[1:], start, here)
		}
	}
	return cells
}
