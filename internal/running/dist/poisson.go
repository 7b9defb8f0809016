package dist

import (
	"math"
	"math/rand/v2"
)

// Poisson has a rate.
const Poisson Family = 19

func init() {
	define(Poisson, law{
		name: "poisson", params: []param{nonNegative("rate")}, discrete: true, hi: inf,
		logProb: func(x, rate, _, _ float64) float64 { return poissonTerm(x, rate, math.Log(rate)) },
		grad:    func(x, rate, _, _ float64) (_, dRate, _, _ float64) { return 0, over(x, rate) - 1, 0, 0 },
		sample:  func(r *rand.Rand, rate, _, _ float64) float64 { return poissonVariate(r, rate) },
		moments: func(rate, _, _ float64) (float64, float64) { return rate, math.Sqrt(rate) },
		drift:   func(_, _, _, _ float64) (_, _, _ float64) { return 1, 0, 0 },
		tails:   func(x, rate, _, _ float64) (float64, float64) { return poissonTails(x, rate, log(rate)) },
		conjugates: []conjugate{
			{0, Gamma, func(x, _, _, _ float64) (float64, float64) { return x, 1 }},
		},
		kernel:       poissonKernel,
		counting:     logOrderings,
		sampleKernel: samplePoissons,
	})
}

func poissonTails(x, rate, logRate float64) (lower, upper float64) {
	upper, lower = incompleteGamma(x+1, rate, logRate)
	return lower, upper
}

// logOrderings returns log x!, or NaN as logFactorial does.
func logOrderings(x, _ column, s *Scratch) column { return s.logFactorial(x) }

func poissonKernel(e *evaluation, s *Scratch) {
	x, rate := e.operand(atX), e.operand(0)
	if e.accept(s, s.sub(s.mul(x, s.log(rate)), s.add(rate, e.counting(s)))) {
		e.emit(0, s.affine(1, s.div(x, rate), -1))
	}
}

// searchBelow is the mean up to which a count is drawn by walking up its
// distribution function.
const searchBelow = 20

// poissonVariate uses, for a large rate, Hörmann, "The Transformed Rejection
// Method for Generating Poisson Random Variables".
func poissonVariate(r *rand.Rand, rate float64) float64 {
	if rate < searchBelow {
		k, mass := 0.0, math.Exp(-rate)
		for u := r.Float64(); u >= mass && mass > 0x1p-70; mass *= rate / k {
			u -= mass
			k++
		}
		return k
	}
	if rate > 0x1p106 { // the sd is below the spacing of floats
		return rate
	}
	b := 0.931 + 2.53*math.Sqrt(rate)
	a := -0.059 + 0.02483*b
	for {
		u, v := r.Float64()-0.5, r.Float64()
		edge := 0.5 - math.Abs(u)
		k := math.Floor((2*a/edge+b)*u + rate + 0.43)
		if edge >= 0.07 && v <= 0.9277-3.6224/(b-2) {
			return k
		}
		if k < 0 || edge < 0.013 && v > edge {
			continue
		}
		if math.Log(v*(1.1239+1.1328/(b-3.4))/(a/(edge*edge)+b)) <= poissonTerm(k, rate, math.Log(rate)) {
			return k
		}
	}
}
