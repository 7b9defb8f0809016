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
	g.scaleWord(g.size, r, r)
	return r
}

// skip moves a pointer on by count times a stride in bytes.
func (g *gen) skip(pointer reg.Register, count int, stride reg.Register) {
	distance := g.newWord()
	g.scaleWord(count, stride, distance)
	g.addWord(distance, pointer)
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
	p := product32{g, g.newWord(), g.stride("aRow"), g.stride("bRow"), g.stride("aCol")}
	left, done, widest := g.word("n"), g.label("done"), g.isa.registers/8
	g.setWord(0, p.index)
	whole := func(vectors int, heights ...int) {
		g.while(left, vectors*g.lanes(), func() {
			p.panel([]step{{g: g, index: p.index, count: vectors}}, heights)
			g.addConstant(vectors*g.lanes(), p.index)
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
	g.jumpIf(address(g.ctx.Param("m")), isNotEqual, 1, several)
	whole(8, 1)
	g.mark(several)
	whole(widest, heights(widest)...)

	// In the last panel, the last vector may be partial.
	g.jumpIf(left, isEqual, 0, done)
	for vectors := 1; vectors <= widest; vectors++ {
		wider := g.label("wider")
		g.jumpIf(left, isGreater, g.lanes(), wider)
		p.panel([]step{
			{g: g, index: p.index, count: vectors - 1},
			{g: g, index: p.index, first: vectors - 1, count: 1, partial: g.remainder(left, 1), whole: vectors - 1},
		}, heights(vectors))
		g.jump(done)
		g.mark(wider)
		g.addConstant(-g.lanes(), left)
	}
	g.mark(done)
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
	p.jumpIf(address(p.ctx.Param("start").Len()), isEqual, 0, started)
	startRow := p.stride("startRow")
	for _, sum := range sums {
		for k, s := range vectors {
			p.copyTo(sum[k:], s.load(start))
		}
		p.addWord(startRow, start.base)
	}
	p.mark(started)

	// An address can scale the stride by 1 or 2, so a pointer serves three rows.
	pointers := make([]reg.Register, (height+2)/3)
	for i := range pointers {
		pointers[i] = p.newWord()
		p.scaleWord(3*i, p.aRow, pointers[i])
		p.addWord(a.base, pointers[i])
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
			p.addWord(p.aCol, pointer)
		}
		p.addWord(p.bRow, b.base)
	})

	cRow := p.stride("cRow")
	for _, sum := range sums {
		for _, s := range parts {
			s.store(c, sum[s.first:])
		}
		p.addWord(cRow, c.base)
	}
}

// transposeStrip32 turns 8 rows of a, four columns at a time, into rows of dst.
func transposeStrip32(g *gen) {
	dst, upper, lower := g.column("dst").base, g.column("a").base, g.column("a").base
	dstRow, aRow, threeRows := g.stride("dstRow"), g.stride("aRow"), g.newWord()
	g.scaleWord(3, aRow, threeRows)
	g.skip(lower, 4, aRow)
	row := func(base reg.Register, i int) operand.Mem {
		m := operand.Mem{Base: base}
		return []operand.Mem{m, m.Idx(aRow, 1), m.Idx(aRow, 2), m.Idx(threeRows, 1)}[i]
	}
	mix := func(op operation, x, y value) (mixed value) {
		for k := range x {
			out := g.ctx.Vec(reg.Spec(x[k].Mask())) // of the same width
			g.apply(op, x[k], y[k], out)
			mixed = append(mixed, out)
		}
		return mixed
	}
	g.while(g.word("cols"), 4, func() {
		// Rows i and i+4 are the halves of one value, so both take the same 4×4 transpose.
		var r [4]value
		for i := range r {
			r[i] = g.loadHalves(row(upper, i), row(lower, i))
		}
		for _, interleave := range []operation{opLowSingles, opHighSingles} {
			x, y := mix(interleave, r[0], r[1]), mix(interleave, r[2], r[3])
			for _, pairs := range []operation{opLowDoubles, opHighDoubles} {
				for k, half := range mix(pairs, x, y) {
					g.storeVector(half, operand.Mem{Base: dst, Disp: 16 * k})
				}
				g.addWord(dstRow, dst)
			}
		}
		g.addConstant(16, upper)
		g.addConstant(16, lower)
	})
}
