package main

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/ir"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/pass"
	"github.com/mmcloughlin/avo/printer"
	"github.com/mmcloughlin/avo/reg"
)

// x86 is the machine for AVX2 and AVX-512.
type x86 struct {
	*build.Context
	g *gen
}

// The operations that only x86 has, and below them those that only AVX-512 has.
var (
	opAndNot    = operation{x86: "VANDNPS", lanes: bitwise}
	opMulHalves = operation{x86: "VPMULUDQ", lanes: bitwise}

	opRotateLeft = operation{x86: "VPROL", lanes: integers}
	opMulInt     = operation{x86: "VPMULL", lanes: integers}
	opScale      = operation{x86: "VSCALEFP", lanes: floats}
	opExponent   = operation{x86: "VGETEXPP", lanes: floats}
	opMantissa   = operation{x86: "VGETMANTP", lanes: floats}
)

// typed completes a mnemonic with D for float64 or S for float32.
func (x x86) typed(stem string) string {
	if x.g.size == 4 {
		return stem + "S"
	}
	return stem + "D"
}

func (x x86) mnemonic(op operation) string {
	switch {
	case op.lanes == floats:
		return x.typed(op.x86)
	case op.lanes == integers && x.g.size == 4:
		return op.x86 + "D"
	case op.lanes == integers:
		return op.x86 + "Q"
	}
	return op.x86
}

// emit emits an instruction that writes its last operand and reads the others.
func (x x86) emit(opcode string, ops ...operand.Op) { x.instruction(opcode, len(ops)-1, ops) }

// update emits an instruction that also reads its last operand.
func (x x86) update(opcode string, ops ...operand.Op) { x.instruction(opcode, len(ops), ops) }

func (x x86) instruction(opcode string, inputs int, ops []operand.Op) {
	x.Instruction(&ir.Instruction{
		Opcode:   opcode,
		Operands: ops,
		Inputs:   slices.Clone(ops[:inputs]),
		Outputs:  slices.Clone(ops[len(ops)-1:]),
	})
}

func (x x86) loadWord(from operand.Mem, to reg.Register)  { x.MOVQ(from, to) }
func (x x86) loadInt32(from operand.Mem, to reg.Register) { x.MOVLQSX(from, to) }
func (x x86) copyWord(from, to reg.Register)              { x.MOVQ(from, to) }
func (x x86) point(at operand.Mem, to reg.Register)       { x.LEAQ(at, to) }
func (x x86) addWord(by, to reg.Register)                 { x.ADDQ(by, to) }
func (x x86) subWord(by, to reg.Register)                 { x.SUBQ(by, to) }
func (x x86) scaleWord(n int, from, to reg.Register)      { x.IMUL3Q(operand.U8(n), from, to) }
func (x x86) alignDown(bytes int, pointer reg.Register)   { x.ANDQ(operand.I8(-bytes), pointer) }
func (x x86) prefetch(at operand.Mem)                     { x.PREFETCHT1(at) }

func (x x86) setWord(n int, to reg.Register) {
	if n == 0 {
		x.XORQ(to, to)
	} else {
		x.MOVQ(operand.I32(n), to)
	}
}

func (x x86) addConstant(n int, to reg.Register) {
	if n < 0 {
		x.SUBQ(operand.U32(-n), to)
	} else {
		x.ADDQ(operand.U32(n), to)
	}
}

func (x x86) mark(at label) { x.Label(string(at)) }
func (x x86) jump(to label) { x.JMP(to) }

func (x x86) branch(c condition, to label) {
	x.Instruction(&ir.Instruction{Opcode: "J" + string(c), Operands: []operand.Op{to}, IsBranch: true, IsConditional: true})
}

func (x x86) jumpIf(a operand.Op, c condition, n int, to label) {
	if n == 0 && operand.IsRegister(a) {
		x.TESTQ(a, a)
	} else {
		x.CMPQ(a, operand.U8(n))
	}
	x.branch(c, to)
}

func (x x86) subtractAndJumpIf(n int, a reg.Register, c condition, to label) {
	x.SUBQ(operand.U32(n), a)
	x.branch(c, to)
}

func (x x86) jumpIfAny(m mask, to label) {
	all := m[0]
	for _, next := range m[1:] {
		if x.g.isa == avx512 {
			joined := x.K()
			x.KORW(all, next, joined)
			all = joined
		} else {
			all = x.g.or(value{all}, value{next})[0]
		}
	}
	if x.g.isa == avx512 {
		x.KORTESTW(all, all)
	} else {
		x.VTESTPS(all, all)
	}
	x.branch(isNotEqual, to)
}

func (x x86) finish() {
	x.VZEROUPPER()
	x.RET()
}

func (x x86) vector() reg.Register {
	if x.g.isa == avx512 {
		return x.ZMM()
	}
	return x.YMM()
}

func (x x86) loadVector(from operand.Mem, to reg.Register)  { x.emit("VMOVUPS", from, to) }
func (x x86) loadElement(from operand.Mem, to reg.Register) { x.emit(x.typed("VBROADCASTS"), from, to) }
func (x x86) storeVector(a reg.Register, to operand.Mem)    { x.emit("VMOVUPS", a, to) }
func (x x86) copyVector(from, to reg.Register)              { x.emit("VMOVAPS", from, to) }
func (x x86) clearVector(a reg.Register)                    { x.instruction("VXORPS", 0, []operand.Op{a, a, a}) }

func (x x86) loadAndAdvance(pointer, stride, to reg.Register) {
	x.loadVector(operand.Mem{Base: pointer}, to)
	x.ADDQ(stride, pointer)
}

func (x x86) storeElement(a reg.Register, to operand.Mem) {
	x.emit(x.typed("VMOVS"), a.(reg.VecVirtual).AsX(), to)
}

func (x x86) apply(op operation, registers ...reg.Register) {
	var ops []operand.Op
	last := len(registers) - 1
	for _, r := range slices.Backward(registers[:last]) {
		ops = append(ops, r)
	}
	if op.accumulates() {
		x.update(x.mnemonic(op), append(ops, registers[last])...)
	} else {
		x.emit(x.mnemonic(op), append(ops, registers[last])...)
	}
}

func (x x86) applyImmediate(op operation, n uint8, a, to reg.Register) {
	x.emit(x.mnemonic(op), operand.U8(n), a, to)
}

func (x x86) swapHalves(bytes int, a reg.Register) reg.Register {
	const acrossPairs, withinPairs = 0x4e, 0xb1 // orders of four parts
	opcode, order := "VSHUFPS", acrossPairs
	switch {
	case bytes == 64:
		opcode = "VSHUFF64X2"
	case bytes == 32 && x.g.isa == avx512:
		opcode, order = "VSHUFF64X2", withinPairs
	case bytes == 32:
		opcode, order = "VPERM2F128", 1
	case bytes == 8:
		order = withinPairs
	}
	out := x.vector()
	x.emit(opcode, operand.U8(order), a, a, out)
	return out
}

func (x x86) loadHalves(low, high operand.Mem) value {
	y := x.YMM()
	x.emit("VBROADCASTF128", low, y)
	x.VINSERTF128(operand.U8(1), high, y, y)
	return value{y}
}

func (x x86) horner(stem string, a, b, c value) value {
	for k := range a {
		x.update(x.typed(stem), c.at(k), b.at(k), a[k])
	}
	return a
}

func (x x86) mulAddTo(a, b, c value) value        { return x.horner("VFMADD213P", a, b, c) }
func (x x86) mulSubTo(a, b, c value) value        { return x.horner("VFNMADD213P", a, b, c) }
func (x x86) expendable(a value, count int) value { return x.g.copies(a, count) }
func (x x86) neg(a value) value                   { return x.g.xor(a, x.g.signBit()) }
func (x x86) abs(a value) value                   { return x.g.binary(opAndNot, x.g.signBit(), a) }

func (x x86) where(a value, p predicate, b value) mask {
	m := make(mask, max(len(a), len(b)))
	for k := range m {
		m[k] = x.vector()
		if x.g.isa == avx512 {
			m[k] = x.K()
		}
		x.emit(x.typed("VCMPP"), operand.U8(p), b.at(k), a.at(k), m[k])
	}
	return m
}

func (x x86) choose(m mask, yes, no value) value {
	return x.g.each(func(k int, out reg.Register) {
		if x.g.isa == avx512 {
			x.emit(x.typed("VBLENDMP"), yes.at(k), no.at(k), value(m).at(k), out)
		} else {
			x.emit(x.typed("VBLENDVP"), value(m).at(k), yes.at(k), no.at(k), out)
		}
	}, value(m), yes, no)
}

func (x x86) keep(m mask, a value) value {
	if x.g.isa != avx512 {
		return x.g.and(value(m), a)
	}
	return x.g.each(func(k int, out reg.Register) {
		x.emit(x.typed("VMOVAP")+".Z", a.at(k), value(m).at(k), out)
	}, value(m), a)
}

// lookUp replaces each lane of a by the one of 16 words that its low bits pick. It needs AVX-512.
func (x x86) lookUp(table operand.Mem, a value) {
	low := x.g.vectors(table, 1)[0]
	for _, r := range a {
		x.update("VPERMI2PD", table.Offset(64), low, r)
	}
}

// masked is a remainder that is moved under masks.
type masked struct {
	x86
	loads, stores string
	mask          func(k int) reg.Register
}

func (m masked) load(k int, from operand.Mem, to reg.Register) { m.emit(m.loads, from, m.mask(k), to) }
func (m masked) store(k int, a reg.Register, to operand.Mem)   { m.emit(m.stores, a, m.mask(k), to) }
func (m masked) inside(k int) reg.Register                     { return m.mask(k) }

func (x x86) remainder(left reg.Register, count int) remainder {
	g, scratch := x.g, x.GP64()
	if g.isa == avx2 {
		x.LEAQ(g.edge(count), scratch)
		x.NEGQ(left)
		x.LEAQ(operand.Mem{Base: scratch, Index: left, Scale: uint8(g.size)}, scratch)
		return masked{x, x.typed("VMASKMOVP"), x.typed("VMASKMOVP"), func(k int) reg.Register {
			return g.vectors(operand.Mem{Base: scratch, Disp: k * g.isa.bytes}, 1)[0]
		}}
	}
	x.MOVQ(operand.I32(-1), scratch)
	x.BZHIQ(left, scratch, scratch)
	masks := make(mask, count)
	for k := range masks {
		masks[k] = x.K()
		if k > 0 {
			x.SHRQ(operand.U8(g.lanes()), scratch)
		}
		x.KMOVQ(scratch, masks[k])
	}
	return masked{x, x.typed("VMOVUP") + ".Z", x.typed("VMOVUP"), func(k int) reg.Register { return masks[k] }}
}

// x86File collects the functions of one assembly file.
type x86File struct{}

func (x86File) machine(g *gen) machine { return x86{g.ctx, g} }

func (x86File) assemble(file *ir.File) ([]byte, error) {
	for _, fn := range file.Functions() { // one at a time, so that an error names its function
		single := &ir.File{Sections: []ir.Section{fn}}
		if err := pass.Concat(pass.Compile, pass.FunctionPass(checkAVX2)).Execute(single); err != nil {
			return nil, fmt.Errorf("%s: %w", fn.Name, err)
		}
	}
	return printer.NewGoAsm(printer.Config{Name: "vecgen"}).Print(file)
}

var avx512Register = regexp.MustCompile(`^([XY](1[6-9]|[23]\d)|[ZK]\d+)$`)

// checkAVX2 rejects an AVX2 function that needs more than 16 vector registers. The allocator would
// hand out Y16 and up, which works on a processor with AVX-512 and crashes on one without.
func checkAVX2(fn *ir.Function) error {
	if !strings.HasSuffix(fn.Name, avx2.name) {
		return nil
	}
	for _, instruction := range fn.Instructions() {
		for _, r := range instruction.Registers() {
			if avx512Register.MatchString(r.Asm()) {
				return fmt.Errorf("uses %s, which AVX2 lacks", r.Asm())
			}
		}
	}
	return nil
}
