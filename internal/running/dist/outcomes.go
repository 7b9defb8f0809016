package dist

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/running/vec"
)

// Outcomes are observed values that will be scored many times, with the checks
// and terms that depend on the data alone done once.
type Outcomes struct {
	family Family
	n      int
	x      column
	// binary is set if a BernoulliLogit's outcomes are all 0 or 1.
	binary bool
	// counting holds a count's factorials, as evaluation.counting returns them.
	counting column
	// precision is 1/sd for a normal whose sd is known and varies by row, and
	// peak the sum of the log densities at the means.
	precision column
	peak      float64
}

// Outcomes prepares n rows of x. known holds the parameters that will never
// change, and nil for the others.
func (f Family) Outcomes(n int, x []float64, known [][]float64, s *Scratch) *Outcomes {
	o := &Outcomes{family: f, n: n, x: x}
	e := evaluation{family: f, x: x, p: known, to: n}
	switch s.used = 0; {
	case len(known) != f.Arity() || n <= fewRows:
	case f == BernoulliLogit:
		o.binary = !slices.ContainsFunc(x, func(y float64) bool { return y*(1-y) != 0 })
	case f == Poisson || f == PoissonLog || f == NegBinomial || (f == Binomial || f == BinomialLogit) && known[0] != nil:
		o.counting = slices.Clone(e.counting(s))
	case (f == Normal || f == NormalVar) && len(known[1]) == n:
		sd := known[1]
		if f == NormalVar {
			sd = s.sqrt(sd)
		}
		if o.peak = -vec.Sum(s.log(sd)) - float64(n)*halfLog2Pi; math.Abs(o.peak) <= huge {
			o.precision = slices.Clone(s.reciprocal(sd))
		}
	}
	return o
}

// SumLogProb is Family.SumLogProb of the outcomes. Known parameters must be
// passed too, and have no gradient.
func (o *Outcomes) SumLogProb(p, dp [][]float64, s *Scratch) float64 {
	var first column
	if len(dp) > 0 {
		first = dp[0]
	}
	switch {
	case o.binary && len(p[0]) == o.n && vec.AllFinite(p[0]):
		return vec.BernoulliLogitSum(o.x, p[0], first)
	case o.counting != nil:
		e := evaluation{family: o.family, x: o.x, p: p, dp: dp, counted: o.counting}
		e.run(o.n, s)
		return e.sum
	case o.precision != nil:
		s.used = 0
		z := s.mul(s.sub(o.x, p[0]), o.precision)
		squares := vec.Dot(z, z)
		if !(squares <= huge) {
			break
		}
		if len(first) == 1 {
			first[0] += vec.Dot(z, o.precision)
		} else if first != nil {
			vec.MulAdd(first, z, o.precision, first)
		}
		return o.peak - squares/2
	}
	return o.family.SumLogProb(o.n, o.x, p, nil, dp, s)
}
