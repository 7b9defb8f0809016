package main

import (
	"fmt"

	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// An isa is an instruction set.
type isa struct {
	name      string
	bytes     int // in a vector register
	registers int
}

var (
	avx2   = isa{"AVX2", 32, 16}
	avx512 = isa{"AVX512", 64, 32}
	neon   = isa{"NEON", 16, 32}
)

// A gen emits one function for one instruction set and one element size. On every architecture avo
// supplies the virtual registers, the addresses of parameters and the analysis of liveness.
type gen struct {
	machine
	ctx    *build.Context
	isa    isa
	size   int // bytes in an element
	pool   *pool
	labels int
	guards []string // Go statements that check lengths before the call
}

// A machine is what differs between architectures. A method that takes registers writes the last.
type machine interface {
	// These work on 64-bit words.
	loadWord(from operand.Mem, to reg.Register)
	loadInt32(from operand.Mem, to reg.Register)
	copyWord(from, to reg.Register)
	setWord(n int, to reg.Register)
	point(at operand.Mem, to reg.Register)
	addWord(by, to reg.Register)
	subWord(by, to reg.Register)
	addConstant(n int, to reg.Register)
	scaleWord(n int, from, to reg.Register)
	alignDown(bytes int, pointer reg.Register)
	prefetch(at operand.Mem)

	mark(at label)
	jump(to label)
	// jumpIf compares a register or a parameter with n.
	jumpIf(a operand.Op, c condition, n int, to label)
	// subtractAndJumpIf takes n from a, and compares what is left with 0.
	subtractAndJumpIf(n int, a reg.Register, c condition, to label)
	jumpIfAny(m mask, to label)
	finish()

	// These work on one vector.
	vector() reg.Register
	loadVector(from operand.Mem, to reg.Register)
	// loadAndAdvance reads at pointer, and then adds stride to it.
	loadAndAdvance(pointer, stride, to reg.Register)
	loadElement(from operand.Mem, toEveryLane reg.Register)
	storeVector(a reg.Register, to operand.Mem)
	storeElement(a reg.Register, to operand.Mem)
	copyVector(from, to reg.Register)
	clearVector(a reg.Register)
	// apply takes one or two arguments, and then the result.
	apply(op operation, registers ...reg.Register)
	applyImmediate(op operation, n uint8, a, to reg.Register)
	// swapHalves exchanges the halves of each run of so many bytes.
	swapHalves(bytes int, a reg.Register) reg.Register
	// loadHalves returns the registers that hold 16 bytes from each of two places.
	loadHalves(low, high operand.Mem) value
	// remainder describes the first left elements of count vectors. left is at least 1, and may be overwritten.
	remainder(left reg.Register, count int) remainder

	// mulAddTo returns a*b + c, and mulSubTo c - a*b, rounded once. They may overwrite a.
	mulAddTo(a, b, c value) value
	mulSubTo(a, b, c value) value
	// expendable returns a value equal to a that those two may overwrite, for a result of count registers.
	expendable(a value, count int) value
	neg(a value) value
	abs(a value) value
	// where compares a with b. AVX-512 has only seven mask registers, so use the result soon.
	where(a value, p predicate, b value) mask
	// choose returns x where m is set and y elsewhere.
	choose(m mask, x, y value) value
	// keep returns x where m is set and zero elsewhere.
	keep(m mask, x value) value
}

// A remainder is the vectors at the end of a column, of which only the first lanes exist.
type remainder interface {
	// load gives 0 in the lanes of vector k that do not exist. Neither it nor store touches their memory.
	load(k int, from operand.Mem, to reg.Register)
	store(k int, a reg.Register, to operand.Mem)
	// inside returns the mask of the lanes that exist.
	inside(k int) reg.Register
}

type label = operand.LabelRef

// A condition compares two signed words. Both assemblers spell it alike.
type condition string

const (
	isEqual     condition = "EQ"
	isNotEqual  condition = "NE"
	isLess      condition = "LT"
	isGreaterEq condition = "GE"
	isGreater   condition = "GT"
)

// lanes returns the number of elements in a vector.
func (g *gen) lanes() int { return g.isa.bytes / g.size }

// newWord returns a general-purpose register.
func (g *gen) newWord() reg.Register { return g.ctx.GP64() }

// label returns a label that is unique in the function.
func (g *gen) label(stem string) label {
	g.labels++
	return label(fmt.Sprint(stem, g.labels))
}
