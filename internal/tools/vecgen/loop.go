package main

import (
	"fmt"
	"log"
	"slices"

	"github.com/mmcloughlin/avo/gotypes"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// A column is a run of elements that a loop walks.
type column struct {
	base reg.Register
	// stride is nil except for an operand that may be broadcast. It is then the bytes from one vector to
	// the next, 0 for a broadcast, and base moves with each load: load it once in each step.
	stride reg.Register
}

// address returns where a parameter or result lies.
func address(c gotypes.Component) operand.Mem {
	basic, err := c.Resolve()
	if err != nil {
		log.Fatal(err)
	}
	return basic.Addr
}

// wordAt loads an integer or a pointer.
func (g *gen) wordAt(from operand.Mem) reg.Register {
	word := g.newWord()
	g.loadWord(from, word)
	return word
}

// word loads an integer or pointer parameter.
func (g *gen) word(name string) reg.Register { return g.wordAt(address(g.ctx.Param(name))) }

// length loads the length of a slice parameter.
func (g *gen) length(name string) reg.Register { return g.wordAt(address(g.ctx.Param(name).Len())) }

// scalar loads a floating-point parameter into every lane.
func (g *gen) scalar(name string) value { return g.broadcast(address(g.ctx.Param(name))) }

// result sets a floating-point result to the first lane of a.
func (g *gen) result(name string, a value) { g.storeElement(a[0], address(g.ctx.Return(name))) }

// column returns a slice parameter that has an element for every step of the loop.
func (g *gen) column(name string) column {
	return column{base: g.wordAt(address(g.ctx.Param(name).Base()))}
}

// operands returns slice parameters that have either n elements, n being a Go expression, or one.
// The Go wrapper checks that. A single element is spread over an aligned vector on the stack,
// so that one loop serves every mix of shapes.
func (g *gen) operands(n string, names ...string) []column {
	spare := g.ctx.AllocLocal((len(names) + 1) * g.isa.bytes)
	columns := make([]column, len(names))
	for k, name := range names {
		g.guards = append(g.guards, fmt.Sprintf("fits(%s, %s)\n", n, name))
		c, full := column{g.column(name).base, g.newWord()}, g.label("full")
		g.setWord(g.isa.bytes, c.stride)
		g.jumpIf(address(g.ctx.Param(name).Len()), isNotEqual, 1, full)
		element := g.broadcast(operand.Mem{Base: c.base})
		g.point(spare.Offset((k+1)*g.isa.bytes), c.base)
		g.alignDown(g.isa.bytes, c.base)
		g.storeVector(element[0], operand.Mem{Base: c.base})
		g.setWord(0, c.stride)
		g.mark(full)
		columns[k] = c
	}
	return columns
}

// A step is the run of vectors that one pass through a loop body handles.
type step struct {
	g            *gen
	index        reg.Register // of the pass's first element
	first, count int          // vectors
	// partial is nil except in the last step. It begins after so many whole vectors.
	partial remainder
	whole   int
}

// loop walks n elements. It emits body once for each group size, given in vectors and largest first,
// and once more at the last size, for what remains. n is left as it is.
func (g *gen) loop(n reg.Register, groups []int, body func(s step)) {
	index, left := g.newWord(), g.newWord()
	g.setWord(0, index)
	g.copyWord(n, left)
	for _, count := range groups {
		g.while(left, count*g.lanes(), func() {
			body(step{g: g, index: index, count: count})
			g.addConstant(count*g.lanes(), index)
		})
	}
	done, count := g.label("done"), groups[len(groups)-1]
	g.jumpIf(left, isEqual, 0, done)
	body(step{g: g, index: index, count: count, partial: g.remainder(left, count)})
	g.mark(done)
}

// while repeats body, taking amount from left each time, for as long as left has that much.
func (g *gen) while(left reg.Register, amount int, body func()) {
	top, end := g.label("loop"), g.label("end")
	g.subtractAndJumpIf(amount, left, isLess, end)
	g.mark(top)
	body()
	g.subtractAndJumpIf(amount, left, isGreaterEq, top)
	g.mark(end)
	g.addConstant(amount, left)
}

// edge returns the place where count vectors of ones meet as many of zeros. The masks of a remainder are a
// window on them.
func (g *gen) edge(count int) operand.Mem {
	words := count * g.isa.bytes / 8
	return g.pool.words(append(slices.Repeat([]uint64{1<<64 - 1}, words), make([]uint64, words)...)...).Offset(8 * words)
}

// part returns the step's k-th vector as a step of its own.
func (s step) part(k int) step {
	s.first, s.count = s.first+k, 1
	return s
}

func (s step) address(c column, k int) operand.Mem {
	return operand.Mem{Base: c.base, Index: s.index, Scale: uint8(s.g.size), Disp: (s.first + k) * s.g.isa.bytes}
}

// load reads the step's elements of c. Lanes past the end are zero.
func (s step) load(c column) value {
	g := s.g
	return g.each(func(k int, out reg.Register) {
		switch {
		case s.partial == nil && c.stride == nil:
			g.loadVector(s.address(c, k), out)
		case s.partial == nil:
			g.loadAndAdvance(c.base, c.stride, out)
		case c.stride == nil:
			s.partial.load(s.first+k-s.whole, s.address(c, k), out)
		default:
			s.partial.load(s.first+k-s.whole, operand.Mem{Base: c.base}, out)
			g.addWord(c.stride, c.base)
		}
	}, make(value, s.count))
}

// store writes the step's elements of c.
func (s step) store(c column, a value) {
	for k := range s.count {
		if s.partial == nil {
			s.g.storeVector(a.at(k), s.address(c, k))
		} else {
			s.partial.store(s.first+k-s.whole, a.at(k), s.address(c, k))
		}
	}
}

// pad replaces the lanes of a that lie past the end with neutral, ready for a reduction.
func (s step) pad(a value, neutral float64) value {
	if s.partial == nil {
		return a
	}
	m := make(mask, s.count)
	for k := range m {
		m[k] = s.partial.inside(s.first + k - s.whole)
	}
	if neutral == 0 {
		return s.g.keep(m, a)
	}
	return s.g.choose(m, a, s.g.constant(neutral))
}

// unrolled returns the group sizes for a body that keeps about live registers busy for each vector.
func (g *gen) unrolled(live int) []int {
	return slices.Compact([]int{min(4, (g.isa.registers-1)/live), 1})
}
