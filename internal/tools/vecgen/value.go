package main

import (
	"slices"

	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// A value is a group of vector registers. An operation emits one instruction for each, so that
// independent chains interleave and hide latency. A group of one pairs with every member of a larger one.
// Operations return new registers unless their name ends in "To".
type value []reg.Register

// A mask is the result of comparing values: opmask registers on AVX-512, and elsewhere vectors.
type mask []reg.Register

// A predicate is a comparison of lanes, as x86 numbers it. Only those that begin with "not" hold for NaN.
type predicate uint8

const (
	equal     predicate = 0x00
	notEqual  predicate = 0x04
	less      predicate = 0x11
	notLess   predicate = 0x15
	notAtMost predicate = 0x16
	greaterEq predicate = 0x1d
	greater   predicate = 0x1e
)

func (v value) at(k int) reg.Register { return v[k%len(v)] }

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

func (g *gen) unary(op operation, a value) value {
	return g.each(func(k int, out reg.Register) { g.apply(op, a[k], out) }, a)
}

func (g *gen) binary(op operation, a, b value) value {
	return g.each(func(k int, out reg.Register) { g.apply(op, a.at(k), b.at(k), out) }, a, b)
}

func (g *gen) withImmediate(op operation, a value, n uint8) value {
	return g.each(func(k int, out reg.Register) { g.applyImmediate(op, n, a[k], out) }, a)
}

// broadcast loads one element into every lane.
func (g *gen) broadcast(from operand.Mem) value {
	out := g.vector()
	g.loadElement(from, out)
	return value{out}
}

// vectors loads count vectors that lie end to end.
func (g *gen) vectors(from operand.Mem, count int) value {
	return g.each(func(k int, out reg.Register) { g.loadVector(from.Offset(k*g.isa.bytes), out) }, make(value, count))
}

// zeros returns a group of cleared registers.
func (g *gen) zeros(count int) value {
	return g.each(func(_ int, out reg.Register) { g.clearVector(out) }, make(value, count))
}

// copies returns count registers that repeat a.
func (g *gen) copies(a value, count int) value {
	return g.each(func(k int, out reg.Register) { g.copyVector(a.at(k), out) }, make(value, count))
}

func (g *gen) add(a, b value) value { return g.binary(opAdd, a, b) }
func (g *gen) sub(a, b value) value { return g.binary(opSub, a, b) }
func (g *gen) mul(a, b value) value { return g.binary(opMul, a, b) }
func (g *gen) div(a, b value) value { return g.binary(opDiv, a, b) }
func (g *gen) sqrt(a value) value   { return g.unary(opSqrt, a) }

// min and max are NaN if b is, so a clamp that keeps NaN has its limit first. If only a is NaN,
// x86 gives b and Arm gives NaN.
func (g *gen) min(a, b value) value { return g.binary(opMin, a, b) }
func (g *gen) max(a, b value) value { return g.binary(opMax, a, b) }

// maxNumber gives b if only a is NaN.
func (g *gen) maxNumber(a, b value) value { return g.binary(opMaxNumber, a, b) }

func (g *gen) and(a, b value) value { return g.binary(opAnd, a, b) }
func (g *gen) or(a, b value) value  { return g.binary(opOr, a, b) }
func (g *gen) xor(a, b value) value { return g.binary(opXor, a, b) }

func (g *gen) addInt(a, b value) value           { return g.binary(opAddInt, a, b) }
func (g *gen) shiftLeft(a value, n uint8) value  { return g.withImmediate(opShiftLeft, a, n) }
func (g *gen) shiftRight(a value, n uint8) value { return g.withImmediate(opShiftRight, a, n) }

func (g *gen) rotateLeft(a value, n uint8) value {
	if g.isa == avx512 {
		return g.withImmediate(opRotateLeft, a, n)
	}
	return g.or(g.shiftLeft(a, n), g.shiftRight(a, uint8(8*g.size)-n))
}

func (g *gen) signBit() value       { return g.bits(1 << (8*g.size - 1)) }
func (g *gen) sign(a value) value   { return g.and(a, g.signBit()) }
func (g *gen) negAbs(a value) value { return g.or(a, g.signBit()) }

func (g *gen) accumulate(op operation, acc, a, b value) value {
	for k := range max(len(a), len(b)) {
		g.apply(op, a.at(k), b.at(k), acc.at(k))
	}
	return acc
}

// addProductTo adds a*b to acc. A smaller acc takes several terms a register; a larger one has some left alone.
func (g *gen) addProductTo(acc, a, b value) value { return g.accumulate(opAddProduct, acc, a, b) }

// subProductTo subtracts a*b from acc.
func (g *gen) subProductTo(acc, a, b value) value { return g.accumulate(opSubProduct, acc, a, b) }

// mulAdd returns a*b + c, rounded once.
func (g *gen) mulAdd(a, b, c value) value {
	return g.mulAddTo(g.expendable(a, max(len(a), len(b), len(c))), b, c)
}

// combineTo folds a into acc, pairing registers as addProductTo does.
func (g *gen) combineTo(op operation, acc, a value) {
	for k := range a {
		g.apply(op, acc.at(k), a[k], acc.at(k))
	}
}

func (g *gen) addTo(acc, a value) { g.combineTo(opAdd, acc, a) }
func (g *gen) mulTo(acc, a value) { g.combineTo(opMul, acc, a) }

// copyTo overwrites the first registers of acc with a.
func (g *gen) copyTo(acc, a value) {
	for k := range a {
		g.copyVector(a[k], acc[k])
	}
}

// polynomial evaluates c[0] + c[1]x + c[2]x² + ... by Horner's rule.
func (g *gen) polynomial(x value, c ...float64) value {
	acc := g.constant(c[len(c)-1])
	acc = append(acc, g.expendable(acc, len(x)-1)...)
	for _, coefficient := range slices.Backward(c[:len(c)-1]) {
		acc = g.mulAddTo(acc, x, g.constant(coefficient))
	}
	return acc
}

// polynomialByHalves sums the even and the odd terms apart, which halves the chain of dependent instructions.
func (g *gen) polynomialByHalves(x value, c ...float64) value {
	var halves [2][]float64
	for k, coefficient := range c {
		halves[k%2] = append(halves[k%2], coefficient)
	}
	square := g.mul(x, x)
	return g.mulAddTo(g.polynomial(square, halves[1]...), x, g.polynomial(square, halves[0]...))
}

// reduce combines all lanes of a group with op, and returns the result in every lane of one register.
func (g *gen) reduce(op func(a, b value) value, a value) value {
	for len(a) > 1 {
		half := len(a) / 2
		a = append(op(a[:half], a[half:2*half]), a[2*half:]...)
	}
	for bytes := g.isa.bytes; bytes > g.size; bytes /= 2 {
		a = op(a, value{g.swapHalves(bytes, a[0])})
	}
	return a
}
