package lower

import (
	"fmt"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/internal/running/proc"
)

// array is an array as a value: a rule that lowers any of its elements. The graph
// has no operations on arrays. Whatever uses one opens a plate over it and asks
// for the element at the plate's counter, so that u + 2 * v is one plate, as its
// loop would be.
//
// An array belongs to the frame that made it, and may differ in length between
// that frame's rows. It may be used there and in any frame within.
type array struct {
	// shape has the greatest length in each dimension.
	shape []int
	// length is known.
	length value
	// at lowers the element, or the row, at a known index that is in range.
	at func(i value) value
	// work counts the rules that at goes through. It is 0 if the elements are
	// stored, and so cost nothing to ask for twice.
	work int
	// symmetric means that the way in which a matrix was made proves it so.
	symmetric bool
}

func (a array) value() value { return value{array: &a} }

// rank returns the number of dimensions, which is 0 for a number.
func (v value) rank() int {
	if v.array == nil {
		return 0
	}
	return len(v.array.shape)
}

// describe returns a value's shape for a message.
func (v value) describe() string {
	if v.array == nil {
		return "one number"
	}
	return fmt.Sprint("shape ", v.array.shape)
}

// upTo returns the span from 0 to a known value.
func (l *lowerer) upTo(to value) span { return l.between(l.number(0), to) }

// isShort reports whether the lowerer's own loop over a span is unrolled.
func (s span) isShort() bool { return s.uniform() && s.most-s.least <= shortLoop }

// counter returns the value of the innermost loop's counter.
func (l *lowerer) counter() value { return l.counters[len(l.counters)-1].value }

// each runs body for each index of a span. Its passes must be independent.
func (l *lowerer) each(pos fault.Pos, s span, body func(i value)) {
	pass := func() { body(l.counter()) }
	switch {
	case s.passes == 0:
	case s.isShort():
		l.unroll(pos, s, entity{name: hiddenPrefix}, pass)
	default:
		l.plate(pos, s, entity{name: hiddenPrefix}, pass)
	}
}

// element returns a's element at a known index of the current frame or an ancestor.
func (l *lowerer) element(a value, i value) value { return a.array.at(l.lift(i)) }

// mostWork bounds the rules that an array's elements go through, and so the stack.
const mostWork = 64

// elementwise applies a rule for numbers to operands that may be arrays of one shape.
func (l *lowerer) elementwise(e *syntax.Expr, operands []value, rule func([]value) value) value {
	first := slices.IndexFunc(operands, func(v value) bool { return v.array != nil })
	if first < 0 {
		return rule(operands)
	}
	result := *operands[first].array
	for _, v := range operands {
		if v.array != nil {
			l.sameLength(e, operands[first], v, v.rank() == operands[first].rank())
			result.work, result.symmetric = max(result.work, v.array.work+1), result.symmetric && v.array.symmetric
		}
	}
	held := slices.Clone(operands)
	result.at = func(i value) value {
		elements := make([]value, len(held))
		for k, v := range held {
			if v.array == nil {
				elements[k] = l.lift(v)
			} else {
				elements[k] = v.array.at(i)
			}
		}
		return l.elementwise(e, elements, rule)
	}
	if result.work > mostWork {
		return l.keep(e, result.value())
	}
	return result.value()
}

// sameLength fails unless two arrays have one length in each row, and fit otherwise.
func (l *lowerer) sameLength(e *syntax.Expr, a, b value, fit bool) {
	l.compareLengths(a, b, fit, func(row int, a, b value) { l.mismatch(e, row, a, b) })
}

// compareLengths is sameLength with a way to fail, which is given the arrays as the row has them.
func (l *lowerer) compareLengths(a, b value, fit bool, fail func(row int, a, b value)) {
	m, n := l.lift(a.array.length).known, l.lift(b.array.length).known
	for row := range max(len(m), len(n)) {
		if !fit || proc.At(m, row) != proc.At(n, row) {
			fail(row, a.withLength(proc.At(m, row)), b.withLength(proc.At(n, row)))
		}
	}
}

func (v value) withLength(n float64) value {
	return array{shape: append([]int{int(n)}, v.array.shape[1:]...)}.value()
}

func (l *lowerer) mismatch(e *syntax.Expr, row int, a, b value) {
	l.fail(e.Pos, l.blame(e), row, "%.80s pairs %s with %s", e, a.describe(), b.describe())
}

// fixedLength returns the length of an array, which must be the same in every row.
func (l *lowerer) fixedLength(e *syntax.Expr, a value) int {
	lengths := l.lift(a.array.length).known
	if row := slices.IndexFunc(lengths, func(n float64) bool { return n != lengths[0] }); row >= 0 {
		l.fail(e.Pos, l.blame(e), row, "%.80s needs an array whose length is the same in every pass, but has %v and %v",
			e, lengths[0], lengths[row])
	}
	return int(lengths[0])
}

// parts returns each element of an array of fixed length.
func (l *lowerer) parts(e *syntax.Expr, a value) []value {
	n := l.fixedLength(e, a)
	l.spend(e.Pos, n, 0)
	parts := make([]value, n)
	for k := range parts {
		parts[k] = a.array.at(l.number(float64(k)))
	}
	return parts
}

// subscripts returns what some indices select of v.
func (l *lowerer) subscripts(e *syntax.Expr, v value, indices []*syntax.Expr) value {
	for _, index := range indices {
		if v.array == nil {
			l.fail(e.Pos, l.blame(e), 0, "%.80s has too many indices", e)
		}
		v = l.subscript(e, v, l.expr(index))
	}
	return v
}

// subscript returns a's element at any index, which it checks.
func (l *lowerer) subscript(e *syntax.Expr, a, i value) value {
	if i.known == nil {
		pick := func(args []value) value { return l.command(ir.Node{Op: ir.Pick, Pos: e.Pos}, args...) }
		return l.elementwise(e, append([]value{i}, l.parts(e, a)...), pick)
	}
	lengths := l.lift(a.array.length).known
	for row := range max(len(lengths), len(i.known)) {
		if x, n := proc.At(i.known, row), proc.At(lengths, row); x != math.Trunc(x) || x < 0 || x >= n {
			l.fail(e.Pos, l.blame(e), row, "%.80s has the index %v, which is out of range: the length is %v, and indices count from 0",
				e, x, n)
		}
	}
	return a.array.at(i)
}

// view returns the part of a named array that its first few indices select.
func (l *lowerer) view(e *syntax.Expr, named *entity, index []value) value {
	depth := len(index)
	if depth == len(named.shape) {
		return l.read(e, named, index, false)
	}
	held := slices.Clone(index)
	return array{
		shape: slices.Clone(named.shape[depth:]), length: l.lengthAt(e, named, index), symmetric: named.symmetric && depth == 0,
		at: func(i value) value { return l.view(e, named, append(l.liftAll(held), i)) },
	}.value()
}

func (l *lowerer) liftAll(values []value) []value {
	lifted := make([]value, len(values), len(values)+1)
	for k, v := range values {
		lifted[k] = l.lift(v)
	}
	return lifted
}

// list returns the array of some values of the current frame.
func (l *lowerer) list(e *syntax.Expr, items []value) value {
	if len(items) > 0 && items[0].rank() >= syntax.MaxRank {
		l.fail(e.Pos, fault.ErrModel, 0, "%.80s has more than %d dimensions", e, syntax.MaxRank)
	}
	shape := []int{len(items)}
	for k, item := range items {
		if item.rank() != items[0].rank() {
			l.mismatch(e, 0, items[0], item)
		}
		if item.array == nil {
			continue
		}
		if k == 0 {
			shape = append(shape, item.array.shape...)
		}
		for dimension, n := range item.array.shape {
			shape[1+dimension] = max(shape[1+dimension], n)
		}
	}
	return array{shape: shape, length: l.number(float64(len(items))), at: func(i value) value { return l.choose(e, i, items, 0) }}.value()
}

// choose returns, in each row, the item that a known index names. The first item
// has the index from.
func (l *lowerer) choose(e *syntax.Expr, i value, items []value, from int) value {
	if k := slices.Min(i.known); k == slices.Max(i.known) {
		return l.lift(items[int(k)-from])
	}
	if !slices.ContainsFunc(items, func(v value) bool { return len(v.known) != 1 || v.frame != l.root }) {
		chosen := l.column(e.Pos)
		for row, k := range i.known {
			chosen[row] = items[int(k)-from].known[0]
		}
		return l.constant(chosen)
	}
	half := len(items) / 2
	return l.branch(e, func(row int) bool { return int(i.known[row]) < from+half },
		func() value { return l.choose(e, l.lift(i), items[:half], from) },
		func() value { return l.choose(e, l.lift(i), items[half:], from+half) })
}

// comprehension lowers [term for i in range(from, to)].
func (l *lowerer) comprehension(e *syntax.Expr) value {
	s := l.span(e.Args[1], e.Args[2])
	from, length := l.constant(s.from), l.column(e.Pos)
	for row := range length {
		length[row] = max(proc.At(s.to, row)-proc.At(s.from, row), 0)
	}
	// The rule reads the names that are now in scope, so it is used at once.
	return l.keep(e, array{shape: []int{0}, length: l.levelled(length), work: 1, at: func(i value) (term value) {
		counter := entity{name: e.Name, value: l.apply(e, proc.Add, l.lift(from), i)}
		l.scoped(&counter, func() { term = l.eval(e.Args[0]) })
		return term
	}}.value())
}

// levelled is constant, but takes a column that has one value as that number.
func (l *lowerer) levelled(known []float64) value {
	if slices.Min(known) == slices.Max(known) {
		known = known[:1]
	}
	return l.constant(known)
}
