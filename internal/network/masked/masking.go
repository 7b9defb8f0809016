package masked

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
)

// execute annotates every line with its value in a fresh run.
func (q *query) execute(r *rand.Rand) error {
	for i := range q.flat.Nodes {
		n := &q.flat.Nodes[i]
		if !random(n) {
			q.values[i] = n.Eval(q.values)
			continue
		}
		q.values[i] = n.Dist(q.values).Sample(r)
		if !(math.Abs(q.values[i]) < 1e100) {
			return n.Pos.Errorf(fault.ErrModel, "%s cannot be simulated: its parameters are invalid or its draws overflow",
				n.Describe(0))
		}
	}
	return nil
}

// maskAtRandom masks each token's value with the given probability, and one of
// them if that leaves none.
func (q *query) maskAtRandom(rate float64, r *rand.Rand) {
	clear(q.masked)
	var spare []ir.ID
	some := false
	for i, tok := range q.tokens {
		if n := q.node(i); n != nil && random(n) {
			q.masked[tok.id] = r.Float64() < rate
			spare, some = append(spare, tok.id), some || q.masked[tok.id]
		}
	}
	if !some && len(spare) > 0 {
		q.masked[spare[r.IntN(len(spare))]] = true
	}
}

// withMaskedTokens appends to a batch a copy of each program in which some tokens
// are masked whole. It returns their rows among all tokens, and their symbols.
func withMaskedTokens(batch []*sequence, r *rand.Rand) (all []*sequence, rows, symbols []int) {
	all, start := slices.Clip(batch), 0
	for _, s := range batch {
		start += len(s.symbols)
	}
	for k := 0; k < len(batch); k += runsPerProgram {
		s := &sequence{
			symbols: slices.Clone(batch[k].symbols), relations: batch[k].relations, features: slices.Clone(batch[k].features),
		}
		for i, symbol := range s.symbols {
			if r.Float64() < tokenMaskRate {
				rows, symbols, s.symbols[i] = append(rows, start+i), append(symbols, symbol), maskSymbol
				clear(s.features[i*features+placeFeatures : (i+1)*features])
			}
		}
		all, start = append(all, s), start+len(s.symbols)
	}
	return all, rows, symbols
}
