package lower

import (
	"math"

	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/internal/running/proc"
)

// correlation gives a Gaussian process's correlation at a known distance, from the
// length scale and any later arguments.
type correlation func(l *lowerer, e *syntax.Expr, distance value, scales []value) value

// covarianceFunction returns the function of points, an amplitude and so many scales
// that gives their covariance matrix. The points are numbers, or the rows of a matrix.
func covarianceFunction(scales int, at correlation) arrayFunction {
	ranks := append([]int{anyRank}, make([]int, 1+scales)...)
	return arrayFunction{ranks, func(l *lowerer, e *syntax.Expr, args []value) value {
		points, variance := l.keep(e, args[0]), l.apply(e, proc.Square, args[1])
		if points.rank() > 2 {
			l.wrongRank(e, 0, 2, points)
		}
		for k, scale := range args[2:] {
			l.needPositive(e.Args[2+k], scale, "a length scale or period")
		}
		return l.symmetricMatrix(points.array.length, func(i, j value) value {
			gaps := l.apply(e, proc.Sub, points.array.at(i), points.array.at(j))
			distance := l.apply(e, proc.Sqrt, l.sumOf(e, l.apply(e, proc.Square, gaps)))
			return l.apply(e, proc.Mul, l.lift(variance), at(l, e, distance, l.liftAll(args[2:])))
		})
	}}
}

// needPositive refuses a known value that is not positive and finite.
func (l *lowerer) needPositive(e *syntax.Expr, v value, what string) {
	for row, x := range v.known {
		if !(x > 0 && x < math.Inf(1)) && l.guarded == 0 {
			l.fail(e.Pos, l.blame(e), row, "%.80s: %s must be positive and finite, but is %v", e, what, x)
		}
	}
}

// gaussianDecay returns exp(-factor * (x / length)^2).
func (l *lowerer) gaussianDecay(e *syntax.Expr, factor float64, x, length value) value {
	rate := l.apply(e, proc.Div, l.number(-factor), l.apply(e, proc.Square, length))
	return l.apply(e, proc.Exp, l.apply(e, proc.Mul, rate, l.apply(e, proc.Square, x)))
}

func expQuad(l *lowerer, e *syntax.Expr, distance value, scales []value) value {
	return l.gaussianDecay(e, 0.5, distance, scales[0])
}

func periodic(l *lowerer, e *syntax.Expr, distance value, scales []value) value {
	angle := l.apply(e, proc.Div, l.apply(e, proc.Mul, l.number(math.Pi), distance), scales[1])
	return l.gaussianDecay(e, 2, l.apply(e, l.Procs.Lookup("sin"), angle), scales[0])
}

// matern returns the correlation of smoothness 3/2 or 5/2, given twice that.
func matern(order float64) correlation {
	return func(l *lowerer, e *syntax.Expr, distance value, scales []value) value {
		r := l.apply(e, proc.Mul, distance, l.apply(e, proc.Div, l.number(math.Sqrt(order)), l.apply(e, proc.Abs, scales[0])))
		polynomial := l.plus(e, r, 1)
		if order == 5 {
			polynomial = l.apply(e, proc.Add, polynomial, l.apply(e, proc.Div, l.apply(e, proc.Square, r), l.number(3)))
		}
		return l.apply(e, proc.Mul, polynomial, l.apply(e, proc.Exp, l.apply(e, proc.Neg, r)))
	}
}
