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
	// weights makes it a categorical. They sum to 1.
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
	// scored means that the vector is no latent. outcome then has its value, unless a simulation lacks it.
	scored  bool
	outcome value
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
		return l.overLeading(param, 2, func(m value) value { return l.lowerTriangle(e, l.cholesky(e, m)) })
	}
	jointLaws = map[string]*jointLaw{
		"dirichlet":         {ranks: []int{1}, factorise: (*lowerer).dirichlet, check: (*lowerer).checkSimplex},
		"multinomial":       {ranks: []int{1, 0}, factorise: (*lowerer).multinomial},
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
	after := l.sumsAfter(e, alpha)
	left := l.sequence(e, last, l.number(1), func(k, left value) value {
		stick := left.array.at(k)
		return l.apply(e, proc.Sub, stick, visit.conditional(k, dist.ScaledBeta, alpha.array.at(k), after(k), stick))
	})
	visit.determined(last, left.array.at(last))
}

// sumsAfter returns a rule for the sum of a vector's elements after an index, which may be -1.
func (l *lowerer) sumsAfter(e *syntax.Expr, v value) func(k value) value {
	last := l.plus(e, v.array.length, -1)
	fromEnd := func(k value) value { return l.apply(e, proc.Sub, l.lift(last), k) }
	reversed := *v.array
	reversed.at = func(k value) value { return v.array.at(fromEnd(k)) }
	sums := l.running(e, proc.Add, 0, reversed.value())
	return func(k value) value { return sums.array.at(fromEnd(k)) }
}

// multinomial gives each count a binomial's share of what the earlier ones left.
func (l *lowerer) multinomial(e *syntax.Expr, params []value, visit visitor) {
	weights, total := params[0], l.multinomialTotal(e, params, visit.outcome)
	last, after := l.plus(e, l.count(e, weights, 1), -1), l.sumsAfter(e, weights)
	sum, least := after(l.number(-1)), l.reduce(e, proc.Table{}.Lookup("min"), math.Inf(1), weights)
	excess := l.plus(e, l.apply(e, proc.Abs, l.plus(e, sum, -1)), -dist.SimplexSlack)
	excess = l.extreme(e, "max", l.extreme(e, "max", excess, l.apply(e, proc.Neg, least)), l.number(0))
	// Where the weights that are left are all 0, so are the counts, and any share will do.
	floor := l.plus(e, l.zeroOrNaN(e, excess, func(e *syntax.Expr, row int) {
		l.fail(e.Pos, l.blame(e), row, "%.80s needs weights from 0 that sum to 1, but the least is %v and the sum is %v",
			e, proc.At(least.known, row), proc.At(sum.known, row))
	}), math.SmallestNonzeroFloat64)
	left := l.sequence(e, last, total, func(k, left value) value {
		share := l.apply(e, proc.Div, weights.array.at(k), l.apply(e, proc.Add, after(l.plus(e, k, -1)), l.lift(floor)))
		return l.apply(e, proc.Sub, left.array.at(k), visit.conditional(k, dist.Binomial, left.array.at(k), share))
	})
	if rest := left.array.at(last); visit.scored {
		visit.conditional(last, dist.Binomial, rest, l.number(1))
	} else {
		visit.determined(last, rest)
	}
}

// multinomialTotal returns the number of trials, which is a parameter or else the sum of the counts.
func (l *lowerer) multinomialTotal(e *syntax.Expr, params []value, counts value) value {
	sum := l.number(math.NaN())
	if counts.array != nil {
		l.guarded++ // a count may be missing
		sum = l.sumOf(e, counts)
		l.guarded--
	}
	if len(params) == 1 {
		if slices.ContainsFunc(sum.known, math.IsNaN) {
			l.fail(e.Pos, l.blame(e), 0, "%.80s has no counts to take its total from: write multinomial(weights, total)", e)
		}
		return sum
	}
	for row := range max(len(sum.known), len(params[1].known)) {
		got, want := proc.At(sum.known, row), proc.At(params[1].known, row)
		if sum.known != nil && params[1].known != nil && got == got && got != want && l.mode == Infer && l.guarded == 0 {
			l.fail(e.Pos, fault.ErrData, row, "%.80s has a total of %v, but its counts sum to %v", e, want, got)
		}
	}
	return params[1]
}

func (l *lowerer) checkSimplex(e *syntax.Expr, outcome value) {
	least := l.reduce(e, l.Procs.Lookup("min"), math.Inf(1), outcome).known
	sums := l.sumOf(e, outcome).known
	for row := range max(len(sums), len(least)) {
		if sum, x := proc.At(sums, row), proc.At(least, row); sums != nil && !(math.Abs(sum-1) <= dist.SimplexSlack && x > 0) {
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
	l.sequence(e, mean.array.length, l.number(0), func(k, residuals value) value {
		weights, scale := l.factorRow(e, mean, factor, k)
		location := l.sumWith(e, mean.array.at(k), l.addUp(e, l.upTo(k), func(j value) value {
			return l.apply(e, proc.Mul, weights.array.at(j), residuals.array.at(l.plus(e, j, 1)))
		}))
		x := element(k, location, scale, residuals)
		return l.apply(e, proc.Div, l.apply(e, proc.Sub, x, location), scale)
	})
}

// factorRow returns a row of a lower triangular factor, and its diagonal element, which is NaN unless the rest are 0.
func (l *lowerer) factorRow(e *syntax.Expr, mean, factor, k value) (weights, diagonal value) {
	weights = factor.array.at(k)
	lengths, sizes := l.lift(weights.array.length).known, l.lift(mean.array.length).known
	for row := range l.frame.rows {
		if n := proc.At(lengths, row); n <= proc.At(k.known, row) || n > proc.At(sizes, row) {
			l.mismatch(e, row, mean, factor)
		}
	}
	above := l.addUp(e, l.between(l.plus(e, k, 1), weights.array.length), func(j value) value {
		return l.apply(e, proc.Abs, weights.array.at(j))
	})
	return weights, l.sumWith(e, weights.array.at(k), l.zeroOrNaN(e, above, func(e *syntax.Expr, row int) {
		l.fail(e.Pos, l.blame(e), row, "%.80s needs a lower triangular factor, with 0 or nothing above its diagonal", e)
	}))
}

// sumWith returns a + b, and adds no command if b is 0.
func (l *lowerer) sumWith(e *syntax.Expr, a, b value) value {
	if b.known != nil && !slices.ContainsFunc(b.known, func(x float64) bool { return x != 0 }) {
		return a
	}
	return l.apply(e, proc.Add, a, b)
}
