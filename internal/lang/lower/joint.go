package lower

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// jointLaw is a distribution of arrays, or one whose parameters are arrays. It is
// lowered to distributions of one number, so that every method sees only scalar
// commands. It has one of factorise, weights and build.
type jointLaw struct {
	// ranks has the number of dimensions of each parameter.
	ranks []int
	// weights makes it a categorical.
	weights func(l *lowerer, e *syntax.Expr, params []value) []value
	// build makes a matrix out of noise, where its elements have no handy conditionals.
	build func(l *lowerer, e *syntax.Expr, params []value, noise func(i, j value, d law) value) value
	// prepare, if set, checks and transforms the parameters once, for all the draws
	// that share them.
	prepare func(l *lowerer, e *syntax.Expr, k int, param value) value
	// factorise hands a visitor each element of a vector, in order, with its conditional
	// given the earlier ones. The vector is as long as the first parameter that is one.
	factorise func(l *lowerer, e *syntax.Expr, params []value, visit visitor)
	// check, if set, refuses a known outcome that the elements' supports would let pass.
	check func(l *lowerer, e *syntax.Expr, outcome value)
}

// visitor draws, observes or scores the elements of a vector.
type visitor struct {
	// conditional returns the value of element k.
	conditional func(k value, family dist.Family, params ...value) value
	// determined is told of an element that the others fix.
	determined func(k, x value)
}

// jointLaws is filled at start, since its rows refer to it.
var jointLaws map[string]*jointLaw

func init() {
	factorCovariance := func(l *lowerer, e *syntax.Expr, k int, param value) value {
		if k < len(e.Args)-1 {
			return param
		}
		return l.overLeading(param, 2, func(m value) value { return l.cholesky(e, m) })
	}
	jointLaws = map[string]*jointLaw{
		"dirichlet":         {ranks: []int{1}, factorise: (*lowerer).dirichlet, check: (*lowerer).checkSimplex},
		"mvnormal_cholesky": {ranks: []int{1, 2}, factorise: (*lowerer).mvnormal},
		"mvnormal":          {ranks: []int{1, 2}, factorise: (*lowerer).mvnormal, prepare: factorCovariance},
		"multi_studentt":    {ranks: []int{0, 1, 2}, factorise: (*lowerer).multiStudentT, prepare: factorCovariance},
		"lkj_cholesky":      {ranks: []int{0, 0}, build: (*lowerer).lkjCholesky},
		"categorical_logit": {ranks: []int{1}, weights: (*lowerer).categoricalLogit},
		"ordered_logistic":  {ranks: []int{0, 1}, weights: (*lowerer).orderedLogistic},
	}
}

// overLeading applies a rule, which keeps shapes, to each part of v that has a rank.
func (l *lowerer) overLeading(v value, rank int, rule func(value) value) value {
	if v.rank() == rank {
		return rule(v)
	}
	mapped := *v.array
	mapped.work, mapped.at = 1, func(i value) value { return l.overLeading(v.array.at(i), rank, rule) }
	return mapped.value()
}

// dirichlet breaks a stick: each element takes a beta's share of what the earlier
// ones left, and the last takes the rest.
func (l *lowerer) dirichlet(e *syntax.Expr, params []value, visit visitor) {
	alpha := params[0]
	last := l.plus(e, l.count(e, alpha, 1), -1)
	l.each(e.Pos, l.upTo(alpha.array.length), func(k value) { l.needPositive(e, alpha.array.at(k), "a concentration") })
	fromEnd := func(k value) value { return l.apply(e, proc.Sub, l.lift(last), k) }
	reversed := *alpha.array
	reversed.at = func(k value) value { return alpha.array.at(fromEnd(k)) }
	tails := l.running(e, proc.Add, 0, reversed.value())
	left := l.sequence(e, last, l.number(1), func(k, left value) value {
		stick := left.array.at(k)
		return l.apply(e, proc.Sub, stick, visit.conditional(k, dist.ScaledBeta, alpha.array.at(k), tails.array.at(fromEnd(k)), stick))
	})
	visit.determined(last, left.array.at(last))
}

// simplexSlack is how far from 1 observed weights may sum. It admits data that were
// written with seven digits.
const simplexSlack = 1e-6

func (l *lowerer) checkSimplex(e *syntax.Expr, outcome value) {
	least := l.reduce(e, l.Procs.Lookup("min"), math.Inf(1), outcome).known
	sums := l.sumOf(e, outcome).known
	for row := range max(len(sums), len(least)) {
		if sum, x := proc.At(sums, row), proc.At(least, row); sums != nil && !(math.Abs(sum-1) <= simplexSlack && x > 0) {
			l.fail(e.Pos, fault.ErrData, row, "%.80s must be positive weights that sum to 1, but the least is %v and the sum is %v",
				e, x, sum)
		}
	}
}

func (l *lowerer) mvnormal(e *syntax.Expr, params []value, visit visitor) {
	l.elliptical(e, params[0], params[1], func(k, location, scale, _ value) value {
		return visit.conditional(k, dist.Normal, location, scale)
	})
}

// multiStudentT has conditionals that gain a degree of freedom from each earlier
// element, and widen with their residuals.
func (l *lowerer) multiStudentT(e *syntax.Expr, params []value, visit visitor) {
	l.needPositive(e, params[0], "the degrees of freedom")
	l.elliptical(e, params[1], params[2], func(k, location, scale, residuals value) value {
		squares := l.addUp(e, l.upTo(k), func(j value) value { return l.apply(e, proc.Square, residuals.array.at(l.plus(e, j, 1))) })
		nu := l.lift(params[0])
		freedom := l.sumWith(e, nu, k)
		widening := l.apply(e, proc.Sqrt, l.apply(e, proc.Div, l.sumWith(e, nu, squares), freedom))
		return visit.conditional(k, dist.StudentT, freedom, location, l.apply(e, proc.Mul, scale, widening))
	})
}

// elliptical centres each element on its mean plus its row of the factor times the
// standardised residuals of the earlier ones. Residual j is at j + 1.
func (l *lowerer) elliptical(e *syntax.Expr, mean, factor value, element func(k, location, scale, residuals value) value) {
	l.sameLength(e, mean, factor, true)
	notLower := func(e *syntax.Expr, row int) {
		l.fail(e.Pos, l.blame(e), row, "%.80s needs a lower triangular factor, with 0 or nothing above its diagonal", e)
	}
	l.sequence(e, mean.array.length, l.number(0), func(k, residuals value) value {
		weights := factor.array.at(k)
		lengths, sizes := l.lift(weights.array.length).known, l.lift(mean.array.length).known
		for row := range l.frame.rows {
			if n := proc.At(lengths, row); n <= proc.At(k.known, row) || n > proc.At(sizes, row) {
				l.mismatch(e, row, mean, factor)
			}
		}
		above := l.addUp(e, l.between(l.plus(e, k, 1), weights.array.length), func(j value) value {
			return l.apply(e, proc.Abs, weights.array.at(j))
		})
		scale := l.sumWith(e, weights.array.at(k), l.zeroOrNaN(e, above, notLower))
		location := l.sumWith(e, mean.array.at(k), l.addUp(e, l.upTo(k), func(j value) value {
			return l.apply(e, proc.Mul, weights.array.at(j), residuals.array.at(l.plus(e, j, 1)))
		}))
		x := element(k, location, scale, residuals)
		return l.apply(e, proc.Div, l.apply(e, proc.Sub, x, location), scale)
	})
}

// sumWith returns a + b, and adds no command if b is 0.
func (l *lowerer) sumWith(e *syntax.Expr, a, b value) value {
	if b.known != nil && !slices.ContainsFunc(b.known, func(x float64) bool { return x != 0 }) {
		return a
	}
	return l.apply(e, proc.Add, a, b)
}
