package main

import (
	"github.com/mmcloughlin/avo/reg"
)

// halfLog2Pi is log(2π)/2.
const halfLog2Pi = 0.918938533204672741780329736406

// bellFloor is that of package vec.
const bellFloor = 500

func densityKernels() []kernel {
	return []kernel{
		{"addQuadratic", "(acc, x, mean []float64, scale, peak float64)", func(g *gen) {
			acc, in := g.column("acc"), g.operands("len(acc)", "x", "mean")
			scale, peak := g.scalar("scale"), g.scalar("peak")
			g.loop(g.length("acc"), g.unrolled(3), func(s step) {
				z := g.mul(g.sub(s.load(in[0]), g.validMean(s.load(in[1]))), scale)
				s.store(acc, g.subProductTo(g.add(s.load(acc), peak), z, z))
			})
		}},
		{"addNormalLogProb", "(acc, x, mean, sd []float64)", func(g *gen) {
			acc, in := g.column("acc"), g.operands("len(acc)", "x", "mean", "sd")
			g.loop(g.length("acc"), g.unrolled(7), func(s step) {
				sd := g.validScale(s.load(in[2]))
				z := g.div(g.sub(s.load(in[0]), g.validMean(s.load(in[1]))), sd)
				cost := g.addProductTo(g.add(g.log(sd), g.constant(halfLog2Pi)), g.mul(z, g.constant(0.5)), z)
				s.store(acc, g.sub(s.load(acc), cost))
			})
		}},
		{"residuals", "(n int, x, mean []float64, scale float64) (sum, sumSquares float64)", func(g *gen) {
			g.residuals("n", g.word("n"), nil)
		}},
		{"residualsGrad", "(grad, x, mean []float64, scale float64) (sum, sumSquares float64)", func(g *gen) {
			g.residuals("len(grad)", g.length("grad"), new(g.column("grad")))
		}},
		{"bernoulli", "(n int, y, logit []float64) (sum, product float64)", func(g *gen) {
			g.bernoulli("n", g.word("n"), nil)
		}},
		{"bernoulliGrad", "(grad, y, logit []float64) (sum, product float64)", func(g *gen) {
			g.bernoulli("len(grad)", g.length("grad"), new(g.column("grad")))
		}},
		{"poisson", "(n int, y, logRate, offset []float64) (total float64)", func(g *gen) {
			g.poisson("n", g.word("n"), nil)
		}},
		{"poissonGrad", "(grad, y, logRate, offset []float64) (total float64)", func(g *gen) {
			g.poisson("len(grad)", g.length("grad"), new(g.column("grad")))
		}},
		{"binomial", "(n int, hits, misses, logit []float64) (total float64)", func(g *gen) {
			g.binomial("n", g.word("n"), nil)
		}},
		{"binomialGrad", "(grad, hits, misses, logit []float64) (total float64)", func(g *gen) {
			g.binomial("len(grad)", g.length("grad"), new(g.column("grad")))
		}},
		{"bell", "(dst, x, mean []float64, scale float64)", func(g *gen) {
			dst, in := g.column("dst"), g.operands("len(dst)", "x", "mean")
			g.loop(g.length("dst"), g.unrolled(3), func(s step) {
				z := g.mul(g.sub(s.load(in[0]), s.load(in[1])), g.scalar("scale"))
				s.store(dst, g.expFloored(g.neg(g.min(g.constant(bellFloor), g.mul(z, z)))))
			})
		}},
		{"weightedResiduals", "(w, v, x []float64, mean, scale float64) (weight, sum, sumSquares float64)", weightedResiduals},
		{"splitProduct", "(a []float64) (exponent, product, widest float64)", splitProduct},
	}
}

// poisson sums y*logRate - exp(logRate) - offset. Its arguments are those of residuals.
func (g *gen) poisson(length string, n reg.Register, grad *column) {
	in, total := g.operands(length, "y", "logRate", "offset"), g.zeros(1)
	g.loop(n, g.unrolled(4), func(s step) {
		logRate := s.load(in[1])
		rate := g.expFloored(logRate)
		y := s.load(in[0])
		if grad != nil {
			s.store(*grad, g.add(s.load(*grad), g.sub(y, rate)))
		}
		g.addTo(total, s.pad(g.subProductTo(g.add(rate, s.load(in[2])), y, logRate), 0))
	})
	g.result("total", g.neg(g.reduce(g.add, total)))
}

// binomial sums hits log p + misses log(1-p). Its arguments are those of residuals.
func (g *gen) binomial(length string, n reg.Register, grad *column) {
	in, total := g.operands(length, "hits", "misses", "logit"), g.zeros(1)
	g.loop(n, g.unrolled(7), func(s step) {
		logit := s.load(in[2])
		e := g.expFloored(g.negAbs(logit))
		shared := g.log1pSeries(e, logWide)
		// The outcome that is the less likely costs |logit| more, and its chance is e/(1+e).
		hits, misses := s.load(in[0]), s.load(in[1])
		rare := g.choose(g.where(logit, less, g.zeros(1)), hits, misses)
		trials := g.add(hits, misses)
		g.addTo(total, s.pad(g.addProductTo(g.mul(trials, shared), rare, g.abs(logit)), 0))
		if grad != nil {
			excess := g.subProductTo(rare, trials, g.div(e, g.add(e, g.constant(1))))
			s.store(*grad, g.add(s.load(*grad), g.choose(g.where(logit, less, g.zeros(1)), excess, g.neg(excess))))
		}
	})
	g.result("total", g.neg(g.reduce(g.add, total)))
}

// residuals walks n elements; length is n as a Go expression, and grad may be nil.
func (g *gen) residuals(length string, n reg.Register, grad *column) {
	in, scale := g.operands(length, "x", "mean"), g.scalar("scale")
	g.moments(n, 6, func(s step) value {
		r := g.mul(g.sub(s.load(in[0]), s.load(in[1])), scale)
		if grad != nil {
			s.store(*grad, g.addProductTo(s.load(*grad), r, scale))
		}
		return r
	})
}

// bernoulli returns the sum of min(margin, 0) and the product of 1 + exp(-|margin|), where margin is
// the logit if y is 1 and its negative if y is 0. Its arguments are those of residuals.
func (g *gen) bernoulli(length string, n reg.Register, grad *column) {
	in := g.operands(length, "y", "logit")
	sum, product := g.zeros(1), g.constant(1)
	g.loop(n, g.unrolled(5), func(s step) {
		// The lowest exponent bit, moved to the sign, is set for 1 and clear for 0.
		observed := g.sign(g.shiftLeft(s.load(in[0]), 11))
		against := g.xor(s.load(in[1]), observed) // -margin
		g.addTo(sum, g.max(g.zeros(1), against))  // past the end it is 0
		// One register keeps both signs through the exponential: ±1 where the outcome is the less likely, else ±0.
		var signs value
		if grad != nil {
			signs = g.or(g.keep(g.where(against, greater, g.zeros(1)), g.constant(1)), observed)
		}
		e := g.expFloored(g.negAbs(against))
		factor := g.add(e, g.constant(1))
		g.mulTo(product, s.pad(factor, 1))
		if grad != nil {
			miss := g.div(g.max(g.abs(signs), e), factor)
			s.store(*grad, g.sub(s.load(*grad), g.xor(miss, g.sign(signs))))
		}
	})
	g.result("sum", g.neg(g.reduce(g.add, sum)))
	g.result("product", g.reduce(g.mul, product))
}

func weightedResiduals(g *gen) {
	w, in := g.column("w"), g.operands("len(w)", "v", "x")
	weight, sum, squares := g.zeros(2), g.zeros(2), g.zeros(2)
	g.loop(g.length("w"), []int{2, 1}, func(s step) {
		share := g.mul(s.load(w), s.load(in[0])) // past the end it is 0
		g.addTo(weight, share)
		z := g.mul(g.sub(s.load(in[1]), g.scalar("mean")), g.scalar("scale"))
		share = g.mul(share, z)
		g.addTo(sum, share)
		g.addProductTo(squares, share, z)
	})
	g.result("weight", g.reduce(g.add, weight))
	g.result("sum", g.reduce(g.add, sum))
	g.result("sumSquares", g.reduce(g.add, squares))
}

// splitProduct sums the binary exponents of a, multiplies the mantissas, and finds the exponent farthest from 0.
// The sign is read as part of the exponent, so a negative number has one above 1024.
func splitProduct(g *gen) {
	a := g.column("a")
	exponent, product, widest := g.zeros(2), g.copies(g.constant(1), 2), g.zeros(2)
	g.loop(g.length("a"), []int{2, 1}, func(s step) {
		x := s.pad(s.load(a), 1)
		g.mulTo(product, g.or(g.and(x, g.bits(1<<52-1)), g.constant(1)))
		k := g.sub(g.or(g.shiftRight(x, 52), g.constant(0x1p52)), g.constant(0x1p52+1023))
		g.addTo(exponent, k)
		g.combineTo(opMax, widest, g.abs(k))
	})
	g.result("exponent", g.reduce(g.add, exponent))
	g.result("product", g.reduce(g.mul, product))
	g.result("widest", g.reduce(g.max, widest))
}
