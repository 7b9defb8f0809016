package engine

import (
	"slices"
	"sync"

	"github.com/metappl/metappl/internal/running/vec"
)

// Columns returns count zeroed columns of length n, from one allocation.
func Columns(count, n int) [][]float64 {
	return carve(nil, make([]float64, count*wholeLines(n)), count, n)
}

// UnclearedColumns is Columns for a caller that writes every element first.
func UnclearedColumns(count, n int) [][]float64 {
	return carve(nil, vec.Uncleared(count*wholeLines(n)), count, n)
}

// carve cuts memory into columns, which it stores over those of dst.
func carve(dst [][]float64, memory []float64, count, n int) [][]float64 {
	stride, columns := wholeLines(n), slices.Grow(dst[:0], count)[:count]
	for k := range columns {
		columns[k] = memory[k*stride : k*stride+n : k*stride+n]
	}
	return columns
}

// loan is working memory that all plans share. A service compiles new plans for
// each request, so memory that stayed with a plan would never be used twice.
type loan struct {
	memory  []float64
	columns [][]float64
}

var loans = sync.Pool{New: func() any { return new(loan) }}

// borrow returns count uncleared columns of length n.
func borrow(count, n int) *loan {
	l := loans.Get().(*loan)
	if size := count * wholeLines(n); size > len(l.memory) {
		l.memory = vec.Uncleared(size)
		clear(l.columns[:cap(l.columns)])
	}
	l.columns = carve(l.columns, l.memory, count, n)
	return l
}

func (l *loan) giveBack() { loans.Put(l) }
