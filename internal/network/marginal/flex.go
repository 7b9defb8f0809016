package marginal

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

// maxFlexGain bounds the change to an output's gradient, whose size is estimated
// from few examples where its site is rarely surprising.
const maxFlexGain = 4

// equalise is UM-Flex. An Adam of its own would divide each output's gradient by
// that gradient's root mean square, at the cost of a backward pass for each. Doing
// the division here lets one pass train them all.
//
// The even rows are scaled by what the odd rows measure, and the reverse. No example
// then affects its own weight, so the best answer to each input is unchanged.
func (b *batch) equalise(grads vec.Matrix32) {
	sites := b.net.arch.Sites[:b.heads]
	for half := range b.squares {
		squares := sized(b.squares[half], len(sites))
		clear(squares)
		for i := half; i < grads.Rows; i += 2 {
			for j := range sites {
				for _, g := range sites[j].part(grads.Row(i)) {
					squares[j] += g * g
				}
			}
		}
		b.squares[half] = squares
	}
	for half, squares := range b.squares {
		typical := vec.Sum32(squares) / float32(len(squares))
		for j, own := range squares {
			if !(own > 0) {
				continue
			}
			gain := float32(min(max(math.Sqrt(float64(typical/own)), 1.0/maxFlexGain), maxFlexGain))
			for i := 1 - half; i < grads.Rows; i += 2 {
				part := sites[j].part(grads.Row(i))
				for k := range part {
					part[k] *= gain
				}
			}
		}
	}
}
