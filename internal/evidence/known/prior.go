package known

import (
	"fmt"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/metappl/metappl/ppl"
)

// prior is a distribution as program text, and as a density over a coordinate.
type prior struct {
	text string
	// logDensity is that of the coordinate, up to a constant.
	logDensity, value, coordinate func(float64) float64
	// The coordinate runs from lo to hi. unit is a typical distance in it.
	lo, hi, centre, unit float64
}

func (p prior) String() string { return p.text }

func same(x float64) float64   { return x }
func square(x float64) float64 { return x * x }

func onLine(text string, centre, scale float64, standard func(z float64) float64) prior {
	return prior{text, func(x float64) float64 { return standard((x - centre) / scale) }, same, same,
		centre - 1e12*scale, centre + 1e12*scale, centre, scale}
}

func normalPrior(mean, sd float64) prior {
	return onLine(fmt.Sprintf("normal(%v, %v)", mean, sd), mean, sd, func(z float64) float64 { return -z * z / 2 })
}

func flatPrior(centre, scale float64) prior {
	return onLine("flat()", centre, scale, func(float64) float64 { return 0 })
}

// realPrior returns a proper prior on the real line, with tails of any weight.
func realPrior(r *rand.Rand, centre, scale float64) prior {
	of := func(family string, standard func(z float64) float64) prior {
		return onLine(fmt.Sprintf("%s%v, %v)", family, centre, scale), centre, scale, standard)
	}
	return oneOf(r, normalPrior(centre, scale), normalPrior(centre, scale),
		of("studentt(3, ", func(z float64) float64 { return logStudent(z, 3) }),
		of("cauchy(", func(z float64) float64 { return logStudent(z, 1) }),
		of("laplace(", func(z float64) float64 { return -math.Abs(z) }),
		of("logistic(", func(z float64) float64 { return logSigmoid(z) + logSigmoid(-z) }))
}

// positive is given the density of the logarithm.
func positive(text string, scale float64, logDensity func(u float64) float64) prior {
	return prior{text, logDensity, math.Exp, math.Log, -1e6, 150, math.Log(scale), 1}
}

func gammaPrior(shape, rate float64) prior {
	return positive(fmt.Sprintf("gamma(%v, %v)", shape, rate), shape/rate,
		func(u float64) float64 { return shape*u - rate*math.Exp(u) })
}

func logNormalPrior(mean, sd float64) prior {
	return positive(fmt.Sprintf("lognormal(%v, %v)", mean, sd), math.Exp(mean),
		func(u float64) float64 { return -square((u-mean)/sd) / 2 })
}

func halfCauchyPrior(scale float64) prior {
	return positive(fmt.Sprintf("halfcauchy(%v)", scale), scale,
		func(u float64) float64 { return u + logStudent(math.Exp(u)/scale, 1) })
}

// positivePrior returns a prior that knows roughly the scale.
func positivePrior(r *rand.Rand, scale float64) prior {
	return oneOf(r, gammaPrior(1, 1/scale), gammaPrior(2, 2/scale), logNormalPrior(math.Log(scale), 1.5), halfCauchyPrior(scale),
		positive(fmt.Sprintf("halfnormal(%v)", scale), scale, func(u float64) float64 { return u - square(math.Exp(u)/scale)/2 }))
}

// vaguePrior returns a proper prior that is spread over many orders of magnitude.
func vaguePrior(r *rand.Rand) prior {
	small := oneOf(r, 0.001, 0.01, 0.1)
	return oneOf(r, gammaPrior(small, small), gammaPrior(small, small), logNormalPrior(0, oneOf(r, 5.0, 10)), halfCauchyPrior(25),
		intervalPrior(0, oneOf(r, 100.0, 1000)))
}

func intervalPrior(lo, hi float64) prior {
	p := betaPrior(1, 1)
	p.text = fmt.Sprintf("uniform(%v, %v)", lo, hi)
	p.value = func(u float64) float64 { return lo + (hi-lo)*sigmoid(u) }
	p.coordinate = func(x float64) float64 { return math.Log((x - lo) / (hi - x)) }
	return p
}

func betaPrior(a, b float64) prior {
	return prior{fmt.Sprintf("beta(%v, %v)", a, b), func(u float64) float64 { return a*logSigmoid(u) + b*logSigmoid(-u) },
		sigmoid, func(x float64) float64 { return math.Log(x / (1 - x)) }, -700, 700, 0, 1}
}

// The log likelihoods leave out what does not depend on a parameter.

func sigmoid(x float64) float64    { return 1 / (1 + math.Exp(-x)) }
func logSigmoid(x float64) float64 { return min(x, 0) - math.Log1p(math.Exp(-math.Abs(x))) }

func logSum(a, b float64) float64 {
	if math.IsInf(max(a, b), -1) {
		return a
	}
	return max(a, b) + math.Log1p(math.Exp(-math.Abs(a-b)))
}

func logNormal(y, mean, sd float64) float64 { return -square((y-mean)/sd)/2 - math.Log(sd) }
func logStudent(z, nu float64) float64      { return -(nu + 1) / 2 * math.Log1p(z*z/nu) }

func logPoisson(count, rate float64) float64 {
	if count == 0 {
		return -rate
	}
	return count*math.Log(rate) - rate
}

func logBinomialLogit(k, n, logOdds float64) float64 { return n*logSigmoid(-logOdds) + k*logOdds }

// logSurvival returns the log chance that a standard normal variable exceeds z.
func logSurvival(z float64) float64 {
	if z < 30 {
		return math.Log(math.Erfc(z/math.Sqrt2) / 2)
	}
	return -z*z/2 - math.Log(z*math.Sqrt(2*math.Pi)) - 1/(z*z)
}

func oneOf[T any](r *rand.Rand, options ...T) T { return options[r.IntN(len(options))] }

func between(r *rand.Rand, lo, hi int) int { return int(logUniform(r, float64(lo), float64(hi+1))) }

func fill(n int, value func(i int) float64) []float64 {
	x := make([]float64, n)
	for i := range x {
		x[i] = value(i)
	}
	return x
}

func total(n int, term func(i int) float64) (sum float64) {
	for i := range n {
		sum += term(i)
	}
	return sum
}

func drawPoisson(r *rand.Rand, rate float64) float64 {
	return distuv.Poisson{Lambda: rate, Src: r}.Rand()
}

func drawBinomial(r *rand.Rand, n int, p float64) float64 {
	return total(n, func(int) float64 { return indicator(r.Float64() < p) })
}

// solved returns the case of a program that has these moments of inverse hyperbolic sines.
func solved(source string, data ppl.Data, asinh map[string]Moments, events ...Event) (Case, error) {
	c, err := bound(source, data, nil)
	c.Asinh, c.Events = asinh, events
	return c, err
}

func ofX(q rule) map[string]Moments { return map[string]Moments{"x": q.asinh()} }
