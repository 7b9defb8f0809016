package lower

import (
	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

func (l *lowerer) categoricalLogit(e *syntax.Expr, params []value) []value {
	return l.parts(e, l.softmax(e, params[0]))
}

// orderedLogistic returns the mass of a logistic between each pair of cut points. As a
// product it keeps its digits where the difference of two sigmoids would not.
func (l *lowerer) orderedLogistic(e *syntax.Expr, params []value) []value {
	location, cuts := params[0], l.parts(e, params[1])
	weights := []value{l.number(1)}
	for k, cut := range cuts {
		below := l.apply(e, proc.Sigmoid, l.apply(e, proc.Sub, cut, location))
		if k > 0 {
			gap := l.apply(e, proc.Sub, cut, cuts[k-1])
			l.needPositive(e, gap, "the gap between two cut points")
			share := l.apply(e, proc.Neg, l.apply(e, l.Procs.Lookup("expm1"), l.apply(e, proc.Neg, gap)))
			below = l.apply(e, proc.Mul, l.apply(e, proc.Mul, below, weights[k]), share)
		}
		weights[k] = below
		weights = append(weights, l.apply(e, proc.Sigmoid, l.apply(e, proc.Sub, location, cut)))
	}
	return weights
}

// lkjCholesky builds the factor of a correlation matrix from independent partial
// correlations: the vine method of Lewandowski, Kurowicka and Joe, "Generating random
// correlation matrices based on vines and extended onion method".
func (l *lowerer) lkjCholesky(e *syntax.Expr, params []value, noise func(i, j value, d law) value) value {
	size, eta := l.size(e, params[0]), params[1]
	l.needPositive(e, eta, "eta")
	factor := l.nameless(e.Pos)
	index := func(i, j value) []value { return append(l.liftAll(factor.prefix), l.lift(i), l.lift(j)) }
	l.each(e.Pos, l.upTo(size), func(i value) {
		// What is left of the row's length of 1 after each column.
		left := l.sequence(e, i, l.number(1), func(j, left value) value {
			spare := l.apply(e, proc.Sub, l.plus(e, size, -2), j)
			shape := l.apply(e, proc.Add, l.lift(eta), l.apply(e, proc.Div, spare, l.number(2)))
			share := noise(l.lift(i), j, law{Expr: e, family: dist.Beta, params: []value{shape, shape}})
			partial := l.plus(e, l.apply(e, proc.Mul, l.number(2), share), -1)
			l.store(e.Pos, factor, index(i, j), l.materialise(e.Pos, l.apply(e, proc.Mul, partial, left.array.at(j))))
			spread := l.apply(e, proc.Sqrt, l.apply(e, proc.Mul, share, l.apply(e, proc.Sub, l.number(1), share)))
			return l.apply(e, proc.Mul, left.array.at(j), l.apply(e, proc.Mul, l.number(2), spread))
		})
		l.store(e.Pos, factor, index(i, i), l.materialise(e.Pos, left.array.at(i)))
	})
	return l.matrix(size, size, func(i, j value) value {
		return l.where(e, i, j, func(i, j float64) bool { return j <= i }, func() value { return l.read(e, factor, index(i, j), false) })
	})
}
