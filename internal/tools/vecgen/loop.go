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

// word loads an integer or pointer parameter.
func (g *gen) word(name string) reg.Register { return g.Load(g.Param(name), g.GP64()) }

// length loads the length of a slice parameter.
func (g *gen) length(name string) reg.Register { return g.Load(g.Param(name).Len(), g.GP64()) }

// scalar loads a floating-point parameter into every lane.
func (g *gen) scalar(name string) value { return g.broadcast(address(g.Param(name))) }

// result sets a floating-point result to the first lane of a.
func (g *gen) result(name string, a value) { g.storeFirst(address(g.Return(name)), a) }

// column returns a slice parameter that has an element for every step of the loop.
func (g *gen) column(name string) column { return column{base: g.Load(g.Param(name).Base(), g.GP64())} }

// operands returns slice parameters that have either n elements, n being a Go expression, or one.
// The Go wrapper checks that. A single element is spread over an aligned vector on the stack,
// so that one loop serves every mix of shapes.
func (g *gen) operands(n string, names ...string) []column {
	spare := g.AllocLocal((len(names) + 1) * g.isa.bytes)
	columns := make([]column, len(names))
	for k, name := range names {
		g.guards = append(g.guards, fmt.Sprintf("fits(%s, %s)\n", n, name))
		c, full := column{g.column(name).base, g.GP64()}, g.label("full")
		g.MOVQ(operand.U32(g.isa.bytes), c.stride)
		g.CMPQ(address(g.Param(name).Len()), operand.U8(1))
		g.JNE(full)
		element := g.broadcast(operand.Mem{Base: c.base})
		g.LEAQ(spare.Offset((k+1)*g.isa.bytes), c.base)
		g.ANDQ(operand.I8(-g.isa.bytes), c.base)
		g.emit("VMOVUPS", element[0], operand.Mem{Base: c.base})
		g.XORQ(c.stride, c.stride)
		g.Label(string(full))
		columns[k] = c
	}
	return columns
}

// A step is the run of vectors that one pass through a loop body handles.
type step struct {
	g            *gen
	index        reg.Register // of the pass's first element
	first, count int          // vectors
	// inside is nil except in the last, partial step, where it gives the lanes of vector k that exist.
	inside func(k int) reg.Register
}

// loop walks n elements. It emits body once for each group size, given in vectors and largest first,
// and once more at the last size, masked, for what remains. n is left as it is.
func (g *gen) loop(n reg.Register, groups []int, body func(s step)) {
	index, left := g.GP64(), g.GP64()
	g.XORQ(index, index)
	g.MOVQ(n, left)
	for _, count := range groups {
		elements := operand.U32(count * g.lanes())
		g.while(left, count*g.lanes(), func() {
			body(step{g: g, index: index, count: count})
			g.ADDQ(elements, index)
		})
	}
	done, count := g.label("done"), groups[len(groups)-1]
	g.TESTQ(left, left)
	g.JE(done)
	body(step{g: g, index: index, count: count, inside: g.tail(left, count)})
	g.Label(string(done))
}

// while repeats body, taking amount from left each time, for as long as left has that much.
func (g *gen) while(left reg.Register, amount int, body func()) {
	top, end := g.label("loop"), g.label("end")
	g.SUBQ(operand.U32(amount), left)
	g.JL(end)
	g.Label(string(top))
	body()
	g.SUBQ(operand.U32(amount), left)
	g.JGE(top)
	g.Label(string(end))
	g.ADDQ(operand.U32(amount), left)
}

// tail returns the masks that cover the first left elements of count vectors. It overwrites left.
func (g *gen) tail(left reg.Register, count int) func(k int) reg.Register {
	scratch := g.GP64()
	if g.isa == avx512 {
		g.MOVQ(operand.I32(-1), scratch)
		g.BZHIQ(left, scratch, scratch)
		masks := make(mask, count)
		for k := range masks {
			masks[k] = g.K()
			if k > 0 {
				g.SHRQ(operand.U8(g.lanes()), scratch)
			}
			g.KMOVQ(scratch, masks[k])
		}
		return func(k int) reg.Register { return masks[k] }
	}
	// A mask is a window on a run of ones followed by a run of zeros.
	words := count * g.isa.bytes / 8
	edge := g.pool.words(append(slices.Repeat([]uint64{1<<64 - 1}, words), make([]uint64, words)...)...)
	g.LEAQ(edge.Offset(8*words), scratch)
	g.NEGQ(left)
	g.LEAQ(operand.Mem{Base: scratch, Index: left, Scale: uint8(g.size)}, scratch)
	return func(k int) reg.Register {
		m := g.vector()
		g.emit("VMOVUPS", operand.Mem{Base: scratch, Disp: k * g.isa.bytes}, m)
		return m
	}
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
		from := s.address(c, k)
		if c.stride != nil {
			from = operand.Mem{Base: c.base}
		}
		switch {
		case s.inside == nil:
			g.emit("VMOVUPS", from, out)
		case g.isa == avx512:
			g.emit(g.typed("VMOVUP")+".Z", from, s.inside(s.first+k), out)
		default:
			g.emit(g.typed("VMASKMOVP"), from, s.inside(s.first+k), out)
		}
		if c.stride != nil {
			g.ADDQ(c.stride, c.base)
		}
	}, make(value, s.count))
}

// store writes the step's elements of c.
func (s step) store(c column, a value) {
	g := s.g
	for k := range s.count {
		switch {
		case s.inside == nil:
			g.emit("VMOVUPS", a.at(k), s.address(c, k))
		case g.isa == avx512:
			g.emit(g.typed("VMOVUP"), a.at(k), s.inside(s.first+k), s.address(c, k))
		default:
			g.emit(g.typed("VMASKMOVP"), a.at(k), s.inside(s.first+k), s.address(c, k))
		}
	}
}

// pad replaces the lanes of a that lie past the end with neutral, ready for a reduction.
func (s step) pad(a value, neutral float64) value {
	if s.inside == nil {
		return a
	}
	m := make(mask, s.count)
	for k := range m {
		m[k] = s.inside(s.first + k)
	}
	if neutral == 0 {
		return s.g.keep(m, a)
	}
	return s.g.choose(m, a, s.g.constant(neutral))
}

// unrolled returns the group sizes for a body that keeps about live registers busy for each vector.
func (g *gen) unrolled(live int) []int {
	count := 4
	for count > 1 && count*live > g.isa.registers-2 {
		count /= 2
	}
	return slices.Compact([]int{count, 1})
}
