package main

import (
	"math"
	"slices"
	"strings"

	"github.com/mmcloughlin/avo/operand"
)

func float64Kernels() []kernel {
	return slices.Concat(elementwiseKernels(), reduceKernels(), linearKernels(), densityKernels(), randKernels(), tailKernels())
}

// pointwise returns the kernel dst = f(inputs). live is as for [gen.unrolled].
func pointwise(name string, live int, inputs []string, f func(g *gen, in []value) value) kernel {
	return kernel{name, "(dst, " + strings.Join(inputs, ", ") + " []float64)", func(g *gen) {
		dst, columns := g.column("dst"), g.operands("len(dst)", inputs...)
		g.loop(g.length("dst"), g.unrolled(live), func(s step) {
			in := make([]value, len(columns))
			for k, c := range columns {
				in[k] = s.load(c)
			}
			s.store(dst, f(g, in))
		})
	}}
}

func pointwise1(name string, live int, f func(g *gen, a value) value) kernel {
	return pointwise(name, live, []string{"a"}, func(g *gen, in []value) value { return f(g, in[0]) })
}

func pointwise2(name string, live int, f func(g *gen, a, b value) value) kernel {
	return pointwise(name, live, []string{"a", "b"}, func(g *gen, in []value) value { return f(g, in[0], in[1]) })
}

func comparison(name string, p predicate) kernel {
	return pointwise2(name, 3, func(g *gen, a, b value) value { return g.keep(g.where(a, p, b), g.constant(1)) })
}

func elementwiseKernels() []kernel {
	return []kernel{
		{"fill", "(dst []float64, v float64)", func(g *gen) {
			dst, v := g.column("dst"), g.scalar("v")
			g.loop(g.length("dst"), g.unrolled(1), func(s step) { s.store(dst, v) })
		}},
		{"prefetch", "(a []float64)", func(g *gen) {
			at := g.column("a").base
			g.while(g.length("a"), 8, func() {
				g.prefetch(operand.Mem{Base: at})
				g.addConstant(64, at)
			})
		}},
		pointwise2("add", 2, (*gen).add),
		pointwise2("sub", 2, (*gen).sub),
		pointwise2("mul", 2, (*gen).mul),
		pointwise2("div", 2, (*gen).div),
		pointwise2("minimum", 4, (*gen).minimum),
		pointwise2("maximum", 4, (*gen).maximum),
		comparison("greater", greater),
		comparison("greaterEq", greaterEq),
		comparison("equal", equal),
		pointwise("mulAdd", 3, []string{"a", "b", "c"}, func(g *gen, in []value) value {
			return g.mulAddTo(in[0], in[1], in[2])
		}),
		pointwise("selectGreater", 5, []string{"a", "b", "x", "y"}, func(g *gen, in []value) value {
			return g.choose(g.where(in[0], greater, in[1]), in[2], in[3])
		}),
		pointwise1("neg", 1, (*gen).neg),
		pointwise1("abs", 1, (*gen).abs),
		pointwise1("sqrt", 1, (*gen).sqrt),
		pointwise1("mm", 6, (*gen).mm),
		pointwise1("exp", 3, (*gen).exp),
		pointwise1("expm1", 4, (*gen).expm1),
		pointwise1("log", 5, (*gen).log),
		pointwise1("log1p", 7, (*gen).log1p),
		pointwise1("log1mExp", 7, (*gen).log1mExp),
		pointwise1("tanh", 4, (*gen).tanh),
		pointwise1("sigmoid", 4, (*gen).sigmoid),
		pointwise1("softplus", 5, (*gen).softplus),
		pointwise2("logAddExp", 5, (*gen).logAddExp),
		pointwise1("sin", 5, func(g *gen, a value) value { return g.wave(a, 0) }),
		pointwise1("cos", 5, func(g *gen, a value) value { return g.wave(a, 0.5) }),
		pointwise1("atan", 7, func(g *gen, a value) value { return g.atan2(a, 1) }),
		pointwise1("nl", 7, func(g *gen, a value) value { return g.mul(g.atan2(a, 10), g.constant(50/math.Pi)) }),
	}
}

// minimum is Go's min. On x86 the two orders differ only for NaN and signed zeros, and an OR settles both.
func (g *gen) minimum(a, b value) value {
	if g.isa == neon {
		return g.min(a, b)
	}
	return g.or(g.min(a, b), g.min(b, a))
}

// maximum is Go's max: as minimum, but the sign is negative only if both orders say so.
func (g *gen) maximum(a, b value) value {
	if g.isa == neon {
		return g.max(a, b)
	}
	x, y := g.max(a, b), g.max(b, a)
	return g.xor(g.or(x, y), g.sign(g.xor(x, y)))
}

// mm is 100x³/(10+x⁴), or 100/x where the powers could overflow.
func (g *gen) mm(x value) value {
	square := g.mul(x, x)
	top := g.mul(g.mul(x, g.constant(100)), square)
	bottom := g.mulAdd(square, square, g.constant(10))
	huge := g.where(square, greater, g.constant(1e100))
	return g.div(g.choose(huge, g.constant(100), top), g.choose(huge, x, bottom))
}
