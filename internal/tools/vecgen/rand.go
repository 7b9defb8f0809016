package main

import (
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
		{"normal", "(dst, mean, sd []float64, state *[4][8]uint64)", normal},
	}
}

// draw advances every stream by some rounds, and returns the words of each round.
func (g *gen) draw(state reg.Register, rounds int) []value {
	words := make([]value, rounds)
	for offset := 0; offset < 8*streams; offset += g.isa.bytes {
		var s [4]value
		home := func(word int) operand.Mem { return operand.Mem{Base: state, Disp: 8*streams*word + offset} }
		for word := range s {
			s[word] = value{g.vector()}
			g.emit("VMOVUPS", home(word), s[word][0])
		}
		for k := range words {
			words[k] = append(words[k], g.addInt(s[0], s[3])...)
			p, q := g.xor(s[2], s[0]), g.xor(s[3], s[1])
			s = [4]value{g.xor(s[0], q), g.xor(s[1], p), g.xor(p, g.shiftLeft(s[1], 17)), g.rotateLeft(q, 45)}
		}
		for word := range s {
			g.emit("VMOVUPS", s[word][0], home(word))
		}
	}
	return words
}

// oneToTwo maps the top 52 bits of each word to [1, 2).
func (g *gen) oneToTwo(words value) value { return g.or(g.shiftRight(words, 12), g.constant(1)) }

// openUnit maps the top 52 bits of each word to an odd multiple of 2⁻⁵³.
func (g *gen) openUnit(words value) value { return g.sub(g.oneToTwo(words), g.constant(1-0x1p-53)) }

// normal is the Box-Muller transform. Two rounds give 16 normals: eight cosine halves, then eight sine halves.
func normal(g *gen) {
	dst, in, state := g.column("dst"), g.operands("len(dst)", "mean", "sd"), g.word("state")
	round := streams / g.lanes()
	groups := []int{2 * round}
	if g.isa == avx512 {
		groups = []int{8, 2}
	}
	g.loop(g.length("dst"), groups, func(s step) {
		var first, second value
		for pair := range slices.Chunk(g.draw(state, s.count/round), 2) {
			first, second = append(first, pair[0]...), append(second, pair[1]...)
		}
		radius := g.sqrt(g.mul(g.joinLog(g.splitLog(g.openUnit(first))), g.constant(-2)))
		// The top 52 bits pick an angle in the right half plane, and the next bit a half turn.
		turn := g.sub(g.oneToTwo(second), g.constant(1.5))
		flip := g.sign(g.shiftLeft(second, 52))
		square := g.mul(turn, turn)
		cos := g.polynomial(square, cosSeries...)
		sin := g.mul(g.polynomial(square, sinSeries...), turn)
		radius = g.or(radius, flip)
		halves := [2]value{g.mul(cos, radius), g.mul(sin, radius)}
		for k := range s.count {
			z := value{halves[k/round%2][k/(2*round)*round+k%round]}
			part := s.part(k)
			part.store(dst, g.mulAddTo(z, g.validScale(part.load(in[1])), part.load(in[0])))
		}
	})
}
