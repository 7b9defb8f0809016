// Package known generates programs together with their posterior moments, which
// come from closed forms, enumeration, quadrature or brute force, and never from
// a network, a fitted proposal or a Markov chain. Only brute force runs the engine.
package known

import (
	"maps"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// Moments summarises one variable's posterior.
type Moments struct{ Mean, SD float64 }

// Case is a bound program and its answer.
type Case struct {
	Program *ppl.Program
	// Func, if set, is the model, and Program is nil.
	Func ppl.Func
	// Answer has the moments of variables, and Asinh those of their inverse
	// hyperbolic sines, which exist however heavy the tails are.
	Answer, Asinh map[string]Moments
	// Events are probabilities of discrete variables.
	Events []Event
	// ByForce means that Answer is from so small a sample that only its means can be relied on.
	ByForce bool
	// Improper means that the posterior has infinite mass, so that any answer is wrong.
	Improper bool
}

// Event is the probability that a variable is at most some value.
type Event struct {
	Name           string
	AtMost, Chance float64
}

// Model returns the model to infer.
func (c Case) Model() ppl.Model {
	if c.Func != nil {
		return c.Func
	}
	return c.Program
}

// Family is a source of cases.
type Family struct {
	Name   string
	Sample func(*rand.Rand) (Case, error)
}

// Error returns the greatest distance of a mean of the draws from the answer's, in
// the answer's sds, and the variable that has it.
func (c Case) Error(d *sampler.Draws) (worst float64, name string) {
	for _, candidate := range slices.Sorted(maps.Keys(c.Answer)) {
		v, err := d.Var(candidate)
		if err != nil || math.IsNaN(v.Mean()) {
			return math.Inf(1), candidate
		}
		want := c.Answer[candidate]
		if off := math.Abs(v.Mean()-want.Mean) / want.SD; off > worst {
			worst, name = off, candidate
		}
	}
	return worst, name
}

// Integrate returns the moments of an unnormalised log density on an interval, by
// the midpoint rule.
func Integrate(lo, hi float64, logDensity func(x float64) float64) Moments {
	const points = 40_000
	xs, logs := make([]float64, points), make([]float64, points)
	for i := range xs {
		xs[i] = lo + (hi-lo)*(float64(i)+0.5)/points
		logs[i] = logDensity(xs[i])
	}
	return weighted(xs, logs)
}

func weighted(xs, logWeights []float64) Moments {
	weights, top := make([]float64, len(xs)), floats.Max(logWeights)
	for i, w := range logWeights {
		weights[i] = math.Exp(w - top)
	}
	mean, sd := stat.PopMeanStdDev(xs, weights)
	return Moments{mean, sd}
}

// mixed returns the moments of a mixture with unnormalised log weights.
func mixed(parts []Moments, logWeights []float64) Moments {
	means, variances := make([]float64, len(parts)), make([]float64, len(parts))
	for k, part := range parts {
		means[k], variances[k] = part.Mean, part.SD*part.SD
	}
	between := weighted(means, logWeights)
	return Moments{between.Mean, math.Sqrt(between.SD*between.SD + weighted(variances, logWeights).Mean)}
}

func bound(source string, data ppl.Data, answer map[string]Moments) (Case, error) {
	p, err := ppl.Parse(source)
	if err == nil {
		p, err = p.Bind(data)
	}
	return Case{Program: p, Answer: answer}, err
}

func uniform(r *rand.Rand, lo, hi float64) float64 { return lo + (hi-lo)*r.Float64() }

func logUniform(r *rand.Rand, lo, hi float64) float64 { return lo * math.Pow(hi/lo, r.Float64()) }
