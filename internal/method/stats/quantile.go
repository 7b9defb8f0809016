package stats

import (
	"bytes"
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

// Quantiles replaces each of the ascending shares p with the least value of x at
// or below which lies that share of the weight. x has no NaN and is not empty.
// weights is nil for equal weights, and otherwise p is on their scale.
//
// A histogram shows which cells the quantiles are in, and only those are sorted.
func (s *Sorter) Quantiles(p, x, weights []float64) {
	lo, hi := bounds(x)
	s.QuantilesNear(p, x, weights, lo, hi)
}

// QuantilesNear is Quantiles with a histogram that spans only lo to hi. The result
// is the same for any span. It comes soonest if the span leaves out the outliers.
func (s *Sorter) QuantilesNear(p, x, weights []float64, lo, hi float64) {
	const cells = 256
	scale := (cells - 1) / (hi - lo)
	s.cells = resize(s.cells, len(x))
	cellOf := s.cells
	var mass [cells]float64
	if scale > 0 && scale <= math.MaxFloat64 {
		s.values = resize(s.values, len(x))
		places := s.values
		vec.Sub(places, x, []float64{lo})
		vec.Mul(places, places, []float64{scale})
		vec.Max(places, places, []float64{0})
		vec.Min(places, places, []float64{cells - 1})
		for i, place := range places {
			cell, weight := uint8(int32(place)), 1.0
			if weights != nil {
				weight = weights[i]
			}
			cellOf[i] = cell
			mass[cell] += weight
		}
	} else {
		clear(cellOf)
		mass[0] = 1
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
		i += skip
		if weights == nil {
			s.values, s.weights = append(s.values, x[i]), append(s.weights, 1)
		} else if weights[i] > 0 {
			s.values, s.weights = append(s.values, x[i]), append(s.weights, weights[i])
		}
	}
	for _, i := range s.Order(s.values) {
		value, share = s.values[i], share-s.weights[i]
		if share <= 0 {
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
