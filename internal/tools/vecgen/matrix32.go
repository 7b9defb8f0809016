package main

import (
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

func matrixKernels32() []kernel {
	return []kernel{
		{"multiply32", "(c, start, a, b []float32, m, n, k, cRow, startRow, aRow, aCol, bRow int)", multiply32},
		{"transposeStrip32", "(dst, a []float32, cols, dstRow, aRow int)", transposeStrip32},
	}
}

// stride loads a parameter that counts elements, as bytes.
func (g *gen) stride(name string) reg.Register {
	r := g.word(name)
	g.IMUL3Q(operand.U8(g.size), r, r)
	return r
}

// skip moves a pointer on by count times a stride in bytes.
func (g *gen) skip(pointer reg.Register, count int, stride reg.Register) {
	distance := g.GP64()
	g.IMUL3Q(operand.U8(count), stride, distance)
	g.ADDQ(distance, pointer)
}

// A product32 emits c = start + a·b. It cuts c into panels of columns, and each panel into tiles
// that stay in registers while k runs. Nothing is packed: elements of a are broadcast from where they lie.
type product32 struct {
	*gen
	index      reg.Register // the panel's first column
	aRow, bRow reg.Register // in bytes
	aCol       reg.Register
}

func multiply32(g *gen) {
	p := product32{g, g.GP64(), g.stride("aRow"), g.stride("bRow"), g.stride("aCol")}
	left, done, widest := g.word("n"), g.label("done"), g.isa.registers/8
	g.XORQ(p.index, p.index)
	whole := func(vectors int, heights ...int) {
		g.while(left, vectors*g.lanes(), func() {
			p.panel([]step{{g: g, index: p.index, count: vectors}}, heights)
			g.ADDQ(operand.U32(vectors*g.lanes()), p.index)
		})
	}
	heights := func(vectors int) []int {
		if vectors == widest {
			return []int{6, 4, 2, 1}
		}
		return []int{8, 4, 2, 1}
	}

	// A single row needs a wider panel to keep enough sums in flight.
	several := g.label("several")
	g.CMPQ(address(g.Param("m")), operand.U8(1))
	g.JNE(several)
	whole(8, 1)
	g.Label(string(several))
	whole(widest, heights(widest)...)

	// In the last panel, the last vector is masked.
	g.TESTQ(left, left)
	g.JE(done)
	for vectors := 1; vectors <= widest; vectors++ {
		wider := g.label("wider")
		g.CMPQ(left, operand.U8(g.lanes()))
		g.JG(wider)
		inside := g.tail(left, 1)
		p.panel([]step{
			{g: g, index: p.index, count: vectors - 1},
			{g: g, index: p.index, first: vectors - 1, count: 1, inside: func(int) reg.Register { return inside(0) }},
		}, heights(vectors))
		g.JMP(done)
		g.Label(string(wider))
		g.SUBQ(operand.U8(g.lanes()), left)
	}
	g.Label(string(done))
}

// panel emits the tiles of the columns that parts cover, tallest first.
func (p product32) panel(parts []step, heights []int) {
	c, start, a, left := p.column("c"), p.column("start"), p.column("a"), p.word("m")
	for _, height := range heights {
		p.while(left, height, func() {
			p.tile(parts, height, c, start, a)
			p.skip(a.base, height, p.aRow)
		})
	}
}

// tile emits height rows of a panel, and moves c and start past them.
func (p product32) tile(parts []step, height int, c, start, a column) {
	var vectors []step
	for _, s := range parts {
		for k := range s.count {
			vectors = append(vectors, s.part(k))
		}
	}
	sums := make([]value, height)
	for i := range sums {
		sums[i] = p.zeros(len(vectors))
	}
	started := p.label("started")
	p.CMPQ(address(p.Param("start").Len()), operand.U8(0))
	p.JE(started)
	startRow := p.stride("startRow")
	for _, sum := range sums {
		for k, s := range vectors {
			p.copyTo(sum[k:], s.load(start))
		}
		p.ADDQ(startRow, start.base)
	}
	p.Label(string(started))

	// An address can scale the stride by 1 or 2, so a pointer serves three rows.
	pointers := make([]reg.Register, (height+2)/3)
	for i := range pointers {
		pointers[i] = p.GP64()
		p.IMUL3Q(operand.U8(3*i), p.aRow, pointers[i])
		p.ADDQ(a.base, pointers[i])
	}
	b := p.column("b")
	p.while(p.word("k"), 1, func() {
		row := make([]value, len(vectors))
		for i, sum := range sums {
			element := operand.Mem{Base: pointers[i/3]}
			if i%3 > 0 {
				element = element.Idx(p.aRow, uint8(i%3))
			}
			x := p.broadcast(element)
			for k, s := range vectors {
				if i == 0 {
					row[k] = s.load(b)
				}
				p.addProductTo(sum[k:], row[k], x)
			}
		}
		for _, pointer := range pointers {
			p.ADDQ(p.aCol, pointer)
		}
		p.ADDQ(p.bRow, b.base)
	})

	cRow := p.stride("cRow")
	for _, sum := range sums {
		for _, s := range parts {
			s.store(c, sum[s.first:])
		}
		p.ADDQ(cRow, c.base)
	}
}

// transposeStrip32 turns 8 rows of a, four columns at a time, into rows of dst.
func transposeStrip32(g *gen) {
	dst, upper, lower := g.column("dst").base, g.column("a").base, g.column("a").base
	dstRow, aRow, threeRows := g.stride("dstRow"), g.stride("aRow"), g.GP64()
	g.IMUL3Q(operand.U8(3), aRow, threeRows)
	g.skip(lower, 4, aRow)
	row := func(base reg.Register, i int) operand.Mem {
		m := operand.Mem{Base: base}
		return []operand.Mem{m, m.Idx(aRow, 1), m.Idx(aRow, 2), m.Idx(threeRows, 1)}[i]
	}
	mix := func(opcode string, x, y reg.Register) reg.Register {
		out := g.YMM()
		g.emit(opcode, y, x, out)
		return out
	}
	g.while(g.word("cols"), 4, func() {
		// Rows i and i+4 share a register, so both halves take the same 4×4 transpose.
		var r [4]reg.Register
		for i := range r {
			y := g.YMM()
			g.emit("VBROADCASTF128", row(upper, i), y)
			g.VINSERTF128(operand.U8(1), row(lower, i), y, y)
			r[i] = y
		}
		for _, interleave := range []string{"VUNPCKLPS", "VUNPCKHPS"} {
			x, y := mix(interleave, r[0], r[1]), mix(interleave, r[2], r[3])
			for _, pairs := range []string{"VUNPCKLPD", "VUNPCKHPD"} {
				g.emit("VMOVUPS", mix(pairs, x, y), operand.Mem{Base: dst})
				g.ADDQ(dstRow, dst)
			}
		}
		g.ADDQ(operand.U8(16), upper)
		g.ADDQ(operand.U8(16), lower)
	})
}
