package main

import "math"

// The error function and the normal's tails. All rest on exp(x²)erfc(x), which is smooth and never underflows.

// erfcxCentre is the x that (x - erfcxCentre)/(x + erfcxCentre) takes to the middle of [-1, 1]. The map is that of
// Shepherd and Laframboise, "Chebyshev Approximation of (1 + 2x) exp(x²) erfc x in 0 ≤ x < ∞".
const erfcxCentre = 4

var (
	// (x + erfcxCentre) exp(x²) erfc(x) in (x - erfcxCentre)/(x + erfcxCentre), for x ≥ 0.
	erfcxSeries = []float64{
		1.095995661000491, -0.976548729080882, 0.7732087022652305, -0.5408538313132359, 0.33085158787832425,
		-0.1740109372398951, 0.0763815149035804, -0.02637005334114636, 0.006112055709425008, -0.0002809588561761663,
		-0.00045505297648525974, 0.0001768127558246703, -3.634189815734297e-06, -1.8860623869611058e-05, 4.692357838082307e-06,
		1.423490191441101e-06, -8.436204025935691e-07, -7.434152285505024e-08, 1.2250562055092748e-07, -3.182121907694927e-10,
		-1.5265540766876378e-08, 7.222424596989434e-10, 1.2056126062974666e-09, -7.944018485510838e-11,
	}
	// erf(x)/x in x², for |x| ≤ 1.
	erfSeries = []float64{
		1.1283791670955126, -0.37612638903183543, 0.11283791670945006, -0.02686617064323777, 0.0052239776071164225,
		-0.0008548325975389692, 0.00012055294904839707, -1.492473690741966e-05, 1.6447424703317362e-06, -1.6208483801871705e-07,
		1.3720064546777686e-08, -7.795898827002142e-10,
	}
)

func tailKernels() []kernel {
	return []kernel{
		pointwise1("erf", 7, (*gen).erf),
		pointwise1("erfc", 7, func(g *gen, x value) value {
			upper := g.upperTail(g.abs(x), 1, 1)
			return g.choose(g.where(x, less, g.zeros(1)), g.sub(g.constant(2), upper), upper)
		}),
		pointwise1("normalCDF", 7, func(g *gen, z value) value {
			upper := g.upperTail(g.abs(z), 0.5, 0.5)
			return g.choose(g.where(z, less, g.zeros(1)), upper, g.sub(g.constant(1), upper))
		}),
		pointwise1("normalLogCDF", 7, (*gen).normalLogCDF),
		pointwise1("normalHazard", 7, (*gen).normalHazard),
	}
}

// erfcx returns factor * exp(x²) erfc(x) at x = a√rate, for a ≥ 0.
func (g *gen) erfcx(a value, rate, factor float64) value {
	inverse := g.div(g.constant(factor), g.mulAdd(a, g.constant(math.Sqrt(rate)), g.constant(erfcxCentre)))
	t := g.mulAdd(inverse, g.constant(-2*erfcxCentre/factor), g.constant(1))
	return g.mul(g.polynomialByHalves(t, erfcxSeries...), inverse)
}

// bell returns exp(-rate * a²), for a ≥ 0 and a rate of 1 or 1/2. It makes up for the rounding of a².
func (g *gen) bell(a value, rate float64) value {
	a = g.min(g.constant(40), a)
	scaled := g.mul(a, g.constant(-rate))
	exponent := g.mul(scaled, a)
	excess := g.mulSubTo(scaled, a, exponent)
	e := g.expBounded(exponent)
	return g.mulSubTo(excess, e, e)
}

// upperTail returns factor * erfc(a√rate), for a ≥ 0.
func (g *gen) upperTail(a value, rate, factor float64) value {
	return g.mul(g.bell(a, rate), g.erfcx(a, rate, factor))
}

func (g *gen) erf(x value) value {
	far := g.sub(g.constant(1), g.upperTail(g.abs(x), 1, 1))
	a := g.abs(x)
	near := g.mul(g.polynomial(g.mul(a, a), erfSeries...), a)
	return g.or(g.choose(g.where(a, less, g.constant(1)), near, far), g.sign(x))
}

// normalLogCDF takes one logarithm: of the scaled tail on the left, and of 1 less the tail on the right.
func (g *gen) normalLogCDF(z value) value {
	scaled := g.erfcx(g.abs(z), 0.5, 0.5)
	upper := g.mul(g.bell(g.abs(z), 0.5), scaled)
	lower := g.sub(g.constant(1), upper)
	lost := g.sub(g.sub(g.constant(1), lower), upper) // by rounding lower
	left := g.where(z, less, g.zeros(1))
	rest := g.choose(left, g.mul(g.mul(z, g.constant(-0.5)), z), lost)
	return g.negAbs(g.add(g.joinLog(g.splitLog(g.choose(left, scaled, lower))), rest))
}

// normalHazard cancels the density's exponential against the tail's on the right.
func (g *gen) normalHazard(z value) value {
	scaled, bell := g.erfcx(g.abs(z), 0.5, 0.5), g.bell(g.abs(z), 0.5)
	left := g.where(z, less, g.zeros(1))
	density := g.mul(g.choose(left, bell, g.constant(1)), g.constant(1/(math.Sqrt2*math.SqrtPi)))
	hazard := g.div(density, g.choose(left, g.mulSubTo(bell, scaled, g.constant(1)), scaled))
	return g.max(z, hazard) // for where scaled is subnormal
}
