package known

import (
	"fmt"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/ppl"
)

// effectForms are a group's effect t, of scale x, in centred and non-centred form.
var effectForms = []string{"t ~ normal(0, x)", "z ~ normal(0, 1); t := x * z"}

// vagueScale is a normal hierarchy whose scale has one regime near zero and one at the
// data's spread.
func vagueScale(r *rand.Rand) (Case, error) {
	p, truth := vaguePrior(r), logUniform(r, 0.3, 5)
	y := fill(between(r, 3, 12), func(int) float64 { return math.Hypot(truth, 1) * r.NormFloat64() })
	q := p.integrate(fine, func(x float64) float64 {
		return total(len(y), func(j int) float64 { return logNormal(y[j], 0, math.Hypot(x, 1)) })
	}, truth)
	source := fmt.Sprintf("data y; x ~ %v; for j in range(len(y)) { %s; obs(normal(t, 1), y[j]) }", p, oneOf(r, effectForms...))
	return solved(source, ppl.Data{"y": y}, ofX(q))
}

// countGroups is a hierarchy of binomial groups, whose effects no algebra removes.
func countGroups(r *rand.Rand) (Case, error) {
	p, truth, n := oneOf(r, vaguePrior(r), positivePrior(r, 1)), logUniform(r, 0.2, 2), between(r, 8, 40)
	// A group with both outcomes bounds the scale from above.
	y := fill(between(r, 3, 10), func(int) float64 {
		return min(max(drawBinomial(r, n, sigmoid(truth*r.NormFloat64())), 1), float64(n-1))
	})
	const points = 48
	terms := make([]float64, points)
	q := p.integrate(coarse/2, func(x float64) float64 {
		reach := min(7, 11/x) // in prior sds; the likelihood is nothing beyond an effect of 11
		return total(len(y), func(j int) float64 {
			for i := range terms {
				z := reach * (2*(float64(i)+0.5)/points - 1)
				terms[i] = logBinomialLogit(y[j], float64(n), x*z) - z*z/2
			}
			return floats.LogSumExp(terms) + math.Log(reach)
		})
	}, truth)
	source := fmt.Sprintf("data y; x ~ %v; for j in range(len(y)) { %s; obs(binomial_logit(%d, t), y[j]) }", p,
		oneOf(r, effectForms...), n)
	return solved(source, ppl.Data{"y": y}, ofX(q))
}

// faintSignal is a vague rate above a known background, which may explain the counts alone.
func faintSignal(r *rand.Rand) (Case, error) {
	p, background, truth := vaguePrior(r), logUniform(r, 0.5, 20), logUniform(r, 0.3, 10)
	t := fill(between(r, 1, 10), func(int) float64 { return oneOf(r, 0, 1, 1, 1, 2, logUniform(r, 0.2, 5)) })
	t[0] = 1
	y := fill(len(t), func(i int) float64 { return drawPoisson(r, t[i]*(background+truth)+1e-300) })
	q := p.integrate(fine, func(x float64) float64 {
		return total(len(y), func(i int) float64 { return logPoisson(y[i], t[i]*(background+x)) })
	}, truth)
	source := fmt.Sprintf("data t, y; x ~ %v; for i in range(len(y)) { obs(poisson(t[i] * (%v + x)), y[i]) }", p, background)
	return solved(source, ppl.Data{"t": t, "y": y}, ofX(q))
}

// vagueSpread is a mean and a variance or precision, on few rows.
func vagueSpread(r *rand.Rand) (Case, error) {
	form := oneOf(r, link{"a", func(a, _ float64) float64 { return a }},
		link{"sqrt(a)", func(a, _ float64) float64 { return math.Sqrt(a) }},
		link{"1 / sqrt(a)", func(a, _ float64) float64 { return 1 / math.Sqrt(a) }})
	p, scale, mean, sd := vaguePrior(r), logUniform(r, 10, 1000), uniform(r, -10, 10), logUniform(r, 0.2, 5)
	y := fill(between(r, 3, 30), func(int) float64 { return mean + sd*r.NormFloat64() })
	ones := fill(len(y), func(int) float64 { return 1 })
	both := p.nest(func(a float64) conditional { return slopeGiven(ones, y, scale, form.at(a, 0)) }, sd)
	return solved(fmt.Sprintf("data y; a ~ %v; b ~ normal(0, %v); obs(normal(b, %s), y)", p, scale, form.text),
		ppl.Data{"y": y}, map[string]Moments{"a": both[0], "b": both[1]})
}

// flatLocation has an improper prior and a proper posterior.
func flatLocation(r *rand.Rand) (Case, error) {
	law, truth := anyNoise(r), uniform(r, -2, 3)
	y := fill(between(r, 3, 20), func(int) float64 { return law.draw(truth) })
	// Counts need an outcome on each side.
	y[0], y[1] = 0, 1
	p := flatPrior(0, 1)
	q := p.integrate(fine, func(x float64) float64 {
		return total(len(y), func(i int) float64 { return law.logLikelihood(y[i], x) })
	}, truth, 1)
	return solved(fmt.Sprintf("data y; x ~ flat(); obs(%s, y)", fmt.Sprintf(law.text, "x")), ppl.Data{"y": y}, ofX(q))
}

// improper has infinite mass: on a plateau, in the neck of a funnel or along a curve.
// Each model sees rising data y, at times t, and outcomes that t separates.
func improper(r *rand.Rand) (Case, error) {
	noise := logUniform(r, 0.3, 2)
	t := fill(between(r, 3, 10), func(i int) float64 { return float64(i+1) / 2 })
	y := fill(len(t), func(i int) float64 { return 4*t[i]/(1+t[i]) + noise*r.NormFloat64() })
	form := oneOf(r,
		[2]string{"x ~ halfflat(); factor(-log(x))", "z ~ normal(0, x); obs(normal(z, s), y[i])"},
		[2]string{"u ~ flat()", "z ~ normal(0, 1); obs(normal(exp(u) * z, s), y[i])"},
		[2]string{"u ~ flat(); m ~ normal(0, 10)", "z ~ normal(m, exp(u)); obs(normal(z, s), y[i])"},
		[2]string{"a ~ flat(); b ~ flat()", "obs(normal(a * b * t[i], s), y[i])"},
		[2]string{"a ~ halfflat(); b ~ halfflat()", "obs(normal(b * t[i] / (a + t[i]), s), y[i])"},
		[2]string{"a ~ flat(); b ~ flat()", "obs(normal(b + square(a), s), y[i])"},
		[2]string{"a ~ halfflat(); b ~ normal(0, 10)", "obs(normal(b * (1 - exp(-a * t[i])), s), y[i])"},
		[2]string{"a ~ flat(); b ~ normal(0, 10)", "obs(normal(b * sigmoid(t[i] - a), s), y[i])"},
		[2]string{"a ~ flat(); b ~ flat()", "obs(bernoulli_logit(a + b * t[i]), t[i] > 1.2)"},
		[2]string{"nu ~ halfflat(); m ~ normal(0, 10)", "obs(studentt(nu, m, s), y[i])"},
		[2]string{"m ~ normal(0, 10); x ~ exponential(1)", "obs(normal(m, x), 2)"})
	c, err := bound(fmt.Sprintf("data t, y, s; %s; for i in range(len(y)) { %s }", form[0], form[1]),
		ppl.Data{"t": t, "y": y, "s": noise}, nil)
	c.Improper = true
	return c, err
}
