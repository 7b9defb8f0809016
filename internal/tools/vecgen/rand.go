package main

import (
	"math"
	"slices"

	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// streams is the number of xoshiro256+ generators that run side by side.
const streams = 8

func randKernels() []kernel {
	return []kernel{
		{"uniform", "(dst []float64, state *[4][8]uint64)", func(g *gen) {
			dst, state, round := g.column("dst"), g.word("state"), streams/g.lanes()
			g.loop(g.length("dst"), []int{4 * round, round}, func(s step) {
				for k, words := range g.draw(state, s.count/round) {
					for j, u := range g.openUnit(words) {
						s.part(k*round+j).store(dst, value{u})
					}
				}
			})
		}},
		{"normal", "(dst, mean, sd []float64, state *[4][8]uint64)", func(g *gen) {
			dst, in := g.column("dst"), g.operands("len(dst)", "mean", "sd")
			g.boxMuller(func() value { return g.constant(1) }, func(s step, radius, wave value) {
				s.store(dst, g.mulAddTo(g.mul(wave, radius), g.validScale(s.load(in[1])), s.load(in[0])))
			})
		}},
		{"normalScaled", "(dst, mean []float64, sd float64, state *[4][8]uint64)", func(g *gen) {
			dst, mean := g.column("dst"), g.operands("len(dst)", "mean")[0]
			g.boxMuller(func() value { return g.scalar("sd") }, func(s step, radius, wave value) {
				s.store(dst, g.mulAddTo(wave, radius, s.load(mean)))
			})
		}},
		{"splitMix", "(state *[4][8]uint64, counter uint64)", splitMix},
		{"searchCounts", "(dst, first, a, b []float64)", searchCounts},
	}
}

// mostSearched is as in package vec.
const mostSearched = 96

// searchCounts walks up the distribution functions of a group together, until the last has passed its uniform.
func searchCounts(g *gen) {
	var inverses []uint64
	for k := 1; k <= mostSearched; k++ {
		inverses = append(inverses, math.Float64bits(1/float64(k)))
	}
	dst, in := g.column("dst"), g.operands("len(dst)", "first", "a", "b")
	g.loop(g.length("dst"), g.unrolled(7), func(s step) {
		mass, a, b := s.load(in[0]), s.load(in[1]), s.load(in[2])
		left, count := g.sub(s.pad(s.load(dst), -1), mass), g.zeros(s.count)
		inverse, steps, next, done := g.newWord(), g.newWord(), g.label("next"), g.label("found")
		g.point(g.pool.words(inverses...), inverse)
		g.setWord(mostSearched, steps)
		g.mark(next)
		g.subtractAndJumpIf(1, steps, isLess, done)
		g.mulTo(mass, g.mulAdd(b, g.broadcast(operand.Mem{Base: inverse}), a))
		g.addConstant(8, inverse)
		more := g.where(left, greaterEq, g.zeros(1))
		g.addTo(count, g.keep(more, g.constant(1)))
		g.copyTo(mass, g.keep(more, mass)) // or it would go on to subnormal numbers, which are slow
		g.combineTo(opSub, left, mass)
		g.jumpIfAny(more, next)
		g.mark(done)
		s.store(dst, g.choose(g.where(left, less, g.zeros(1)), count, g.constant(math.NaN())))
	})
}

// splitMix fills the state with the 32 words of SplitMix64 that follow counter.
func splitMix(g *gen) {
	steps := make([]uint64, 4*streams)
	for k := range steps {
		steps[k] = uint64(k+1) * 0x9e3779b97f4a7c15
	}
	state, table, counter := g.word("state"), g.pool.words(steps...), g.scalar("counter")
	for at := 0; at < 8*len(steps); at += 4 * g.isa.bytes {
		z := g.addInt(counter, g.vectors(table.Offset(at), 4))
		z = g.mulWord(g.xor(z, g.shiftRight(z, 30)), 0xbf58476d1ce4e5b9)
		z = g.mulWord(g.xor(z, g.shiftRight(z, 27)), 0x94d049bb133111eb)
		for k, r := range g.xor(z, g.shiftRight(z, 31)) {
			g.storeVector(r, operand.Mem{Base: state, Disp: at + k*g.isa.bytes})
		}
	}
}

// mulWord multiplies 64-bit lanes by a constant. AVX2 has only products of 32-bit halves.
func (g *gen) mulWord(a value, factor uint64) value {
	if g.isa == avx512 {
		return g.binary(opMulInt, a, g.bits(factor))
	}
	times := func(a value, factor uint64) value { return g.binary(opMulHalves, a, g.bits(factor)) }
	cross := g.addInt(times(g.shiftRight(a, 32), factor), times(a, factor>>32))
	return g.addInt(g.shiftLeft(cross, 32), times(a, factor))
}

// draw advances every stream by some rounds, and returns the words of each round.
func (g *gen) draw(state reg.Register, rounds int) []value {
	words := make([]value, rounds)
	for offset := 0; offset < 8*streams; offset += g.isa.bytes {
		var s [4]value
		home := func(word int) operand.Mem { return operand.Mem{Base: state, Disp: 8*streams*word + offset} }
		for word := range s {
			s[word] = g.vectors(home(word), 1)
		}
		for k := range words {
			words[k] = append(words[k], g.addInt(s[0], s[3])...)
			p, q := g.xor(s[2], s[0]), g.xor(s[3], s[1])
			s = [4]value{g.xor(s[0], q), g.xor(s[1], p), g.xor(p, g.shiftLeft(s[1], 17)), g.rotateLeft(q, 45)}
		}
		for word := range s {
			g.storeVector(s[word][0], home(word))
		}
	}
	return words
}

// oneToTwo maps the top 52 bits of each word to [1, 2).
func (g *gen) oneToTwo(words value) value { return g.or(g.shiftRight(words, 12), g.constant(1)) }

// openUnit maps the top 52 bits of each word to an odd multiple of 2⁻⁵³.
func (g *gen) openUnit(words value) value { return g.sub(g.oneToTwo(words), g.constant(1-0x1p-53)) }

// boxMuller walks dst and hands write, one vector at a time, two factors of a normal draw times scale.
// Two rounds give 16 draws: eight cosine halves, then eight sine halves.
func (g *gen) boxMuller(scale func() value, write func(s step, radius, wave value)) {
	state, round := g.word("state"), streams/g.lanes()
	groups := []int{2 * round}
	switch g.isa {
	case avx512:
		groups = []int{8, 2}
	case avx2:
		groups = []int{8, 4}
	}
	g.loop(g.length("dst"), groups, func(s step) {
		var first, second value
		for pair := range slices.Chunk(g.draw(state, s.count/round), 2) {
			first, second = append(first, pair[0]...), append(second, pair[1]...)
		}
		var radius, cos, sin func(k int) value
		if g.isa == avx2 && s.count == 8 {
			radius, cos, sin = g.polarByStages(first, second, scale)
		} else {
			radius, cos, sin = g.polar(first, second, scale)
		}
		for k := range s.count {
			pair := k/(2*round)*round + k%round
			write(s.part(k), radius(pair), [...]func(int) value{cos, sin}[k/round%2](pair))
		}
	})
}

// polar returns the vectors of the signed radius, and of the cosine and sine, that two groups of words stand for.
// The top 52 bits of the second pick an angle in the right half plane, and the next bit a half turn.
func (g *gen) polar(first, second value, scale func() value) (radius, cos, sin func(k int) value) {
	vectorsOf := func(v value) func(int) value { return func(k int) value { return v[k : k+1] } }
	logUniform := g.joinLog(g.splitLog(g.openUnit(first)))
	turn := g.sub(g.oneToTwo(second), g.constant(1.5))
	signed := g.xor(g.sign(g.shiftLeft(second, 52)), scale())
	square := g.mul(turn, turn)
	cos, sin = vectorsOf(g.polynomial(square, cosSeries...)), vectorsOf(g.mul(g.polynomial(square, sinSeries...), turn))
	// The root comes last, so that the polynomials run while the logarithm's division finishes.
	return vectorsOf(g.mul(g.sqrt(g.mul(logUniform, g.constant(-2))), signed)), cos, sin
}

// polarByStages is polar, bit for bit, for more vectors than the registers can hold all the terms of.
// Four chains at once hide the latency of the logarithm, which two do not.
func (g *gen) polarByStages(first, second value, scale func() value) (radius, cos, sin func(k int) value) {
	all := func(at func(int) value) (v value) {
		for k := range first {
			v = append(v, at(k)...)
		}
		return v
	}
	words := g.spill(second)
	k, m := g.splitLog(g.openUnit(first))
	exponent, excess := g.spill(k), g.sub(m, g.constant(1))
	f, s := g.spill(excess), g.spill(g.div(excess, g.add(excess, g.constant(2))))

	turn := g.sub(g.oneToTwo(all(words)), g.constant(1.5))
	square := g.mul(turn, turn)
	sin = g.spill(g.mul(g.polynomial(square, sinSeries...), turn))
	cosines := g.polynomial(square, cosSeries...)

	square = all(s)
	square = g.mul(square, square)
	series := g.polynomial(square, logNarrow...)
	var roots value
	for k := range series {
		rest := g.mulSubTo(series[k:k+1], square[k:k+1], f(k))
		logUniform := g.addProductTo(g.mulSubTo(rest, s(k), f(k)), exponent(k), g.constant(math.Ln2))
		roots = append(roots, g.sqrt(g.mul(logUniform, g.constant(-2)))...)
	}
	roots = g.mul(roots, g.xor(g.sign(g.shiftLeft(all(words), 52)), scale()))
	return func(k int) value { return roots[k : k+1] }, func(k int) value { return cosines[k : k+1] }, sin
}

// spill stores a value on the stack, and returns what loads one of its vectors.
func (g *gen) spill(v value) func(k int) value {
	at := g.ctx.AllocLocal(len(v) * g.isa.bytes)
	for k, r := range v {
		g.storeVector(r, at.Offset(k*g.isa.bytes))
	}
	return func(k int) value { return g.vectors(at.Offset(k*g.isa.bytes), 1) }
}
