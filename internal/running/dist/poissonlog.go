package dist

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/metappl/metappl/internal/running/vec"
)

// PoissonLog has the logarithm of a rate, which is -Inf where there is no exposure.
const PoissonLog Family = 20

func init() {
	define(PoissonLog, law{
		name: "poisson_log", discrete: true, hi: inf,
		params:       []param{{name: "log rate", lo: negInf, hi: huge, must: "finite or -inf", roles: isConcave}},
		logProb:      func(x, logRate, _, _ float64) float64 { return poissonTerm(x, math.Exp(logRate), logRate) },
		grad:         func(x, logRate, _, _ float64) (_, dLogRate, _, _ float64) { return 0, x - math.Exp(logRate), 0, 0 },
		sample:       func(r *rand.Rand, logRate, _, _ float64) float64 { return poissonVariate(r, math.Exp(logRate)) },
		moments:      func(logRate, _, _ float64) (float64, float64) { return math.Exp(logRate), math.Exp(logRate / 2) },
		drift:        func(_, logRate, _, _ float64) (_, _, _ float64) { return math.Exp(logRate), 0, 0 },
		tails:        func(x, logRate, _, _ float64) (float64, float64) { return poissonTails(x, math.Exp(logRate), logRate) },
		kernel:       poissonLogKernel,
		counting:     logOrderings,
		sampleKernel: samplePoissonLogs,
		prepare:      poissonLogSum,
	})
}

func poissonLogKernel(e *evaluation, s *Scratch) {
	x, logRate := e.operand(atX), e.operand(0)
	rate := s.exp(logRate)
	if e.accept(s, s.sub(s.mul(x, logRate), s.add(rate, e.counting(s)))) {
		e.emit(0, s.sub(x, rate))
	}
}

// poissonLogSum prepares outcomes that are all counts of moderate size.
func poissonLogSum(n int, x column, _ []column, s *Scratch) preparedSum {
	orderings := slices.Clone(s.logFactorial(x))
	if !vec.AllFinite(orderings) {
		return nil
	}
	return func(logRate, dLogRate column, _ *Scratch) (float64, bool) {
		const mostLogRate = 600 // so that no sum overflows
		if len(logRate) != n || !(vec.Dot(logRate, logRate) <= huge && vec.MaxOf(logRate) < mostLogRate) {
			return 0, false
		}
		return vec.PoissonLogSum(n, x, logRate, orderings, dLogRate), true
	}
}
