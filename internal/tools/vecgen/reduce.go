package main

import (
	"math"

	"github.com/mmcloughlin/avo/reg"
)

func reduceKernels() []kernel {
	return []kernel{
		{"sum", "(a []float64) (total float64)", func(g *gen) {
			a := g.column("a")
			g.total(g.length("a"), func(s step, acc value) { g.addTo(acc, s.load(a)) })
		}},
		{"sumTimesZero", "(a []float64) (total float64)", func(g *gen) {
			a, zero := g.column("a"), g.zeros(1)
			g.total(g.length("a"), func(s step, acc value) { g.addProductTo(acc, s.load(a), zero) })
		}},
		{"dot", "(n int, a, b []float64) (total float64)", func(g *gen) {
			in := g.operands("n", "a", "b")
			g.total(g.word("n"), func(s step, acc value) { g.addProductTo(acc, s.load(in[0]), s.load(in[1])) })
		}},
		{"sumProduct", "(n int, a, b []float64) (total float64)", func(g *gen) {
			in := g.operands("n", "a", "b")
			g.total(g.word("n"), func(s step, acc value) { g.addAdjointTo(acc, s.load(in[0]), s.load(in[1])) })
		}},
		{"addProduct", "(dst, a, b []float64)", func(g *gen) {
			dst, in := g.column("dst"), g.operands("len(dst)", "a", "b")
			g.loop(g.length("dst"), g.unrolled(4), func(s step) {
				s.store(dst, g.addAdjointTo(s.load(dst), s.load(in[0]), s.load(in[1])))
			})
		}},
		{"maxOf", "(a []float64) (greatest float64)", maxOf},
		{"sumExp", "(a []float64, shift float64) (sum, sumSquares float64)", func(g *gen) {
			a := g.column("a")
			g.moments(g.length("a"), g.weightRegisters(), func(s step) value { return g.weight(g.sub(s.load(a), g.scalar("shift"))) })
		}},
		{"expShift", "(dst, a []float64, shift float64) (sum, sumSquares float64)", func(g *gen) {
			dst, a := g.column("dst"), g.operands("len(dst)", "a")[0]
			g.moments(g.length("dst"), g.weightRegisters(), func(s step) value {
				e := g.weight(g.sub(s.load(a), g.scalar("shift")))
				s.store(dst, e)
				return e
			})
		}},
	}
}

// weightRegisters is the live of a loop over g.weight. On AVX2 it leaves room for three chains, which it needs to hide latency.
func (g *gen) weightRegisters() int {
	if g.isa == avx2 {
		return 5
	}
	return 7
}

// total runs a loop that adds to accumulators, and returns their sum as the result "total".
func (g *gen) total(n reg.Register, body func(s step, acc value)) {
	acc := g.zeros(4)
	g.loop(n, []int{4, 1}, func(s step) { body(s, acc) })
	g.result("total", g.reduce(g.add, acc))
}

// moments sums term and its square over a loop, as the results "sum" and "sumSquares".
func (g *gen) moments(n reg.Register, live int, term func(s step) value) {
	groups := g.unrolled(live)
	chains := groups[0]
	if g.isa == avx2 && chains > 2 { // which leaves no registers for more
		chains = 1
	}
	sum, squares := g.zeros(chains), g.zeros(chains)
	g.loop(n, groups, func(s step) {
		x := s.pad(term(s), 0)
		g.addTo(sum, x)
		g.addProductTo(squares, x, x)
	})
	g.result("sum", g.reduce(g.add, sum))
	g.result("sumSquares", g.reduce(g.add, squares))
}

// addAdjointTo adds a*b to acc where a is not 0.
func (g *gen) addAdjointTo(acc, a, b value) value {
	zero := g.zeros(1)
	for k := range a {
		x := a[k : k+1]
		g.addProductTo(acc[k:k+1], x, g.keep(g.where(x, notEqual, zero), b[k:k+1]))
	}
	return acc
}

func maxOf(g *gen) {
	sticky := g.max
	if g.isa != neon {
		// One of the two orders passes a NaN on, and it survives the OR.
		sticky = func(a, b value) value { return g.or(g.max(a, b), g.max(b, a)) }
	}
	a, acc := g.column("a"), g.copies(g.constant(math.Inf(-1)), 4)
	g.loop(g.length("a"), []int{4, 1}, func(s step) {
		g.copyTo(acc, sticky(acc[:s.count], s.pad(s.load(a), math.Inf(-1))))
	})
	g.result("greatest", g.reduce(sticky, acc))
}
