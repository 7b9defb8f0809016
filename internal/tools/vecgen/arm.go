package main

import (
	"fmt"
	"maps"
	"math/bits"

	"github.com/mmcloughlin/avo/ir"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// arm is the machine for NEON. avo knows only x86, so an instruction's Opcode is a format with a %d for the
// number of each operand's register, and armFile assigns those.
type arm struct {
	g    *gen
	file *armFile
	// constants holds the address of the pool.
	constants reg.Register
	// sums holds the registers that have a base plus a scaled index, which no vector load takes with an offset.
	sums map[operand.Mem]reg.Register
	// inverted marks the masks that are clear where their comparison holds.
	inverted map[reg.Register]bool
}

// The operations that only Arm has.
var (
	opNeg       = operation{arm: "fneg", encoding: 0x6ea0f800, lanes: floats}
	opAbs       = operation{arm: "fabs", encoding: 0x4ea0f800, lanes: floats}
	opEqual     = operation{arm: "fcmeq", encoding: 0x4e20e400, lanes: floats}
	opGreaterEq = operation{arm: "fcmge", encoding: 0x6e20e400, lanes: floats}
	opGreater   = operation{arm: "fcmgt", encoding: 0x6ea0e400, lanes: floats}
	opClear     = operation{arm: "bic", encoding: 0x4e601c00, lanes: bitwise}
	opSelect    = operation{arm: "bsl", encoding: 0x6e601c00, lanes: bitwise}
	opNot       = operation{arm: "mvn", encoding: 0x6e205800, lanes: bitwise}
)

const copyFormat = "VMOV V%d.B16, V%d.B16"

func newArm(g *gen, file *armFile) *arm {
	a := &arm{g: g, file: file, constants: g.newWord(), sums: map[operand.Mem]reg.Register{}, inverted: map[reg.Register]bool{}}
	a.write("MOVD $"+g.pool.base.Asm()+", R%d", a.constants)
	return a
}

// put emits an instruction that reads its first operands, and writes its last.
func (a *arm) put(format string, reads, writes int, registers []reg.Register) *ir.Instruction {
	i := &ir.Instruction{Opcode: format}
	for _, r := range registers {
		i.Operands = append(i.Operands, r)
	}
	i.Inputs, i.Outputs = i.Operands[:reads], i.Operands[len(registers)-writes:]
	for _, r := range i.OutputRegisters() {
		maps.DeleteFunc(a.sums, func(m operand.Mem, _ reg.Register) bool { return m.Base == r || m.Index == r })
	}
	a.g.ctx.Instruction(i)
	return i
}

// read emits an instruction that writes no register, write one that writes the last and reads the others, and
// update one that also reads the last.
func (a *arm) read(format string, r ...reg.Register) *ir.Instruction {
	return a.put(format, len(r), 0, r)
}
func (a *arm) write(format string, r ...reg.Register) *ir.Instruction {
	return a.put(format, len(r)-1, 1, r)
}
func (a *arm) update(format string, r ...reg.Register) *ir.Instruction {
	return a.put(format, len(r), 1, r)
}

// immediate returns a format that begins with an opcode and a number.
func immediate(opcode string, n int, rest string) string {
	return fmt.Sprintf("%s $%d, %s", opcode, n, rest)
}

// byElement returns what stands for float32 or for float64.
func (a *arm) byElement(single, double string) string {
	if a.g.size == 4 {
		return single
	}
	return double
}

// resolve returns an address other than a parameter's as a register and an offset.
func (a *arm) resolve(m operand.Mem) (base reg.Register, offset int) {
	switch {
	case m.Base == reg.StaticBase:
		return a.constants, m.Disp
	case m.Base == reg.StackPointer:
		const linkRegister = 8 // bytes below the locals
		base = a.g.newWord()
		a.write(immediate("ADD", linkRegister+m.Disp, "RSP, R%d"), base)
		return base, 0
	case m.Index == nil:
		return m.Base, m.Disp
	}
	key := m.Offset(-m.Disp)
	if a.sums[key] == nil {
		sum := a.g.newWord()
		a.write(fmt.Sprintf("ADD R%%d<<%d, R%%d, R%%d", bits.TrailingZeros8(m.Scale)), m.Index, m.Base, sum)
		a.sums[key] = sum
	}
	return a.sums[key], m.Disp
}

// load emits a move from memory to a register of the class R or F.
func (a *arm) load(opcode string, from operand.Mem, class string, to reg.Register) {
	if from.Base == reg.FramePointer {
		a.write(fmt.Sprintf("%s %s, %s%%d", opcode, from.Asm(), class), to)
		return
	}
	base, offset := a.resolve(from)
	a.write(fmt.Sprintf("%s %d(R%%d), %s%%d", opcode, offset, class), base, to)
}

func (a *arm) store(opcode string, vector reg.Register, to operand.Mem) {
	if to.Base == reg.FramePointer {
		a.read(opcode+" F%d, "+to.Asm(), vector)
		return
	}
	base, offset := a.resolve(to)
	a.read(fmt.Sprintf("%s F%%d, %d(R%%d)", opcode, offset), vector, base)
}

func (a *arm) loadWord(from operand.Mem, to reg.Register)  { a.load("MOVD", from, "R", to) }
func (a *arm) loadInt32(from operand.Mem, to reg.Register) { a.load("MOVW", from, "R", to) }
func (a *arm) copyWord(from, to reg.Register)              { a.write("MOVD R%d, R%d", from, to) }
func (a *arm) setWord(n int, to reg.Register)              { a.write(immediate("MOVD", n, "R%d"), to) }
func (a *arm) addWord(by, to reg.Register)                 { a.update("ADD R%d, R%d", by, to) }
func (a *arm) subWord(by, to reg.Register)                 { a.update("SUB R%d, R%d", by, to) }
func (a *arm) addConstant(n int, to reg.Register)          { a.update(immediate("ADD", n, "R%d"), to) }
func (a *arm) alignDown(bytes int, pointer reg.Register) {
	a.update(immediate("AND", -bytes, "R%d"), pointer)
}

func (a *arm) point(at operand.Mem, to reg.Register) {
	base, offset := a.resolve(at)
	a.write(immediate("ADD", offset, "R%d, R%d"), base, to)
}

func (a *arm) scaleWord(n int, from, to reg.Register) {
	if bits.OnesCount(uint(n)) == 1 {
		a.write(immediate("LSL", bits.TrailingZeros(uint(n)), "R%d, R%d"), from, to)
		return
	}
	factor := a.g.newWord()
	a.setWord(n, factor)
	a.write("MUL R%d, R%d, R%d", factor, from, to)
}

func (a *arm) prefetch(at operand.Mem) {
	base, offset := a.resolve(at)
	a.read(fmt.Sprintf("PRFM %d(R%%d), PLDL2KEEP", offset), base)
}

func (a *arm) mark(at label) {
	clear(a.sums)
	a.g.ctx.Label(string(at))
}

func (a *arm) branch(opcode string, to label) {
	a.g.ctx.Instruction(&ir.Instruction{
		Opcode: opcode + " " + string(to), Operands: []operand.Op{to}, IsBranch: true, IsConditional: opcode != "B",
	})
}

func (a *arm) jump(to label) { a.branch("B", to) }

func (a *arm) jumpIf(x operand.Op, c condition, n int, to label) {
	word, isRegister := x.(reg.Register)
	if !isRegister {
		word = a.g.newWord()
		a.loadWord(x.(operand.Mem), word)
	}
	a.read(immediate("CMP", n, "R%d"), word)
	a.branch("B"+string(c), to)
}

func (a *arm) subtractAndJumpIf(n int, word reg.Register, c condition, to label) {
	a.update(immediate("SUBS", n, "R%d"), word)
	a.branch("B"+string(c), to)
}

func (a *arm) jumpIfAny(m mask, to label) {
	var all value
	for k, r := range m {
		next := value{r}
		if a.inverted[r] {
			next = a.g.unary(opNot, next)
		}
		if k > 0 {
			next = a.g.or(all, next)
		}
		all = next
	}
	greatest, word := a.vector(), a.g.newWord()
	a.file.encodings[a.write("umaxv s%[2]d, v%[1]d.4s", all[0], greatest)] = 0x6eb0a800
	a.write("FMOVS F%d, R%d", greatest, word)
	a.jumpIf(word, isNotEqual, 0, to)
}

func (a *arm) finish() { a.read("RET").IsTerminal = true }

func (a *arm) vector() reg.Register                         { return a.g.ctx.XMM() }
func (a *arm) loadVector(from operand.Mem, to reg.Register) { a.load("FMOVQ", from, "F", to) }
func (a *arm) storeVector(x reg.Register, to operand.Mem)   { a.store("FMOVQ", x, to) }
func (a *arm) storeElement(x reg.Register, to operand.Mem) {
	a.store(a.byElement("FMOVS", "FMOVD"), x, to)
}
func (a *arm) copyVector(from, to reg.Register) { a.write(copyFormat, from, to) }
func (a *arm) clearVector(x reg.Register)       { a.write("VMOVI $0, V%d.B16", x) }

func (a *arm) loadAndAdvance(pointer, stride, to reg.Register) {
	a.put("VLD1.P (R%[2]d)(R%[1]d), [V%[3]d.B16]", 2, 2, []reg.Register{stride, pointer, to})
}

func (a *arm) loadElement(from operand.Mem, to reg.Register) {
	if from.Base == reg.FramePointer {
		a.load(a.byElement("FMOVS", "FMOVD"), from, "F", to)
		a.update(a.byElement("VDUP V%[1]d.S[0], V%[1]d.S4", "VDUP V%[1]d.D[0], V%[1]d.D2"), to)
		return
	}
	base, offset := a.resolve(from)
	if offset != 0 {
		base = a.g.newWord()
		a.point(from, base)
	}
	a.write("VLD1R (R%d), [V%d."+a.byElement("S4", "D2")+"]", base, to)
}

// arrangement returns the suffix of an operation's registers, and its field for their size.
func (a *arm) arrangement(op operation) (suffix string, size uint32) {
	wide := op.lanes == doubles || op.lanes != singles && a.g.size == 8
	switch {
	case op.lanes == bitwise:
		return ".16b", 0
	case op.lanes == floats && wide:
		return ".2d", 1 << 22
	case op.lanes == floats:
		return ".4s", 0
	case wide:
		return ".2d", 3 << 22
	}
	return ".4s", 2 << 22
}

func (a *arm) apply(op operation, registers ...reg.Register) {
	suffix, size := a.arrangement(op)
	format := fmt.Sprintf("%s v%%[%d]d%s", op.arm, len(registers), suffix)
	for k := range len(registers) - 1 {
		format += fmt.Sprintf(", v%%[%d]d%s", k+1, suffix)
	}
	emit := a.write
	if op.accumulates() {
		emit = a.update
	}
	a.file.encodings[emit(format, registers...)] = op.encoding | size
}

// applyImmediate takes only shifts.
func (a *arm) applyImmediate(op operation, n uint8, x, to reg.Register) {
	// One field holds both the width of a lane and the distance.
	suffix, _ := a.arrangement(op)
	width := 8 * uint32(a.g.size)
	field := 2*width - uint32(n)
	if op == opShiftLeft {
		field = width + uint32(n)
	}
	format := fmt.Sprintf("%s v%%[2]d%s, v%%[1]d%s, #%d", op.arm, suffix, suffix, n)
	a.file.encodings[a.write(format, x, to)] = op.encoding | field<<16
}

func (a *arm) swapHalves(bytes int, x reg.Register) reg.Register {
	out := a.vector()
	if bytes == 16 {
		a.write("VEXT $8, V%d.B16, V%d.B16, V%d.B16", x, x, out)
	} else {
		a.write("VREV64 V%d.S4, V%d.S4", x, out)
	}
	return out
}

func (a *arm) loadHalves(low, high operand.Mem) value {
	return append(a.g.vectors(low, 1), a.g.vectors(high, 1)...)
}

// fuse copies the addend, since that is what Arm overwrites.
func (a *arm) fuse(op operation, x, y, addend value) value {
	return a.g.each(func(k int, out reg.Register) {
		a.copyVector(addend.at(k), out)
		a.apply(op, x.at(k), y.at(k), out)
	}, x, y, addend)
}

func (a *arm) mulAddTo(x, y, addend value) value { return a.fuse(opAddProduct, x, y, addend) }
func (a *arm) mulSubTo(x, y, addend value) value { return a.fuse(opSubProduct, x, y, addend) }
func (a *arm) neg(x value) value                 { return a.g.unary(opNeg, x) }
func (a *arm) abs(x value) value                 { return a.g.unary(opAbs, x) }

func (a *arm) expendable(x value, count int) (same value) {
	for k := range count {
		same = append(same, x.at(k))
	}
	return same
}

// armComparisons gives each predicate by one of the three comparisons that Arm has.
var armComparisons = map[predicate]struct {
	op                operation
	swapped, inverted bool
}{
	equal: {op: opEqual}, greaterEq: {op: opGreaterEq}, greater: {op: opGreater},
	less:      {op: opGreater, swapped: true},
	notEqual:  {op: opEqual, inverted: true},
	notLess:   {op: opGreater, swapped: true, inverted: true},
	notAtMost: {op: opGreaterEq, swapped: true, inverted: true},
}

func (a *arm) where(x value, p predicate, y value) mask {
	c := armComparisons[p]
	if c.swapped {
		x, y = y, x
	}
	m := mask(a.g.binary(c.op, x, y))
	for _, r := range m {
		a.inverted[r] = c.inverted
	}
	return m
}

func (a *arm) choose(m mask, yes, no value) value {
	if a.inverted[m[0]] {
		yes, no = no, yes
	}
	return a.fuse(opSelect, yes, no, value(m))
}

func (a *arm) keep(m mask, x value) value {
	if a.inverted[m[0]] {
		return a.g.binary(opClear, x, value(m))
	}
	return a.g.and(x, value(m))
}

// byLane is a remainder that is moved a lane at a time, since NEON has no masked moves.
type byLane struct {
	*arm
	left  reg.Register
	count int
}

func (a *arm) remainder(left reg.Register, count int) remainder { return byLane{a, left, count} }

// each visits the lanes of vector k that exist, with a pointer that visit must move on.
func (b byLane) each(k int, at operand.Mem, visit func(lane string, pointer reg.Register)) {
	pointer, done := b.g.newWord(), b.g.label("lanes")
	b.point(at, pointer)
	for lane := range b.g.lanes() {
		if element := k*b.g.lanes() + lane; element > 0 {
			b.jumpIf(b.left, isLess, element+1, done)
		}
		visit(fmt.Sprintf("%s[%d]", b.byElement("S", "D"), lane), pointer)
	}
	b.mark(done)
}

func (b byLane) load(k int, from operand.Mem, to reg.Register) {
	b.clearVector(to)
	b.each(k, from, func(lane string, pointer reg.Register) {
		b.put(fmt.Sprintf("VLD1.P %d(R%%d), V%%d.%s", b.g.size, lane), 2, 2, []reg.Register{pointer, to})
	})
}

func (b byLane) store(k int, x reg.Register, to operand.Mem) {
	b.each(k, to, func(lane string, pointer reg.Register) {
		b.update(fmt.Sprintf("VST1.P V%%d.%s, %d(R%%d)", lane, b.g.size), x, pointer)
	})
}

func (b byLane) inside(k int) reg.Register {
	window := b.g.newWord()
	b.point(b.g.edge(b.count), window)
	b.update(fmt.Sprintf("SUB R%%d<<%d, R%%d", bits.TrailingZeros(uint(b.g.size))), b.left, window)
	return b.g.vectors(operand.Mem{Base: window, Disp: k * b.g.isa.bytes}, 1)[0]
}
