package main

import (
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// sliceHeader is the size in bytes of an element of [][]float64.
const sliceHeader = 24

func linearKernels() []kernel {
	return []kernel{
		{"linear", "(dst []float64, bias float64, coef []float64, cols [][]float64, offset int)", linear},
		{"sumProducts", "(cells []Lanes, rows []sumRow, products []Product)", sumProducts},
		{"dots", "(out, a []float64, cols [][]float64, offset int)", func(g *gen) {
			header := g.column("cols").base
			g.rowDots("out", "a", true, func() column { return g.nextColumn(header, g.word("offset")) })
		}},
		{"matVec", "(dst, m, x []float64)", func(g *gen) {
			next := g.column("m").base
			g.rowDots("dst", "x", false, func() column {
				row := g.newWord()
				g.copyWord(next, row)
				g.point(operand.Mem{Base: next, Index: g.length("x"), Scale: 8}, next)
				return column{base: row}
			})
		}},
	}
}

// nextColumn returns the slice at header, from offset on, and moves header to the slice after it.
func (g *gen) nextColumn(header, offset reg.Register) column {
	base := g.wordAt(operand.Mem{Base: header})
	g.point(operand.Mem{Base: base, Index: offset, Scale: 8}, base)
	g.addConstant(sliceHeader, header)
	return column{base: base}
}

// linear keeps a run of dst in registers while it goes through the columns.
func linear(g *gen) {
	dst, offset := g.column("dst"), g.word("offset")
	g.loop(g.length("dst"), []int{8, 2}, func(s step) {
		acc := g.copies(g.scalar("bias"), s.count)
		coef, header := g.column("coef").base, g.column("cols").base
		g.while(g.length("coef"), 1, func() {
			weight, c := g.broadcast(operand.Mem{Base: coef}), g.nextColumn(header, offset)
			for k := range acc {
				g.addProductTo(acc[k:k+1], s.part(k).load(c), weight)
			}
			g.addConstant(8, coef)
		})
		s.store(dst, acc)
	})
}

// rowDots sets each element of the parameter out to the dot product of the parameter x and
// the next row, or adds that to it. Up to four rows share each load of x.
func (g *gen) rowDots(out, x string, accumulate bool, nextRow func() column) {
	to, left, shared := g.column(out).base, g.length(out), g.column(x)
	for _, count := range []int{4, 2, 1} {
		g.while(left, count, func() {
			width := min(8/count, 4) // vectors at a time: enough chains to hide the latency
			rows, acc := make([]column, count), make([]value, count)
			for r := range rows {
				rows[r], acc[r] = nextRow(), g.zeros(width)
			}
			g.loop(g.length(x), []int{width, 1}, func(s step) {
				v := s.load(shared)
				for r, row := range rows {
					g.addProductTo(acc[r], s.load(row), v)
				}
			})
			for r := range rows {
				sum, element := g.reduce(g.add, acc[r]), operand.Mem{Base: to, Disp: 8 * r}
				if accumulate {
					sum = g.add(sum, g.broadcast(element))
				}
				g.storeElement(sum[0], element)
			}
			g.addConstant(8*count, to)
		})
	}
}
