package dist

import (
	"math"
	"math/rand/v2"
)

// PoissonLog has the logarithm of a rate, which is -Inf where there is no exposure.
const PoissonLog Family = 20

func init() {
	define(PoissonLog, law{
		name: "poisson_log", discrete: true, hi: inf,
		params:   []param{{name: "log rate", lo: negInf, hi: huge, must: "finite or -inf", roles: isConcave}},
		logProb:  func(x, logRate, _, _ float64) float64 { return poissonTerm(x, math.Exp(logRate), logRate) },
		grad:     func(x, logRate, _, _ float64) (_, dLogRate, _, _ float64) { return 0, x - math.Exp(logRate), 0, 0 },
		sample:   func(r *rand.Rand, logRate, _, _ float64) float64 { return poissonVariate(r, math.Exp(logRate)) },
		moments:  func(logRate, _, _ float64) (float64, float64) { return math.Exp(logRate), math.Exp(logRate / 2) },
		drift:    func(_, logRate, _, _ float64) (_, _, _ float64) { return math.Exp(logRate), 0, 0 },
		tails:    func(x, logRate, _, _ float64) (float64, float64) { return poissonTails(x, math.Exp(logRate), logRate) },
		kernel:   poissonLogKernel,
		counting: logOrderings,
	})
}

func poissonLogKernel(e *evaluation, s *Scratch) {
	x, logRate := e.operand(atX), e.operand(0)
	rate := s.exp(logRate)
	if e.accept(s, s.sub(s.mul(x, logRate), s.add(rate, e.counting(s)))) {
		e.emit(0, s.sub(x, rate))
	}
}
