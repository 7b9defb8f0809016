package main

import (
	"fmt"
	"math"
	"strings"
)

// rowKernel32 returns a kernel that walks float32 slices together, over the length of the first.
// slices and scalars are lists of parameter names. If term returns a value, the kernel returns its sum.
func rowKernel32(name, slices, scalars string, live int, sums bool, term func(g *gen, r row32) value) kernel {
	signature := "(" + slices + " []float32"
	if scalars != "" {
		signature += ", " + scalars + " float32"
	}
	signature += ")"
	if sums {
		signature += " (sum float32)"
	}
	return kernel{name, signature, func(g *gen) {
		names, columns := strings.Split(slices, ", "), map[string]column{}
		for i, name := range names {
			columns[name] = g.column(name)
			if i > 0 {
				g.guards = append(g.guards, fmt.Sprintf("_ = %s[:len(%s):len(%[1]s)]\n", name, names[0]))
			}
		}
		groups := g.unrolled(live)
		var total value
		if sums {
			total = g.zeros(groups[0])
		}
		g.loop(g.length(names[0]), groups, func(s step) {
			if x := term(g, row32{s, columns}); sums {
				g.addTo(total, s.pad(x, 0))
			}
		})
		if sums {
			g.result("sum", g.reduce(g.add, total))
		}
	}}
}

// A row32 is a step whose columns go by name.
type row32 struct {
	step
	columns map[string]column
}

func (r row32) get(name string) value { return r.load(r.columns[name]) }

func (r row32) set(name string, a value) value {
	r.store(r.columns[name], a)
	return a
}

// map32 returns the kernel dst = f(...).
func map32(name, inputs, scalars string, live int, f func(g *gen, r row32) value) kernel {
	return rowKernel32(name, "dst, "+inputs, scalars, live, false, func(g *gen, r row32) value { return r.set("dst", f(g, r)) })
}

func (g *gen) clamp32(x value, lo, hi float64) value {
	return g.min(g.constant(hi), g.max(g.constant(lo), x))
}

// expParts32 returns p and half such that exp(x) = 2·half·(1+p), as its twin does. It overwrites x.
func (g *gen) expParts32(x value) (p, half value) {
	const round = 3<<22 + 126
	t := g.mulAdd(x, g.constant(math.Log2E), g.constant(round))
	n := g.sub(t, g.constant(round))
	r := g.subProductTo(x, n, g.constant(0.693359375))
	g.addProductTo(r, n, g.constant(2.12194440e-4))
	p = g.polynomial(r, 1, 1./2, 1./6, 1./24, 1./120, 1./720, 1./5040)
	return g.mul(p, r), g.shiftLeft(t, 23)
}

// exp32 needs x between -87.3 and 89, and overwrites it.
func (g *gen) exp32(x value) value {
	p, half := g.expParts32(x)
	two := g.constant(2)
	return g.mul(g.mulAddTo(p, two, two), half)
}

// notBelow returns y, or zero where x is less than limit.
func (g *gen) notBelow(x value, limit float64, y value) value {
	return g.keep(g.where(x, notLess, g.constant(limit)), y)
}

func (g *gen) sigmoid32(x value) value {
	e := g.exp32(g.clamp32(g.neg(x), -41, 41))
	one := g.constant(1)
	return g.notBelow(x, -40, g.div(one, g.add(e, one)))
}

// GELU(x) = x·gate, where gate = sigmoid(gelu1·x + gelu3·x³).
const gelu1, gelu3 = 1.5957691216, 0.0713548163

// geluSquare returns x², up to a limit beyond which the gate is 0 or 1.
func (g *gen) geluSquare(x value) value { return g.min(g.constant(100), g.mul(x, x)) }

// geluGate works in powers of two. That makes a shorter chain than sigmoid32's, and the chain sets the speed.
func (g *gen) geluGate(x value) value {
	const round, shut = 3<<22 + 127, 40 * math.Log2E
	t := g.mul(x, g.mulAddTo(g.geluSquare(x), g.constant(-gelu3*math.Log2E), g.constant(-gelu1*math.Log2E)))
	t = g.clamp32(t, -60, 60)
	rounded := g.add(t, g.constant(round))
	r := g.sub(t, g.sub(rounded, g.constant(round)))
	open := g.where(g.constant(shut), notLess, t)
	// This is within 1e-7 of 2^r.
	p := g.polynomial(r, 1, 0.693146978, 0.240222421, 0.0555073375, 0.00967151297, 0.00132647274)
	one := g.constant(1)
	return g.keep(open, g.div(one, g.mulAddTo(p, g.shiftLeft(rounded, 23), one)))
}

// geluWithSlope32 reads a twice, to spare registers.
func (g *gen) geluWithSlope32(r row32) value {
	gate := g.geluGate(r.get("a"))
	x := r.get("a")
	rise := g.mulAddTo(g.geluSquare(x), g.constant(3*gelu3), g.constant(gelu1))
	y := r.set("dst", g.mul(x, gate))
	return r.set("slope", g.mulAddTo(g.mul(y, g.sub(g.constant(1), gate)), rise, gate))
}

// log32 writes x as 2^e·m with m between √½ and √2, and sums the series of 2·atanh((m-1)/(m+1)).
func (g *gen) log32(x value) value {
	const rootHalf = 0x3f3504f3
	tiny := g.where(x, less, g.constant(0x1p-126))
	bits := g.binary(opSubInt, g.choose(tiny, g.mul(x, g.constant(0x1p23)), x), g.bits(rootHalf))
	e := g.sub(g.unary(opFromInt32, g.withImmediate(opShiftRightSigned, bits, 23)), g.keep(tiny, g.constant(23)))
	m := g.addInt(g.and(bits, g.bits(1<<23-1)), g.bits(rootHalf))
	s := g.div(g.sub(m, g.constant(1)), g.add(m, g.constant(1)))
	y := g.mul(s, g.polynomial(g.mul(s, s), 2, 2./3, 2./5, 2./7, 2./9))
	g.addProductTo(y, e, g.constant(math.Ln2))
	y = g.choose(g.where(x, less, g.constant(math.Inf(1))), y, x)
	y = g.choose(g.where(x, equal, g.constant(0)), g.constant(math.Inf(-1)), y)
	return g.choose(g.where(x, less, g.constant(0)), g.constant(math.NaN()), y)
}

func (g *gen) adam32(r row32) value {
	flush := func(x value) value { return g.notBelow(g.abs(x), 1e-15, x) }
	grad := flush(r.get("grad"))
	mean := r.set("mean", flush(g.mulAddTo(g.sub(r.get("mean"), grad), g.scalar("beta1"), grad)))
	grad = g.mul(grad, grad)
	square := g.mulAddTo(g.sub(r.get("square"), grad), g.scalar("beta2"), grad)
	square = r.set("square", g.notBelow(square, 1e-30, square))
	move := g.div(g.mul(mean, g.scalar("rate")), g.add(g.sqrt(square), g.scalar("epsilon")))
	return r.set("w", flush(g.sub(g.mul(r.get("w"), g.scalar("keep")), move)))
}

// networkKernels32 returns the elementwise kernels and reductions under package nn.
func networkKernels32() []kernel {
	binary := func(name string, op func(g *gen, a, b value) value) kernel {
		return map32(name, "a, b", "", 3, func(g *gen, r row32) value { return op(g, r.get("a"), r.get("b")) })
	}
	unary := func(name string, live int, f func(g *gen, x value) value) kernel {
		return map32(name, "a", "", live, func(g *gen, r row32) value { return f(g, r.get("a")) })
	}
	backward := func(name string, f func(g *gen, grad, y value) value) kernel {
		return map32(name, "grad, y", "", 4, func(g *gen, r row32) value { return f(g, r.get("grad"), r.get("y")) })
	}
	return []kernel{
		binary("add32", (*gen).add),
		binary("sub32", (*gen).sub),
		binary("mul32", (*gen).mul),
		binary("div32", (*gen).div),
		map32("addProduct32", "a, b", "", 3, func(g *gen, r row32) value {
			return g.addProductTo(r.get("dst"), r.get("a"), r.get("b"))
		}),
		map32("addScaled32", "a", "scale", 3, func(g *gen, r row32) value {
			return g.addProductTo(r.get("dst"), r.get("a"), g.scalar("scale"))
		}),
		map32("affine32", "a", "scale, shift", 2, func(g *gen, r row32) value {
			return g.mulAddTo(r.get("a"), g.scalar("scale"), g.scalar("shift"))
		}),
		rowKernel32("sum32", "a", "", 2, true, func(_ *gen, r row32) value { return r.get("a") }),
		rowKernel32("dot32", "a, b", "", 3, true, func(g *gen, r row32) value { return g.mul(r.get("a"), r.get("b")) }),
		{"max32", "(a []float32) (most float32)", func(g *gen) {
			a, most := g.column("a"), g.copies(g.constant(math.Inf(-1)), 4)
			g.loop(g.length("a"), []int{4, 1}, func(s step) {
				x := s.pad(s.load(a), math.Inf(-1))
				g.copyTo(most, g.maxNumber(x, most[:len(x)]))
			})
			g.result("most", g.reduce(g.max, most))
		}},

		unary("exp32", 5, func(g *gen, x value) value { return g.exp32(g.clamp32(x, -87.3, 89)) }),
		rowKernel32("expSum32", "dst, a", "most", 7, true, func(g *gen, r row32) value {
			x := g.sub(r.get("a"), g.scalar("most"))
			return r.set("dst", g.notBelow(x, -40, g.exp32(g.clamp32(x, -41, 89))))
		}),
		unary("log32", 7, (*gen).log32),
		unary("sqrt32", 2, (*gen).sqrt),
		unary("tanh32", 5, func(g *gen, x value) value {
			p, half := g.expParts32(g.clamp32(g.add(x, x), -20, 20))
			power := g.add(half, half)
			expm1 := g.mulAddTo(p, power, g.sub(power, g.constant(1)))
			return g.div(expm1, g.add(expm1, g.constant(2)))
		}),
		unary("sigmoid32", 6, (*gen).sigmoid32),
		unary("relu32", 2, func(g *gen, x value) value { return g.max(g.zeros(1), x) }),
		map32("gelu32", "a", "", 5, func(g *gen, r row32) value { return g.mul(g.geluGate(r.get("a")), r.get("a")) }),
		rowKernel32("geluWithSlope32", "dst, slope, a", "", 5, false, (*gen).geluWithSlope32),

		backward("tanhGrad32", func(g *gen, grad, y value) value {
			return g.mul(grad, g.subProductTo(g.copies(g.constant(1), len(y)), y, y))
		}),
		backward("sigmoidGrad32", func(g *gen, grad, y value) value { return g.mul(grad, g.mul(y, g.sub(g.constant(1), y))) }),
		backward("reluGrad32", func(g *gen, grad, y value) value {
			return g.keep(g.where(y, notAtMost, g.zeros(1)), grad)
		}),
		map32("softmaxGrad32", "p", "mean, scale", 3, func(g *gen, r row32) value {
			return g.mul(g.mul(g.sub(r.get("dst"), g.scalar("mean")), g.scalar("scale")), r.get("p"))
		}),

		rowKernel32("centre32", "dst, a", "mean", 3, true, func(g *gen, r row32) value {
			x := r.set("dst", g.sub(r.get("a"), g.scalar("mean")))
			return g.mul(x, x)
		}),
		map32("normalise32", "z, gain, bias", "scale", 4, func(g *gen, r row32) value {
			z := r.set("z", g.mul(r.get("z"), g.scalar("scale")))
			return g.mulAddTo(z, r.get("gain"), r.get("bias"))
		}),
		map32("normaliseGrad32", "grad, z", "mean, slope, scale", 3, func(g *gen, r row32) value {
			x := g.subProductTo(g.sub(r.get("grad"), g.scalar("mean")), r.get("z"), g.scalar("slope"))
			return g.addProductTo(r.get("dst"), x, g.scalar("scale"))
		}),
		rowKernel32("adam32", "w, mean, square, grad", "beta1, beta2, rate, epsilon, keep", 7, false, (*gen).adam32),
	}
}
