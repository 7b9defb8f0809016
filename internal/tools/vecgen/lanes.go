package main

import (
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// The sizes in bytes of vec's Lanes, sumRow and Product.
const cellBytes, rowBytes, productBytes = 64, 8, 16

// sumProducts keeps a row's sum in registers while it goes through the row's products.
func sumProducts(g *gen) {
	cells, row, product := g.column("cells").base, g.column("rows").base, g.column("products").base
	vectors, start := cellBytes/g.isa.bytes, g.newWord()
	int32At := func(base reg.Register, offset int) reg.Register {
		word := g.newWord()
		g.loadInt32(operand.Mem{Base: base, Disp: offset}, word)
		return word
	}
	cell := func(number reg.Register) operand.Mem {
		g.scaleWord(cellBytes/8, number, number)
		return operand.Mem{Base: cells, Index: number, Scale: 8}
	}
	g.setWord(0, start)
	g.while(g.length("rows"), 1, func() {
		sum, left := g.zeros(vectors), int32At(row, 4)
		g.subWord(start, left)
		g.addWord(left, start)
		g.while(left, 1, func() {
			scaled := g.mul(g.broadcast(operand.Mem{Base: product, Disp: 8}), g.vectors(cell(int32At(product, 0)), vectors))
			g.addProductTo(sum, scaled, g.vectors(cell(int32At(product, 4)), vectors))
			g.addConstant(productBytes, product)
		})
		dst, plain, complement := int32At(row, 0), g.label("plain"), g.newWord()
		g.jumpIf(dst, isGreaterEq, 0, plain)
		g.copyTo(sum, g.div(g.constant(1), sum))
		g.setWord(-1, complement)
		g.subWord(dst, complement)
		g.copyWord(complement, dst)
		g.mark(plain)
		to := cell(dst)
		for k, r := range sum {
			g.storeVector(r, to.Offset(k*g.isa.bytes))
		}
		g.addConstant(rowBytes, row)
	})
}
