package known

import (
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/ppl"
)

// timestamps regresses on times that are far from zero, under flat priors.
func timestamps(r *rand.Rand) (Case, error) {
	unit := oneOf(r, 1, 1e3, 1e6)
	start, span, noise := 1.7e9*unit, unit*logUniform(r, 100, 1e7), logUniform(r, 0.1, 10)
	t := fill(between(r, 5, 200), func(int) float64 { return math.Round(start + span*r.Float64()) })
	y := fill(len(t), func(i int) float64 { return 20 + 5*(t[i]-start)/span + noise*r.NormFloat64() })
	centre := total(len(t), func(i int) float64 { return t[i] - start }) / float64(len(t))
	squares := total(len(t), func(i int) float64 { return square(t[i] - start - centre) })
	slope := total(len(t), func(i int) float64 { return (t[i] - start - centre) * y[i] }) / squares
	source := fmt.Sprintf("data t, y; a ~ flat(); b ~ flat(); for i in range(len(y)) { obs(normal(a + b * t[i], %v), "+
		"y[i]) }", noise)
	return solved(source, ppl.Data{"t": t, "y": y}, map[string]Moments{"b": asinhOfNormal(slope, noise/math.Sqrt(squares))})
}

// oddUnits is a robust location, or a mean lifetime, in units from 1e-12 to 1e12.
func oddUnits(r *rand.Rand) (Case, error) {
	unit, n := logUniform(r, 1e-12, 1e12), between(r, 2, 40)
	if r.IntN(2) == 0 {
		p, y := positivePrior(r, unit*logUniform(r, 0.3, 100)), fill(n, func(int) float64 { return unit * r.ExpFloat64() })
		sum := total(n, func(i int) float64 { return y[i] })
		q := p.integrate(fine, func(x float64) float64 { return -float64(n)*math.Log(x) - sum/x }, unit)
		return solved(fmt.Sprintf("data y; x ~ %v; obs(exponential(1 / x), y)", p), ppl.Data{"y": y}, ofX(q))
	}
	truth := unit * logUniform(r, 1, 1e7)
	p, y := realPrior(r, oneOf(r, 0, truth), truth*logUniform(r, 0.5, 10)),
		fill(n, func(int) float64 { return truth + unit*r.NormFloat64() })
	p.unit = unit
	q := p.integrate(fine, func(x float64) float64 {
		return total(n,
			func(i int) float64 { return logStudent((y[i]-x)/unit, 4) })
	}, truth)
	return solved(fmt.Sprintf("data y; x ~ %v; obs(studentt(4, x, %v), y)", p, unit), ppl.Data{"y": y}, ofX(q))
}

// hugeCounts has up to a million million trials, and a rate near 0 or 1.
func hugeCounts(r *rand.Rand) (Case, error) {
	n := math.Floor(logUniform(r, 1e4, 1e12))
	k, p := math.Floor(logUniform(r, 1, n/2))-1, realPrior(r, 0, 10)
	k = oneOf(r, k, n-k)
	q := p.integrate(fine, func(x float64) float64 { return k*logSigmoid(x) + (n-k)*logSigmoid(-x) }, math.Log((k+0.5)/(n-k+0.5)))
	return solved(fmt.Sprintf("data n, k; x ~ %v; obs(%s, k)", p, oneOf(r, "binomial_logit(n, x)", "binomial(n, sigmoid(x))")),
		ppl.Data{"n": n, "k": k}, ofX(q))
}

// censored is a normal mean with a reading known only to be past a limit, which may be
// so far out that its distribution function rounds to 1.
func censored(r *rand.Rand) (Case, error) {
	p, limit := realPrior(r, 0, 5), oneOf(r, uniform(r, 0, 3), uniform(r, 3, 14))
	y := fill(between(r, 2, 60), func(int) float64 { return r.NormFloat64() })
	tail := oneOf(r, "factor(log(1 - 0.5 * (1 + erf((c - x) / sqrt(2)))))", "factor(log(0.5 * erfc((c - x) / sqrt(2))))",
		"obs(bernoulli(0.5 * (1 + erf((c - x) / sqrt(2)))), 0)", "obs(bernoulli(0.5 - 0.5 * erf((c - x) / sqrt(2))), 1)")
	q := p.integrate(fine, func(x float64) float64 {
		return logSurvival(limit-x) + total(len(y), func(i int) float64 { return logNormal(y[i], x, 1) })
	})
	return solved(fmt.Sprintf("data y, c; x ~ %v; obs(normal(x, 1), y); %s", p, tail), ppl.Data{"y": y, "c": limit}, ofX(q))
}

// survival is a Weibull model in which most units may outlive the study.
func survival(r *rand.Rand) (Case, error) {
	a, b, end := logUniform(r, 0.7, 3), logUniform(r, 1, 100), logUniform(r, 0.2, 2)
	first, second := oneOf(r, gammaPrior(2, 1), logNormalPrior(0, 1)), positivePrior(r, b*logUniform(r, 0.5, 5))
	y, alive := []float64{b * end * r.Float64()}, 0.0
	for range between(r, 2, 8) {
		if life := b * math.Pow(r.ExpFloat64(), 1/a); life < b*end {
			y = append(y, life)
		} else {
			alive++
		}
	}
	end *= b
	source := fmt.Sprintf("data y, c; a ~ %v; b ~ %v; obs(weibull(a, b), y); for i in range(%v) { %s }", first, second, alive,
		oneOf(r, "factor(-(c / b)^a)", "obs(bernoulli(exp(-(c / b)^a)), 1)", "obs(bernoulli(1 - exp(-(c / b)^a)), 0)"))
	logs := fill(len(y), func(i int) float64 { return math.Log(y[i]) })
	return solved(source, ppl.Data{"y": y, "c": end}, integrateBoth(first, second, a, b, func(a, b float64) float64 {
		logA, logB := math.Log(a), math.Log(b)
		sum := total(len(y), func(i int) float64 { return logA + a*(logs[i]-logB) - math.Exp(a*(logs[i]-logB)) })
		if alive > 0 {
			sum -= alive * math.Exp(a*(math.Log(end)-logB))
		}
		return sum
	}))
}

// outlier is a logistic slope with one row so far out, on the wrong side, that its
// probability may round to 1.
func outlier(r *rand.Rand) (Case, error) {
	p, slope, n := realPrior(r, 0, 5), uniform(r, 1, 3), math.Floor(logUniform(r, 30, 3000))
	t := []float64{-1, -0.5, 0.5, 1, logUniform(r, 3, 60)}
	trials := []float64{n, n, n, n, 1}
	y := fill(len(t), func(i int) float64 { return math.Round(trials[i]*sigmoid(slope*t[i])) * indicator(i < 4) })
	q := p.integrate(fine, func(x float64) float64 {
		return total(len(t), func(i int) float64 { return logBinomialLogit(y[i], trials[i], x*t[i]) })
	}, slope)
	form := oneOf(r, "sigmoid(x * t[i])", "1 / (1 + exp(-x * t[i]))", "exp(x * t[i]) / (1 + exp(x * t[i]))",
		"(1 + tanh(x * t[i] / 2)) / 2")
	source := fmt.Sprintf("data t, n, y; x ~ %v; for i in range(len(y)) { obs(binomial(n[i], %s), y[i]) }", p, form)
	return solved(source, ppl.Data{"t": t, "n": trials, "y": y}, ofX(q))
}
