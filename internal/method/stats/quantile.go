package stats

import (
	"bytes"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/running/vec"
)

// Quantiles replaces each of the ascending shares p with the least value of x at
// or below which lies that share of the weight. x has no NaN and is not empty.
// weights is nil for equal weights, and otherwise p is on their scale.
//
// A histogram shows which cells the quantiles are in, and only those are sorted.
func (s *Sorter) Quantiles(p, x, weights []float64) {
	const cells = 256
	lo, hi := bounds(x)
	scale := (cells - 1) / (hi - lo)
	s.cells = resize(s.cells, len(x))
	s.values, s.weights = slices.Grow(s.values[:0], 64), slices.Grow(s.weights[:0], 64)
	cellOf := s.cells
	var mass [cells]float64
	switch {
	case !(scale > 0 && scale <= math.MaxFloat64):
		clear(cellOf)
		mass[0] = 1
	case weights == nil:
		for i, v := range x {
			cellOf[i] = uint8(int64((v - lo) * scale))
			mass[cellOf[i]]++
		}
	default:
		for i, v := range x {
			cellOf[i] = uint8(int64((v - lo) * scale))
			mass[cellOf[i]] += weights[i]
		}
	}
	cell, below := 0, 0.0
	last := cells - 1
	for mass[last] == 0 && last > 0 {
		last--
	}
	for k, share := range p {
		if weights == nil {
			share *= float64(len(x))
		}
		for ; cell < last && (mass[cell] == 0 || below+mass[cell] < share); cell++ {
			below += mass[cell]
		}
		p[k] = s.within(uint8(cell), share-below, x, weights)
	}
}

// within returns the least value in a cell at which the cell's weight reaches share.
func (s *Sorter) within(cell uint8, share float64, x, weights []float64) (value float64) {
	s.values, s.weights = s.values[:0], s.weights[:0]
	for i := 0; ; i++ {
		skip := bytes.IndexByte(s.cells[i:], cell)
		if skip < 0 {
			break
		}
		if i += skip; weights == nil {
			s.values, s.weights = append(s.values, x[i]), append(s.weights, 1)
		} else if weights[i] > 0 {
			s.values, s.weights = append(s.values, x[i]), append(s.weights, weights[i])
		}
	}
	for _, i := range s.Order(s.values) {
		if value, share = s.values[i], share-s.weights[i]; share <= 0 {
			break
		}
	}
	return value
}

// bounds returns the least and the greatest of x.
func bounds(x []float64) (lo, hi float64) {
	lo = math.Inf(1)
	for _, v := range x {
		if v < lo {
			lo = v
		}
	}
	return lo, vec.MaxOf(x)
}
