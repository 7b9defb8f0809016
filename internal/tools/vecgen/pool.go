package main

import (
	"fmt"
	"math"

	"github.com/mmcloughlin/avo/attr"
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
)

// A pool is the read-only data of one assembly file.
type pool struct {
	ctx     *build.Context
	base    operand.Mem
	size    int
	offsets map[string]int
}

func newPool(ctx *build.Context) *pool {
	base := ctx.StaticGlobal("constants")
	ctx.DataAttributes(attr.RODATA | attr.NOPTR)
	return &pool{ctx: ctx, base: base, offsets: map[string]int{}}
}

// words returns the address of a run of 64-bit words, adding it if it is new.
func (p *pool) words(words ...uint64) operand.Mem {
	key := fmt.Sprint(words)
	if _, ok := p.offsets[key]; !ok {
		p.offsets[key] = p.size
		for _, w := range words {
			p.ctx.AddDatum(p.size, operand.U64(w))
			p.size += 8
		}
	}
	return p.base.Offset(p.offsets[key])
}

// bits returns a value with the given bit pattern in every lane.
func (g *gen) bits(pattern uint64) value {
	if g.isa != neon {
		return g.broadcast(g.pool.words(pattern))
	}
	// NEON's broadcast takes no offset, so its pool holds whole vectors.
	if g.size == 4 {
		pattern |= pattern << 32
	}
	return g.vectors(g.pool.words(pattern, pattern), 1)
}

// constant returns a value with x in every lane. Each call loads it afresh, which spares registers.
func (g *gen) constant(x float64) value {
	if g.size == 4 {
		return g.bits(uint64(math.Float32bits(float32(x))))
	}
	return g.bits(math.Float64bits(x))
}
