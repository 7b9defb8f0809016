package known

import (
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/ppl"
)

// link is a curve in a parameter x and a covariate t, as text and in Go.
type link struct {
	text string
	at   func(x, t float64) float64
}

var links = []link{
	{"x * t[i]", func(x, t float64) float64 { return x * t }},
	{"square(x) * t[i] / 2", func(x, t float64) float64 { return x * x * t / 2 }},
	{"abs(x - t[i])", func(x, t float64) float64 { return math.Abs(x - t) }},
	{"3 * tanh(x * t[i])", func(x, t float64) float64 { return 3 * math.Tanh(x*t) }},
	{"4 * sigmoid(x - t[i])", func(x, t float64) float64 { return 4 * sigmoid(x-t) }},
	{"3 * exp(-square(x - t[i]))", func(x, t float64) float64 { return 3 * math.Exp(-square(x-t)) }},
	{"softplus(x * t[i])", func(x, t float64) float64 { return -logSigmoid(-x * t) }},
	{"x * (square(x) - 4 * t[i]) / 4", func(x, t float64) float64 { return x * (x*x - 4*t) / 4 }},
	{"5 * x / (t[i] + square(x))", func(x, t float64) float64 { return 5 * x / (t + x*x) }},
	{"max(x, t[i] - 1)", func(x, t float64) float64 { return max(x, t-1) }},
	{"if (x > t[i]) 2 else x / 4", func(x, t float64) float64 { return x/4 + indicator(x > t)*(2-x/4) }},
}

// noiseLaw is the distribution of a datum given a real predictor, which is the %s of its text.
type noiseLaw struct {
	text          string
	draw          func(m float64) float64
	logLikelihood func(y, m float64) float64
}

func anyNoise(r *rand.Rand) noiseLaw {
	s, n := logUniform(r, 0.03, 1.5), between(r, 1, 50)
	scaled := func(family string, draw func() float64, standard func(z float64) float64) noiseLaw {
		return noiseLaw{fmt.Sprintf("%s%%s, %v)", family, s), func(m float64) float64 { return m + s*draw() },
			func(y, m float64) float64 { return standard((y - m) / s) }}
	}
	normal := scaled("normal(", r.NormFloat64, func(z float64) float64 { return -z * z / 2 })
	binomial := noiseLaw{fmt.Sprintf("binomial_logit(%d, %%s)", n),
		func(m float64) float64 { return drawBinomial(r, n, sigmoid(m)) },
		func(y, m float64) float64 { return logBinomialLogit(y, float64(n), m) }}
	longhand := binomial
	longhand.text = fmt.Sprintf("binomial(%d, sigmoid(%%s))", n)
	return oneOf(r, normal, normal, binomial, longhand,
		scaled("studentt(3, ", r.NormFloat64, func(z float64) float64 { return logStudent(z, 3) }),
		scaled("cauchy(", func() float64 { return r.NormFloat64() / r.NormFloat64() },
			func(z float64) float64 { return logStudent(z, 1) }),
		scaled("laplace(", func() float64 { return r.ExpFloat64() - r.ExpFloat64() },
			func(z float64) float64 { return -math.Abs(z) }),
		noiseLaw{"poisson_log(%s)", func(m float64) float64 { return drawPoisson(r, math.Exp(min(m, 9))) },
			func(y, m float64) float64 { return y*m - math.Exp(m) }})
}

// curveWith returns a family of one parameter under any curve and noise.
func curveWith(choose func(r *rand.Rand) (p prior, truth float64)) func(*rand.Rand) (Case, error) {
	return func(r *rand.Rand) (Case, error) {
		curve, law := oneOf(r, links...), anyNoise(r)
		p, truth := choose(r)
		t := fill(between(r, 1, 40), func(int) float64 { return uniform(r, 0.2, 2) })
		y := fill(len(t), func(i int) float64 { return law.draw(curve.at(truth, t[i])) })
		q := p.integrate(fine, func(x float64) float64 {
			return total(len(y), func(i int) float64 { return law.logLikelihood(y[i], curve.at(x, t[i])) })
		}, truth, -truth)
		source := fmt.Sprintf("data t, y; x ~ %v; for i in range(len(y)) { obs(%s, y[i]) }", p, fmt.Sprintf(law.text, curve.text))
		return solved(source, ppl.Data{"t": t, "y": y}, ofX(q))
	}
}

var (
	curve = curveWith(func(r *rand.Rand) (prior, float64) {
		return realPrior(r, 0, logUniform(r, 0.5, 4)), 1.5 * r.NormFloat64()
	})
	// vagueCurve has a prior so wide that a plateau of poor fit can outweigh the peak.
	vagueCurve = curveWith(func(r *rand.Rand) (prior, float64) {
		p := realPrior(r, 0, logUniform(r, 30, 1e4))
		p.unit = 2
		return p, 1.5 * r.NormFloat64()
	})
)

// farRegion has a likelihood that is nearly level over the prior, and great far out
// in its tail. It may have an idle discrete latent, and may be a Go function.
func farRegion(r *rand.Rand) (Case, error) {
	slope, onset, y, noise := uniform(r, 2, 8), uniform(r, 2.5, 5.5), uniform(r, 3, 12), logUniform(r, 0.5, 1.5)
	sign := oneOf(r, -1.0, 1)
	mean := func(x float64) float64 { return math.Exp(slope * (sign*x - onset)) }
	answer := ofX(normalPrior(0, 1).integrate(fine, func(x float64) float64 { return logNormal(y, mean(x), noise) },
		sign*(onset+math.Log(y)/slope)))
	idle := r.IntN(3)
	if idle == 2 {
		return Case{Asinh: answer, Func: func(run *ppl.Run) {
			run.Observe("y", ppl.Normal(mean(run.Sample("x", ppl.Normal(0, 1))), noise), y)
		}}, nil
	}
	source := fmt.Sprintf("x ~ normal(0, 1); obs(normal(exp(%v * (%v * x - %v)), %v), %v)", slope, sign, onset, noise, y)
	return solved(source+[]string{"", "; z ~ bernoulli(0.5)"}[idle], nil, answer)
}

// line is a generalised linear model with two coefficients, on rows that may be separable.
func line(r *rand.Rand) (Case, error) {
	law, first, second := anyNoise(r), realPrior(r, 0, logUniform(r, 1, 30)), realPrior(r, 0, logUniform(r, 1, 30))
	a, b, offset := r.NormFloat64(), r.NormFloat64(), oneOf(r, 0, uniform(r, 0, 3))
	t := fill(between(r, 2, 8), func(int) float64 { return offset + r.NormFloat64() })
	y := fill(len(t), func(i int) float64 { return law.draw(a + b*t[i]) })
	source := fmt.Sprintf("data t, y; a ~ %v; b ~ %v; for i in range(len(y)) { obs(%s, y[i]) }", first, second,
		fmt.Sprintf(law.text, "a + b * t[i]"))
	first.unit, first.lo, first.hi, second.unit, second.lo, second.hi = 1, -1e6, 1e6, 1, -1e6, 1e6
	return solved(source, ppl.Data{"t": t, "y": y}, integrateBoth(first, second, a, b, func(a, b float64) float64 {
		return total(len(y), func(i int) float64 { return law.logLikelihood(y[i], a+b*t[i]) })
	}))
}

// amplitude is b times a curve in a positive a. The data may see only the start of the
// curve, where they tell a from b no better than in a product.
func amplitude(r *rand.Rand) (Case, error) {
	shape := oneOf(r,
		link{"a * t[i]", func(a, t float64) float64 { return a * t }},
		link{"t[i] / (a + t[i])", func(a, t float64) float64 { return t / (a + t) }},
		link{"exp(-a * t[i])", func(a, t float64) float64 { return math.Exp(-a * t) }},
		link{"(1 - exp(-a * t[i]))", func(a, t float64) float64 { return -math.Expm1(-a * t) }},
		link{"sigmoid(t[i] - a)", func(a, t float64) float64 { return sigmoid(t - a) }})
	p, scale, noise := positivePrior(r, logUniform(r, 0.5, 5)), logUniform(r, 3, 100), logUniform(r, 0.02, 1)
	a, b, reach := logUniform(r, 0.2, 5), uniform(r, 1, 5), logUniform(r, 0.2, 10)
	t := fill(between(r, 3, 30), func(int) float64 { return reach * r.Float64() })
	y := fill(len(t), func(i int) float64 { return b*shape.at(a, t[i]) + noise*r.NormFloat64() })
	both := p.nest(func(a float64) conditional {
		return slopeGiven(fill(len(t), func(i int) float64 { return shape.at(a, t[i]) }), y, scale, noise)
	}, a)
	source := fmt.Sprintf("data t, y; a ~ %v; b ~ normal(0, %v); for i in range(len(y)) { obs(normal(b * %s, %v), y[i]) }",
		p, scale, shape.text, noise)
	return solved(source, ppl.Data{"t": t, "y": y}, map[string]Moments{"a": both[0], "b": both[1]})
}

// saturation is a Michaelis-Menten curve with heavy-tailed priors. Where the data do not
// level off, a ridge runs out to large values of both parameters.
func saturation(r *rand.Rand) (Case, error) {
	first, second := oneOf(r, halfCauchyPrior(1), positivePrior(r, 3)), oneOf(r, halfCauchyPrior(1), positivePrior(r, 3))
	a, b, noise, reach := logUniform(r, 0.5, 10), logUniform(r, 0.5, 10), logUniform(r, 0.03, 0.3), logUniform(r, 0.3, 10)
	t := fill(between(r, 3, 8), func(int) float64 { return reach * uniform(r, 0.1, 1) })
	y := fill(len(t), func(i int) float64 { return b * t[i] / (a + t[i]) * math.Exp(noise*r.NormFloat64()) })
	source := fmt.Sprintf("data t, y; a ~ %v; b ~ %v; for i in range(len(y)) { obs(lognormal(log(b * t[i] / (a + "+
		"t[i])), %v), y[i]) }",
		first, second, noise)
	return solved(source, ppl.Data{"t": t, "y": y}, integrateBoth(first, second, a, b, func(a, b float64) float64 {
		return total(len(y), func(i int) float64 { return -square(math.Log(b*t[i]/(a+t[i])/y[i])/noise) / 2 })
	}))
}

// confounded sees only the product of two probabilities, or the sum of two rates.
func confounded(r *rand.Rand) (Case, error) {
	n := math.Floor(logUniform(r, 5, 3000))
	if r.IntN(2) == 0 {
		first, second := betaPrior(logUniform(r, 0.5, 5), logUniform(r, 0.5, 5)), betaPrior(1, 1)
		k := math.Round(n * uniform(r, 0, 0.8))
		return solved(fmt.Sprintf("a ~ %v; b ~ %v; obs(binomial(%v, a * b), %v)", first, second, n, k), nil,
			integrateBoth(first, second, 0.9, k/n, func(a,
				b float64) float64 {
				return logPoisson(k, a*b) + a*b + (n-k)*math.Log1p(-a*b)
			}))
	}
	first, second := positivePrior(r, n), positivePrior(r, n*logUniform(r, 0.1, 3))
	return solved(fmt.Sprintf("a ~ %v; b ~ %v; obs(poisson(a + b), %v)", first, second, n), nil,
		integrateBoth(first, second, n, n, func(a, b float64) float64 { return logPoisson(n, a+b) }))
}
