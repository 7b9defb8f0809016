// Package stats holds the numerics of the diagnostics, on plain slices:
// quantiles, R-hat, effective sample sizes and Pareto smoothing.
package stats

import (
	"cmp"
	"math"
	"slices"
)

// Sorter finds the order of columns, reusing its memory. The zero value is ready to use.
type Sorter struct {
	keys, spare []uint64
	order       []int32
	// For Quantiles: each value's cell, and the members of one cell.
	cells           []uint8
	values, weights []float64
}

// resize returns a slice of length n with unspecified contents.
func resize[T any](s []T, n int) []T { return slices.Grow(s[:0], n)[:n] }

// Order returns the indices of x, which has no NaN, from least value to greatest.
// The result is valid until the next call.
//
// Values are rounded to a grid and radix-sorted by cell. Only the few that share
// a cell are compared. A short x is sorted by insertion.
func (s *Sorter) Order(x []float64) []int32 {
	const digit, mask, few = 10, 1<<10 - 1, 48
	n := len(x)
	s.keys, s.spare, s.order = resize(s.keys, n), resize(s.spare, n), resize(s.order, n)
	keys, spare, order := s.keys, s.spare, s.order
	if n <= few {
		for i, v := range x {
			at := i
			for ; at > 0 && x[order[at-1]] > v; at-- {
				order[at] = order[at-1]
			}
			order[at] = int32(i)
		}
		return order
	}
	lo, hi := bounds(x)
	scale := (1<<(2*digit) - 1) / (hi - lo)
	spread := scale > 0 && scale <= math.MaxFloat64
	var low, high [mask + 1]int32
	for i, v := range x {
		var cell uint64
		if spread {
			cell = uint64(int64((v - lo) * scale))
		}
		keys[i] = cell<<32 | uint64(i)
		low[cell&mask]++
		high[cell>>digit&mask]++
	}
	var lowSum, highSum int32
	for d := range low {
		low[d], lowSum = lowSum, lowSum+low[d]
		high[d], highSum = highSum, highSum+high[d]
	}
	for _, key := range keys {
		at := &low[key>>32&mask]
		spare[*at] = key
		*at++
	}
	for _, key := range spare {
		at := &high[key>>(32+digit)&mask]
		keys[*at], order[*at] = key, int32(key)
		*at++
	}
	for from := 0; from < n; {
		to, sorted := from+1, true
		for ; to < n && keys[to]>>32 == keys[from]>>32; to++ {
			sorted = sorted && x[order[to-1]] <= x[order[to]]
		}
		if !sorted {
			slices.SortFunc(order[from:to], func(i, j int32) int { return cmp.Compare(x[i], x[j]) })
		}
		from = to
	}
	return order
}

// interpolate returns the quantile of Hyndman and Fan's type 7, as R does.
func interpolate(p float64, x []float64, order []int32) float64 {
	whole, part := math.Modf(p * float64(len(x)-1))
	lo, hi := x[order[int(whole)]], x[order[min(int(whole)+1, len(x)-1)]]
	if part == 0 || lo == hi {
		return lo
	}
	return (1-part)*lo + part*hi
}

// DistinctESS returns the effective sample size when equal values of x count as
// one draw with their summed weight. order sorts x. weights is nil for equal
// weights, and otherwise has sum 1.
func DistinctESS(x, weights []float64, order []int32) float64 {
	var squares, group float64
	for at, i := range order {
		if at > 0 && x[i] != x[order[at-1]] {
			squares, group = squares+group*group, 0
		}
		if weights == nil {
			group += 1 / float64(len(x))
		} else {
			group += weights[i]
		}
	}
	return 1 / (squares + group*group)
}
