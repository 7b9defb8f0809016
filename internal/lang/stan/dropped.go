package stan

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/fault"
)

// Stan's ~ and _lupdf drop the summands of a log density that have no derivative in the parameters.
// That only shifts the target, unless a parameter decides whether the statement is reached. There
// the same summands have to go.

// summand is a part of a log density that depends on some arguments, of which the outcome is the first.
type summand struct {
	args  []int
	value func(x []scalar) float64
}

func logOf(k int, sign float64) summand {
	return summand{[]int{k}, func(x []scalar) float64 { return sign * math.Log(x[k].X) }}
}

func constantSummand(x float64) summand { return summand{nil, func([]scalar) float64 { return x }} }

func logFactorial(n float64) float64 {
	y, _ := math.Lgamma(n + 1)
	return y
}

var (
	gaussianConstant = constantSummand(-math.Log(2*math.Pi) / 2)
	countsConstant   = summand{[]int{0}, func(x []scalar) float64 { return -logFactorial(x[0].X) }}
	trialsConstant   = summand{[]int{0, 1}, func(x []scalar) float64 {
		return logFactorial(x[1].X) - logFactorial(x[0].X) - logFactorial(x[1].X-x[0].X)
	}}

	// droppable lists the summands that can go while the density still has a derivative.
	droppable = map[string][]summand{
		"normal_lpdf": {gaussianConstant, logOf(2, -1)}, "std_normal_lpdf": {gaussianConstant},
		"cauchy_lpdf": {constantSummand(-math.Log(math.Pi)), logOf(2, -1)}, "exponential_lpdf": {logOf(1, 1)},
		"bernoulli_lpmf": nil, "bernoulli_logit_lpmf": nil, "poisson_lpmf": {countsConstant}, "poisson_log_lpmf": {countsConstant},
		"binomial_lpmf": {trialsConstant}, "binomial_logit_lpmf": {trialsConstant},
	}
)

func (r *runner) refuseUnnormalised(e *expr) {
	r.throw(e.pos, fault.ErrUnsupported, "under a condition that depends on a parameter, this ~ or _lupdf is not supported, "+
		"since the constants that Stan drops would matter: add "+e.name+" to the target")
}

// dropConstants takes out of the target what Stan drops of a ~ that only some runs reach.
func (r *runner) dropConstants(s *stmt) {
	e := s.value
	summands, listed := droppable[e.name]
	// In a function, the caller decides which arguments have derivatives.
	if !listed || r.calls > 0 || !e.varies {
		r.refuseUnnormalised(e)
	}
	r.withArguments(e, func(c call, args []array) array {
		dropped := c.mapped(func(_ call, x []scalar) (total scalar) {
			for _, part := range summands {
				if slices.ContainsFunc(part.args, func(k int) bool { return e.args[k].varies }) {
					continue
				}
				if slices.ContainsFunc(part.args, func(k int) bool { return !x[k].Known() }) {
					r.refuseUnnormalised(e)
				}
				total.X -= part.value(x)
			}
			return total
		}, args)
		r.atStatement(s).part(3).score(c.sum(dropped.cells))
		return array{}
	})
}
