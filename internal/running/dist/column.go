package dist

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

const (
	// blockRows keeps the intermediate columns of a kernel in the first-level cache.
	blockRows = 256
	// fewRows is the most rows for which scalar code beats starting a kernel.
	fewRows = 3
	// atX is the slot of x among the gradients. Parameter k has slot k.
	atX = -1
)

// AddLogProb adds the log density of each row to acc. In all the column forms an
// operand has one element for each row, or exactly one, which stands for all.
func (f Family) AddLogProb(acc, x []float64, p [][]float64, s *Scratch) {
	s.used = 0
	if l := f.facts(); l.fusedAdd != nil && len(p) == len(l.params) && l.fusedAdd(acc, x, nth(p, 0), nth(p, 1), s) {
		return
	}
	e := s.begin(f, x, p, nil, nil)
	e.acc = acc
	e.run(len(acc), s)
}

// SumLogProb returns the sum of the log densities of n rows, and adds its
// gradient to dx and to each dp[k], unless they are nil. A gradient has the
// length of its operand, so a broadcast operand receives the sum over rows.
func (f Family) SumLogProb(n int, x []float64, p [][]float64, dx []float64, dp [][]float64, s *Scratch) float64 {
	if sum, ok := f.fusedSum(n, x, p, dx, dp); ok {
		return sum
	}
	e := s.begin(f, x, p, dx, dp)
	e.run(n, s)
	return e.sum
}

// fusedSum is SumLogProb with no intermediate columns, for what gradient samplers
// spend most of their time on. Its calls are direct, since one through the table would add a
// tenth to a small model's gradient. If it reports false it has changed nothing.
func (f Family) fusedSum(n int, x column, p []column, dx column, dp []column) (sum float64, ok bool) {
	if n == 0 || f.Compound() || len(p) != len(laws[f].params) || f == Categorical {
		return 0, false
	}
	first, second := nth(dp, 0), nth(dp, 1)
	switch {
	case f == Flat:
		return 0, vec.AllFinite(x)
	case f == Normal && len(p[1]) == 1:
		return normalSum(n, x, p[0], p[1][0], dx, first, second, 1)
	case f == NormalVar && len(p[1]) == 1:
		sd := math.Sqrt(p[1][0])
		return normalSum(n, x, p[0], sd, dx, first, second, 0.5/sd)
	case n == 1 && dx != nil && first == nil && second == nil && nth(dp, 2) == nil:
		var row [maxArity]float64
		sum, slope := f.slope(x[0], gather(row[:len(p)], p, 0))
		dx[0] += slope
		return sum, true
	}
	return 0, false
}

// nth returns a column of a list, or nil if the list is too short.
func nth(columns []column, k int) column {
	if k < len(columns) {
		return columns[k]
	}
	return nil
}

// AddGrad is the gradient part of SumLogProb with row i multiplied by weight[i].
// A row of weight 0 adds nothing, even if its gradient is NaN.
func (f Family) AddGrad(weight, x []float64, p [][]float64, dx []float64, dp [][]float64, s *Scratch) {
	shared := f == Normal && dx == nil && len(p) == 2 && broadcast(p)
	if shared && weightedNormalGrad(weight, x, p[0][0], p[1][0], nth(dp, 0), nth(dp, 1)) {
		return
	}
	e := s.begin(f, x, p, dx, dp)
	e.weight = weight
	e.run(len(weight), s)
}
