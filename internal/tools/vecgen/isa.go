package main

import (
	"fmt"
	"slices"

	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/ir"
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
)

// A gen emits one function for one instruction set and one element size.
type gen struct {
	*build.Context
	isa    isa
	size   int // bytes in an element
	pool   *pool
	labels int
	guards []string // Go statements that check lengths before the call
}

// A value is a group of vector registers. An operation emits one instruction for each, so that
// independent chains interleave and hide latency. A group of one pairs with every member of a larger one.
// Operations return new registers unless their name ends in "To".
type value []reg.Register

// A mask is the result of comparing values: opmask registers on AVX-512 and vectors on AVX2.
type mask []reg.Register

// A predicate is the immediate of a vector comparison. Only notEqual and notLess hold for NaN.
type predicate uint8

const (
	equal     predicate = 0x00
	notEqual  predicate = 0x04
	less      predicate = 0x11
	notLess   predicate = 0x15
	greaterEq predicate = 0x1d
	greater   predicate = 0x1e
)

func (v value) at(k int) reg.Register { return v[k%len(v)] }

// lanes returns the number of elements in a vector.
func (g *gen) lanes() int { return g.isa.bytes / g.size }

// typed completes a mnemonic with D for float64 or S for float32.
func (g *gen) typed(stem string) string {
	if g.size == 4 {
		return stem + "S"
	}
	return stem + "D"
}

// integer completes a mnemonic with Q or D, for integers as wide as an element.
func (g *gen) integer(stem string) string {
	if g.size == 4 {
		return stem + "D"
	}
	return stem + "Q"
}

func (g *gen) vector() reg.VecVirtual {
	if g.isa == avx512 {
		return g.ZMM()
	}
	return g.YMM()
}

// label returns a label that is unique in the function.
func (g *gen) label(stem string) operand.LabelRef {
	g.labels++
	return operand.LabelRef(fmt.Sprint(stem, g.labels))
}

// emit emits an instruction that writes its last operand and reads the others.
func (g *gen) emit(opcode string, ops ...operand.Op) { g.instruction(opcode, len(ops)-1, ops) }

// update emits an instruction that also reads its last operand.
func (g *gen) update(opcode string, ops ...operand.Op) { g.instruction(opcode, len(ops), ops) }

func (g *gen) instruction(opcode string, inputs int, ops []operand.Op) {
	g.Instruction(&ir.Instruction{
		Opcode:   opcode,
		Operands: ops,
		Inputs:   slices.Clone(ops[:inputs]),
		Outputs:  slices.Clone(ops[len(ops)-1:]),
	})
}

// each builds a value as large as the largest argument, one new register at a time.
func (g *gen) each(fill func(k int, out reg.Register), args ...value) value {
	var result value
	for _, arg := range args {
		for k := len(result); k < len(arg); k++ {
			result = append(result, g.vector())
			fill(k, result[k])
		}
	}
	return result
}

func (g *gen) unary(opcode string, a value) value {
	return g.each(func(k int, out reg.Register) { g.emit(opcode, a[k], out) }, a)
}

func (g *gen) immediate(opcode string, imm uint8, a value) value {
	return g.each(func(k int, out reg.Register) { g.emit(opcode, operand.U8(imm), a[k], out) }, a)
}

func (g *gen) binary(opcode string, a, b value) value {
	return g.each(func(k int, out reg.Register) { g.emit(opcode, b.at(k), a.at(k), out) }, a, b)
}

// broadcast loads one element into every lane.
func (g *gen) broadcast(from operand.Mem) value {
	out := g.vector()
	g.emit(g.typed("VBROADCASTS"), from, out)
	return value{out}
}

// zeros returns a group of cleared registers.
func (g *gen) zeros(count int) value {
	return g.each(func(_ int, out reg.Register) {
		g.instruction("VXORPS", 0, []operand.Op{out, out, out})
	}, make(value, count))
}

// copies returns count registers that repeat a.
func (g *gen) copies(a value, count int) value {
	return g.each(func(k int, out reg.Register) { g.emit("VMOVAPS", a.at(k), out) }, make(value, count))
}

func (g *gen) add(a, b value) value { return g.binary(g.typed("VADDP"), a, b) }
func (g *gen) sub(a, b value) value { return g.binary(g.typed("VSUBP"), a, b) }
func (g *gen) mul(a, b value) value { return g.binary(g.typed("VMULP"), a, b) }
func (g *gen) div(a, b value) value { return g.binary(g.typed("VDIVP"), a, b) }
func (g *gen) sqrt(a value) value   { return g.unary(g.typed("VSQRTP"), a) }

// min and max give b if either argument is NaN, so a clamp that keeps NaN has its limit first.
func (g *gen) min(a, b value) value { return g.binary(g.typed("VMINP"), a, b) }
func (g *gen) max(a, b value) value { return g.binary(g.typed("VMAXP"), a, b) }

func (g *gen) and(a, b value) value { return g.binary("VANDPS", a, b) }
func (g *gen) or(a, b value) value  { return g.binary("VORPS", a, b) }
func (g *gen) xor(a, b value) value { return g.binary("VXORPS", a, b) }

func (g *gen) addInt(a, b value) value           { return g.binary(g.integer("VPADD"), a, b) }
func (g *gen) shiftLeft(a value, n uint8) value  { return g.immediate(g.integer("VPSLL"), n, a) }
func (g *gen) shiftRight(a value, n uint8) value { return g.immediate(g.integer("VPSRL"), n, a) }

func (g *gen) rotateLeft(a value, n uint8) value {
	if g.isa == avx512 {
		return g.immediate(g.integer("VPROL"), n, a)
	}
	return g.or(g.shiftLeft(a, n), g.shiftRight(a, uint8(8*g.size)-n))
}

func (g *gen) signBit() value       { return g.bits(1 << (8*g.size - 1)) }
func (g *gen) sign(a value) value   { return g.and(a, g.signBit()) }
func (g *gen) neg(a value) value    { return g.xor(a, g.signBit()) }
func (g *gen) abs(a value) value    { return g.binary("VANDNPS", g.signBit(), a) }
func (g *gen) negAbs(a value) value { return g.or(a, g.signBit()) }

// fuseTo emits a three-operand multiply-add that overwrites acc.
func (g *gen) fuseTo(stem string, acc, a, b value) value {
	for k := range max(len(a), len(b)) {
		g.update(g.typed(stem), b.at(k), a.at(k), acc.at(k))
	}
	return acc
}

// addProductTo adds a*b to acc. A smaller acc takes several terms a register; a larger one has some left alone.
func (g *gen) addProductTo(acc, a, b value) value { return g.fuseTo("VFMADD231P", acc, a, b) }

// subProductTo subtracts a*b from acc.
func (g *gen) subProductTo(acc, a, b value) value { return g.fuseTo("VFNMADD231P", acc, a, b) }

// mulAddTo sets acc to acc*a + b.
func (g *gen) mulAddTo(acc, a, b value) value {
	for k := range acc {
		g.update(g.typed("VFMADD213P"), b.at(k), a.at(k), acc[k])
	}
	return acc
}

// mulAdd returns a*b + c, rounded once.
func (g *gen) mulAdd(a, b, c value) value {
	return g.mulAddTo(g.copies(a, max(len(a), len(b), len(c))), b, c)
}

// combineTo folds a into acc with a two-operand instruction, pairing registers as addProductTo does.
func (g *gen) combineTo(stem string, acc, a value) {
	for k := range a {
		g.emit(g.typed(stem), a[k], acc.at(k), acc.at(k))
	}
}

func (g *gen) addTo(acc, a value) { g.combineTo("VADDP", acc, a) }
func (g *gen) mulTo(acc, a value) { g.combineTo("VMULP", acc, a) }

// copyTo overwrites the first registers of acc with a.
func (g *gen) copyTo(acc, a value) {
	for k := range a {
		g.emit("VMOVAPS", a[k], acc[k])
	}
}

// polynomial evaluates c[0] + c[1]x + c[2]x² + ... by Horner's rule.
func (g *gen) polynomial(x value, c ...float64) value {
	acc := g.constant(c[len(c)-1])
	acc = append(acc, g.copies(acc, len(x)-1)...)
	for _, coefficient := range slices.Backward(c[:len(c)-1]) {
		g.mulAddTo(acc, x, g.constant(coefficient))
	}
	return acc
}

// where compares a with b. AVX-512 has only seven mask registers, so use the result soon.
func (g *gen) where(a value, p predicate, b value) mask {
	m := make(mask, max(len(a), len(b)))
	for k := range m {
		m[k] = g.vector()
		if g.isa == avx512 {
			m[k] = g.K()
		}
		g.emit(g.typed("VCMPP"), operand.U8(p), b.at(k), a.at(k), m[k])
	}
	return m
}

// choose returns x where m is set and y elsewhere.
func (g *gen) choose(m mask, x, y value) value {
	return g.each(func(k int, out reg.Register) {
		if g.isa == avx512 {
			g.emit(g.typed("VBLENDMP"), x.at(k), y.at(k), value(m).at(k), out)
		} else {
			g.emit(g.typed("VBLENDVP"), value(m).at(k), x.at(k), y.at(k), out)
		}
	}, value(m), x, y)
}

// keep returns x where m is set and zero elsewhere.
func (g *gen) keep(m mask, x value) value {
	if g.isa != avx512 {
		return g.and(value(m), x)
	}
	return g.each(func(k int, out reg.Register) {
		g.emit(g.typed("VMOVAP")+".Z", x.at(k), value(m).at(k), out)
	}, value(m), x)
}

// reduce combines all lanes of a group with op, and returns the result in every lane of one register.
func (g *gen) reduce(op func(a, b value) value, a value) value {
	for len(a) > 1 {
		half := len(a) / 2
		a = append(op(a[:half], a[half:2*half]), a[2*half:]...)
	}
	swap := func(opcode string, imm uint8) {
		out := g.vector()
		g.emit(opcode, operand.U8(imm), a[0], a[0], out)
		a = op(a, value{out})
	}
	if g.isa == avx512 {
		swap("VSHUFF64X2", 0x4e)
		swap("VSHUFF64X2", 0xb1)
	} else {
		swap("VPERM2F128", 0x01)
	}
	swap("VSHUFPS", 0x4e)
	if g.size == 4 {
		swap("VSHUFPS", 0xb1)
	}
	return a
}

// storeFirst stores the first lane of a.
func (g *gen) storeFirst(to operand.Mem, a value) {
	g.emit(g.typed("VMOVS"), a[0].(reg.VecVirtual).AsX(), to)
}
