package main

import "math"

// The special functions on float64 lanes. Each polynomial is a Chebyshev interpolant
// of the stated function on the stated range, within about an ulp of the final result.
var (
	// (exp(r)-1)/r for |r| ≤ ln2/2.
	expWide = []float64{
		1, 0.5000000000000001, 0.16666666666666669, 0.041666666666624164, 0.008333333333330065,
		0.0013888888917196719, 0.00019841269863040545, 2.4801521322368692e-05, 2.7557268480310024e-06,
		2.7620075879983367e-07, 2.5100375832561234e-08,
	}
	// (exp(r)-1)/r for |r| ≤ ln2/32.
	expNarrow = []float64{1, 0.5, 0.1666666666530169, 0.04166666666496045, 0.008333449701253456, 0.0013889034348599464}
	// (2atanh(s)/s - 2)/s² in s², for |s| ≤ 1/5.
	logNarrow = []float64{
		0.6666666666666693, 0.3999999999934565, 0.2857142883267973, 0.22222183180681265,
		0.18184588603804439, 0.15284232657100633, 0.151136808935312,
	}
	// The same for |s| ≤ 1/3.
	logWide = []float64{
		0.6666666666666697, 0.39999999999560126, 0.2857142867666099, 0.22222212557929713, 0.18182261108419745,
		0.15373274876358003, 0.135023424717571, 0.10322669270499082, 0.1687070066109721,
	}
	// (atan(t)/t - 1)/t² in t², for |t| ≤ tan(π/8).
	atanSeries = []float64{
		-0.3333333333333325, 0.19999999999898274, -0.14285714266073962, 0.11111109635062964, -0.09090852509603123,
		0.07691054298962265, -0.06649604617089785, 0.05736276504305233, -0.04483151242111318, 0.022748017702417335,
	}
	// sin(πt)/t and cos(πt) in t², for |t| ≤ 1/2.
	sinSeries = []float64{
		3.1415926535897927, -5.1677127800497855, 2.5501640398618677, -0.599264528825224,
		0.08214587881631043, -0.0073703643265304155, 0.0004659870158043378, -2.113362735205297e-05,
	}
	cosSeries = []float64{
		1, -4.934802200544676, 4.058712126416497, -1.335262768843447, 0.23533063012953284,
		-0.025806888737002202, 0.0019295562724817132, -0.00010456655338748738, 4.149564353942586e-06,
	}
	// 2^(j/16). Spelled out, because math.Exp2 is not rounded alike on every architecture.
	sixteenths = []float64{
		1, 1.0442737824274138, 1.0905077326652577, 1.1387886347566916, 1.189207115002721, 1.241857812073484,
		1.2968395546510096, 1.3542555469368927, 1.4142135623730951, 1.4768261459394993, 1.5422108254079407,
		1.6104903319492543, 1.681792830507429, 1.7562521603732995, 1.8340080864093424, 1.9152065613971474,
	}
)

const (
	ln2High = 0x1.62e42fefa39efp-1
	ln2Low  = math.Ln2 - ln2High

	// leastExponent is about the least x for which exp(x) is a normal number.
	leastExponent = -708

	// Adding toInteger rounds to an integer k and leaves the exponent field of 2^k in the low bits.
	// Adding toSixteenth rounds to a multiple of 1/16 and leaves its fraction in the low four.
	toInteger   = 0x1.8p52 + 1023
	toSixteenth = 0x1.8p48
)

// splitExp writes exp(x) as 2^k * (1+p), where shifted is k + rounder. It overwrites x.
func (g *gen) splitExp(x value, rounder float64, series []float64) (shifted, k, p value) {
	shifted = g.mulAdd(x, g.constant(math.Log2E), g.constant(rounder))
	k = g.sub(shifted, g.constant(rounder))
	g.subProductTo(x, k, g.constant(ln2High))
	g.subProductTo(x, k, g.constant(ln2Low))
	return shifted, k, g.mul(g.polynomial(x, series...), x)
}

// expByTable is exp for |x| below a thousand or so, on AVX-512. It overwrites x.
func (g *gen) expByTable(x value) value {
	power, k, p := g.splitExp(x, toSixteenth, expNarrow)
	var words []uint64
	for _, entry := range sixteenths {
		words = append(words, math.Float64bits(entry))
	}
	g.machine.(x86).lookUp(g.pool.words(words...), power)
	return g.binary(opScale, g.mulAddTo(p, power, power), k)
}

// expBounded is exp for x ≤ 710, with gradual underflow.
func (g *gen) expBounded(x value) value { return g.expInRange(g.max(g.constant(-746), x)) }

// expInRange is exp for x from -746 to 710. It overwrites x.
func (g *gen) expInRange(x value) value {
	if g.isa == avx512 {
		return g.expByTable(x)
	}
	// 2^k may lie outside the normal range, so it is applied in two halves.
	shifted, _, p := g.splitExp(x, toInteger, expWide)
	half := g.mulAdd(shifted, g.constant(0.5), g.constant(toInteger/2))
	rest := g.add(g.sub(shifted, half), g.constant(toInteger))
	half = g.shiftLeft(half, 52)
	return g.mul(g.mulAddTo(p, half, half), g.shiftLeft(rest, 52))
}

// expFloored is exp for x ≤ 709, but never less than exp(leastExponent).
func (g *gen) expFloored(x value) value {
	x = g.max(g.constant(leastExponent), x)
	if g.isa == avx512 {
		return g.expByTable(x)
	}
	shifted, _, p := g.splitExp(x, toInteger, expWide)
	power := g.shiftLeft(shifted, 52)
	return g.mulAddTo(p, power, power)
}

func (g *gen) exp(x value) value { return g.expBounded(g.min(g.constant(710), x)) }

// weight is exp(x), or 0 below leastExponent: many processors take a slow path when a result underflows.
func (g *gen) weight(x value) value {
	counts := g.where(x, notLess, g.constant(leastExponent))
	return g.keep(counts, g.expInRange(g.keep(counts, g.min(g.constant(710), x))))
}

// expm1 is twice its half, since the whole power of two could overflow first.
func (g *gen) expm1(x value) value {
	shifted, _, p := g.splitExp(g.min(g.constant(710), g.max(g.constant(-40), x)), toInteger-1, expWide)
	power := g.shiftLeft(shifted, 52)
	half := g.mulAddTo(p, power, g.sub(power, g.constant(0.5)))
	// Halving loses the last bit of a subnormal number, and the sign of 0.
	return g.choose(g.where(g.abs(x), less, g.constant(0x1p-60)), x, g.add(half, half))
}

// tanh is m/(m+2) with m = exp(2|x|) - 1, which has no cancellation near 0.
func (g *gen) tanh(x value) value {
	a := g.min(g.constant(20), g.abs(x))
	shifted, _, p := g.splitExp(g.add(a, a), toInteger, expWide)
	power := g.shiftLeft(shifted, 52)
	m := g.mulAddTo(p, power, g.sub(power, g.constant(1)))
	return g.or(g.div(m, g.add(m, g.constant(2))), g.sign(x))
}

func (g *gen) sigmoid(x value) value {
	e := g.expBounded(g.negAbs(x))
	return g.div(g.choose(g.where(x, less, g.zeros(1)), e, g.constant(1)), g.add(e, g.constant(1)))
}

// log1pSeries is log(1+f) = 2atanh(s) with s = f/(2+f), arranged so that f itself is the leading term.
func (g *gen) log1pSeries(f value, series []float64) value {
	s := g.div(f, g.add(f, g.constant(2)))
	square := g.mul(s, s)
	rest := g.mulSubTo(g.polynomial(square, series...), square, f) // f - square*series
	return g.mulSubTo(rest, s, f)
}

// splitLog writes a positive normal x as 2^k * m with m in [0.75, 1.5).
// On AVX-512 it takes any x, and k or m carries the special value that log(x) has.
func (g *gen) splitLog(x value) (k, m value) {
	if g.isa == avx512 {
		m = g.withImmediate(opMantissa, x, 0b1111)
		return g.sub(g.unary(opExponent, x), g.unary(opExponent, m)), m
	}
	const low = 0x3fe8 << 48 // 0.75
	carried := g.addInt(x, g.bits(0x3ff<<52-low))
	k = g.sub(g.or(g.shiftRight(carried, 52), g.constant(0x1p52)), g.constant(0x1p52+1023))
	return k, g.addInt(g.and(carried, g.bits(1<<52-1)), g.bits(low))
}

// joinLog returns log(2^k * m).
func (g *gen) joinLog(k, m value) value {
	return g.addProductTo(g.log1pSeries(g.sub(m, g.constant(1)), logNarrow), k, g.constant(math.Ln2))
}

func (g *gen) log(x value) value {
	if g.isa == avx512 {
		return g.joinLog(g.splitLog(x))
	}
	tiny := g.where(x, less, g.constant(0x1p-1022))
	k, m := g.splitLog(g.choose(tiny, g.mul(x, g.constant(0x1p54)), x))
	k = g.sub(k, g.keep(tiny, g.constant(54)))
	// The special values go into k. A mask of ones is a NaN.
	k = g.choose(g.where(x, less, g.constant(math.Inf(1))), k, x)
	k = g.choose(g.where(x, equal, g.zeros(1)), g.constant(math.Inf(-1)), k)
	return g.joinLog(g.or(k, value(g.where(x, less, g.zeros(1)))), m)
}

// log1p is log(u) for the rounded u = 1+x, plus the first-order term for what rounding lost.
func (g *gen) log1p(x value) value {
	rounded := g.log(g.add(x, g.constant(1)))
	u := g.add(x, g.constant(1)) // again, to spare registers
	lost := g.div(g.sub(x, g.sub(u, g.constant(1))), u)
	lost = g.keep(g.where(lost, equal, lost), lost) // NaN at -1 and +Inf
	return g.or(g.add(rounded, lost), g.sign(x))    // the sign is for -0
}

// log1mExp is log(-expm1(x)), plus what rounding that lost where it is near 1.
func (g *gen) log1mExp(x value) value {
	rest := g.neg(g.expm1(x))
	lost := g.sub(g.sub(g.constant(1), rest), g.expBounded(g.negAbs(x)))
	lost = g.keep(g.where(x, less, g.constant(-2)), lost) // nearer to 0 it is no more than the error of exp
	return g.negAbs(g.add(g.log(rest), lost))
}

// addLog1pExp returns base + log(1 + exp(x)) for x ≤ 0.
func (g *gen) addLog1pExp(base, x value) value {
	return g.add(base, g.log1pSeries(g.expBounded(x), logWide))
}

func (g *gen) softplus(x value) value { return g.addLog1pExp(g.max(g.zeros(1), x), g.negAbs(x)) }

func (g *gen) logAddExp(a, b value) value {
	gap := g.keep(g.where(a, notEqual, b), g.sub(a, b)) // two like infinities have no difference
	return g.addLog1pExp(g.max(a, b), g.negAbs(gap))
}

// atan2 is atan(x/unit) for a positive constant unit. With a = |x/unit| it takes a, (a-1)/(a+1) or -1/a
// through the series, whichever is smallest, and adds 0, π/4 or π/2.
func (g *gen) atan2(x value, unit float64) value {
	a := g.abs(x)
	middle := g.where(a, greater, g.constant(unit*(math.Sqrt2-1)))
	top := g.sub(a, g.keep(middle, g.constant(unit)))
	bottom := g.add(g.keep(middle, a), g.constant(unit))
	angle := g.keep(middle, g.constant(math.Pi/4))
	outer := g.where(a, greater, g.constant(unit*(math.Sqrt2+1)))
	top, bottom = g.choose(outer, g.constant(-unit), top), g.choose(outer, a, bottom)
	angle = g.choose(outer, g.constant(math.Pi/2), angle)
	t := g.div(top, bottom)
	square := g.mul(t, t)
	series := g.mulAddTo(g.polynomial(square, atanSeries...), g.mul(square, t), t)
	return g.or(g.add(series, angle), g.sign(x))
}

// wave is sin(x + lead*π), for a lead of 0 or 1/2 and |x| up to a billion or so. It overwrites x.
func (g *gen) wave(x value, lead float64) value {
	const piHigh, toWhole = 0x1.921fb54442d18p1, 0x1.8p52
	shifted := g.add(g.mulAdd(x, g.constant(1/math.Pi), g.constant(lead)), g.constant(toWhole))
	halfTurns := g.sub(g.sub(shifted, g.constant(toWhole)), g.constant(lead))
	g.subProductTo(x, halfTurns, g.constant(piHigh))
	g.subProductTo(x, halfTurns, g.constant(math.Pi-piHigh))
	series, power := []float64{1}, math.Pi
	for _, c := range sinSeries[1:] {
		power *= math.Pi * math.Pi
		series = append(series, c/power)
	}
	return g.xor(g.mul(g.polynomial(g.mul(x, x), series...), x), g.shiftLeft(shifted, 63))
}

// validScale returns sd where it is positive and finite, and NaN elsewhere.
func (g *gen) validScale(sd value) value {
	return g.validMean(g.choose(g.where(sd, greater, g.zeros(1)), sd, g.constant(math.NaN())))
}

// validMean overwrites mean with NaN where it is infinite, since Inf * 0 is NaN.
func (g *gen) validMean(mean value) value { return g.addProductTo(mean, mean, g.zeros(1)) }
