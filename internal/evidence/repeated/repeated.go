// Package repeated holds models that users fit again and again, each with a simulator written by
// hand that owes nothing to the library.
package repeated

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/ppl"
)

// Class is a model and a source of its data sets.
type Class struct {
	Name, Text string
	// Training is the text to train on, where Text has discrete latents summed out by hand, and so
	// cannot be simulated.
	Training string
	simulate func(s *simulation) ppl.Data
}

// Case is one data set.
type Case struct {
	Data ppl.Data
	// Truth holds the latents that made it.
	Truth map[string]float64
}

// Case returns the numbered data set of a seed. A misspecified one has latents from wider
// priors, a drift and outliers, none of which the model knows of.
func (c Class) Case(seed uint64, i int, misspecified bool) Case {
	s := &simulation{Rand: par.Rand(seed, i), truth: map[string]float64{}, misspecified: misspecified}
	return Case{c.simulate(s), s.truth}
}

// Like returns the class that a user would train on: gen.Like of a dozen past data sets.
func (c Class) Like(seed uint64) (gen.Class, error) {
	model, err := ppl.Parse(cmp.Or(c.Training, c.Text))
	examples := make([]*ppl.Program, 12)
	for i := 0; i < len(examples) && err == nil; i++ {
		examples[i], err = model.Bind(c.Case(seed, i, false).Data)
	}
	if err != nil {
		return nil, err
	}
	return gen.Like(examples...)
}

type simulation struct {
	*rand.Rand
	truth        map[string]float64
	misspecified bool
}

func (s *simulation) latent(name string, x float64) float64 {
	s.truth[name] = x
	return x
}

func (s *simulation) normal(name string, mean, sd float64) float64 {
	if s.misspecified {
		sd *= 1.5
	}
	return s.latent(name, mean+sd*s.NormFloat64())
}

func (s *simulation) logNormal(name string, mean, sd float64) float64 {
	return s.latent(name, math.Exp(s.normal(name, mean, sd)))
}

func (s *simulation) uniform(lo, hi float64) float64 { return lo + (hi-lo)*s.Float64() }

// flaw returns what misspecification adds to row i of n, in sds of the noise.
func (s *simulation) flaw(i, n int) float64 {
	if !s.misspecified {
		return 0
	}
	drift := 1.5 * math.Sin(7*float64(i)/float64(n))
	if s.Float64() < 0.08 {
		return drift + 6*s.NormFloat64()
	}
	return drift
}

// rows picks one of some sizes, and returns between half of it and all.
func (s *simulation) rows(sizes ...int) int {
	size := sizes[s.IntN(len(sizes))]
	return size/2 + s.IntN(size-size/2+1)
}

func (s *simulation) sortedUniforms(n int, lo, hi float64) []float64 {
	x := column(n, func(int) float64 { return s.uniform(lo, hi) })
	slices.Sort(x)
	return x
}

func column(n int, cell func(i int) float64) []float64 {
	x := make([]float64, n)
	for i := range x {
		x[i] = cell(i)
	}
	return x
}

func sigmoid(x float64) float64 { return 1 / (1 + math.Exp(-x)) }

// Classes returns all seven.
func Classes() []Class {
	return []Class{Dose, Drug, Mixture, Wear, Counts, Autoregression, Turbine, Groups}
}

// Dose is a sigmoid response to a log dose.
var Dose = Class{Name: "dose", Text: `data x, y
base ~ normal(0, 1); top ~ normal(0, 2); slope ~ lognormal(0, 0.5); middle ~ normal(0, 1.5)
noise ~ lognormal(-1, 0.7)
for i in range(len(y)) { obs(normal(base + top * sigmoid(slope * (x[i] - middle)), noise), y[i]) }`,
	simulate: func(s *simulation) ppl.Data {
		base, top, slope, middle := s.normal("base", 0, 1), s.normal("top", 0, 2), s.logNormal("slope", 0, 0.5), s.normal("middle", 0, 1.5)
		noise, n := s.logNormal("noise", -1, 0.7), s.rows(10, 20, 50, 100)
		x := s.sortedUniforms(n, -3, 3)
		return ppl.Data{"x": x, "y": column(n, func(i int) float64 {
			return base + top*sigmoid(slope*(x[i]-middle)) + noise*(s.NormFloat64()+s.flaw(i, n))
		})}
	}}

// Drug is the log concentration after one dose. Absorption and elimination can swap.
var Drug = Class{Name: "drug", Text: `data t, y
ka ~ lognormal(0, 1); ke ~ lognormal(-1, 1); volume ~ lognormal(0, 1); noise ~ lognormal(-2, 0.5)
gap := abs(ka - ke) + 1e-6
for i in range(len(y)) {
  obs(normal(log(ka / volume) - min(ka, ke) * t[i] + log(-expm1(-gap * t[i]) / gap), noise), y[i])
}`,
	simulate: func(s *simulation) ppl.Data {
		ka, ke, volume, noise := s.logNormal("ka", 0, 1), s.logNormal("ke", -1, 1), s.logNormal("volume", 0, 1), s.logNormal("noise", -2, 0.5)
		n, gap := s.rows(8, 16, 32), math.Abs(ka-ke)+1e-6
		t := s.sortedUniforms(n, 0.1, 12)
		return ppl.Data{"t": t, "y": column(n, func(i int) float64 {
			return math.Log(ka/volume) - min(ka, ke)*t[i] + math.Log(-math.Expm1(-gap*t[i])/gap) + noise*(s.NormFloat64()+s.flaw(i, n))
		})}
	}}

const mixturePriors = `data y
odds ~ normal(0, 1); first ~ normal(0, 2); second ~ normal(0, 2); noise ~ lognormal(-0.5, 0.5)
`

// Mixture is two normals, whose labels can swap.
var Mixture = Class{Name: "mixture",
	Text: mixturePriors + `for i in range(len(y)) {
  factor(logaddexp(logpdf(normal(first, noise), y[i]) - softplus(-odds), logpdf(normal(second, noise), y[i]) - softplus(odds)))
}`,
	Training: mixturePriors + `for i in range(len(y)) {
  z[i] ~ bernoulli_logit(odds)
  obs(normal(if (z[i] > 0) first else second, noise), y[i])
}`,
	simulate: func(s *simulation) ppl.Data {
		odds, first, second, noise := s.normal("odds", 0, 1), s.normal("first", 0, 2), s.normal("second", 0, 2), s.logNormal("noise", -0.5, 0.5)
		n := s.rows(20, 50, 100)
		return ppl.Data{"y": column(n, func(i int) float64 {
			mean := second
			if s.Float64() < sigmoid(odds) {
				mean = first
			}
			return mean + noise*(s.NormFloat64()+s.flaw(i, n))
		})}
	}}

// Wear is a part's wear in micrometres, read at irregular hours of use.
var Wear = Class{Name: "wear", Text: `data hours, wear
start ~ normal(20, 5); rate ~ lognormal(2.5, 0.6); power ~ lognormal(0, 0.3); noise ~ lognormal(1, 0.5); nu ~ gamma(8, 2)
for i in range(len(wear)) { obs(studentt(nu, start + rate * (hours[i] / 1000) ^ power, noise), wear[i]) }`,
	simulate: func(s *simulation) ppl.Data {
		start, rate, power := s.normal("start", 20, 5), s.logNormal("rate", 2.5, 0.6), s.logNormal("power", 0, 0.3)
		noise, nu := s.logNormal("noise", 1, 0.5), s.latent("nu", distuv.Gamma{Alpha: 8, Beta: 2, Src: s.Rand}.Rand())
		n := int(5 * math.Pow(201.0/5, s.Float64()))
		hours := s.sortedUniforms(n, 10, s.uniform(3000, 9000))
		return ppl.Data{"hours": hours, "wear": column(n, func(i int) float64 {
			t := distuv.StudentsT{Nu: nu, Sigma: 1, Src: s.Rand}.Rand()
			return start + rate*math.Pow(hours[i]/1000, power) + noise*(t+s.flaw(i, n))
		})}
	}}

// Counts is the orders in periods of uneven length after a promotion, which fade to a baseline.
var Counts = Class{Name: "counts", Text: `data day, length, orders
baseline ~ lognormal(1, 0.8); lift ~ lognormal(3, 0.8); fade ~ lognormal(2, 0.6); dispersion ~ gamma(3, 0.25)
for i in range(len(orders)) { obs(negbinomial(length[i] * (baseline + lift * exp(-day[i] / fade)), dispersion), orders[i]) }`,
	simulate: func(s *simulation) ppl.Data {
		baseline, lift, fade := s.logNormal("baseline", 1, 0.8), s.logNormal("lift", 3, 0.8), s.logNormal("fade", 2, 0.6)
		dispersion := s.latent("dispersion", distuv.Gamma{Alpha: 3, Beta: 0.25, Src: s.Rand}.Rand())
		n := s.rows(20, 40, 80)
		day, length := s.sortedUniforms(n, 0, 45), column(n, func(int) float64 { return s.uniform(0.5, 1.5) })
		return ppl.Data{"day": day, "length": length, "orders": column(n, func(i int) float64 {
			mean := length[i] * (baseline + lift*math.Exp(-day[i]/fade)) * math.Exp(0.3*s.flaw(i, n))
			rate := distuv.Gamma{Alpha: dispersion, Beta: dispersion / mean, Src: s.Rand}.Rand()
			return distuv.Poisson{Lambda: rate, Src: s.Rand}.Rand()
		})}
	}}

// Autoregression is of order two, and stationary by way of its partial correlations.
var Autoregression = Class{Name: "autoregression", Text: `data y
level ~ normal(50, 10); r1 ~ uniform(-0.98, 0.98); r2 ~ uniform(-0.9, 0.9); noise ~ lognormal(0.5, 0.7)
for t in range(2, len(y)) {
  obs(normal(level + r1 * (1 - r2) * (y[t - 1] - level) + r2 * (y[t - 2] - level), noise), y[t])
}`,
	simulate: func(s *simulation) ppl.Data {
		level, r1, r2 := s.normal("level", 50, 10), s.latent("r1", s.uniform(-0.98, 0.98)), s.latent("r2", s.uniform(-0.9, 0.9))
		noise, n := s.logNormal("noise", 0.5, 0.7), s.rows(30, 80, 200)
		// The model conditions on the first two values, so they must say nothing of the latents.
		y := column(n, func(int) float64 { return s.uniform(40, 60) })
		for t := 2; t < n; t++ {
			y[t] = level + r1*(1-r2)*(y[t-1]-level) + r2*(y[t-2]-level) + noise*(s.NormFloat64()+s.flaw(t, n))
		}
		return ppl.Data{"y": y}
	}}

// Turbine is a wind turbine's power curve, in kW against m/s, from thousands of readings.
var Turbine = Class{Name: "turbine", Text: `data wind, power
rated ~ lognormal(7.6, 0.2); middle ~ normal(9, 1); width ~ lognormal(0.4, 0.25)
floor ~ lognormal(3, 0.5); share ~ lognormal(-3, 0.5)
for i in range(len(power)) {
  expected := rated * sigmoid((wind[i] - middle) / width)
  obs(normal(expected, floor + share * expected), power[i])
}`,
	simulate: func(s *simulation) ppl.Data {
		rated, middle, width := s.logNormal("rated", 7.6, 0.2), s.normal("middle", 9, 1), s.logNormal("width", 0.4, 0.25)
		floor, share, n := s.logNormal("floor", 3, 0.5), s.logNormal("share", -3, 0.5), s.rows(4000)
		wind := column(n, func(int) float64 { return distuv.Weibull{K: 2, Lambda: 8.5, Src: s.Rand}.Rand() })
		return ppl.Data{"wind": wind, "power": column(n, func(i int) float64 {
			expected := rated * sigmoid((wind[i]-middle)/width)
			return expected + (floor+share*expected)*(s.NormFloat64()+s.flaw(i, n))
		})}
	}}

// Groups is a logistic regression with an intercept for each of 5 to 100 groups.
var Groups = Class{Name: "groups", Text: `data J, group, x, y
mean ~ normal(0, 1); slope ~ normal(0, 1); spread ~ lognormal(-0.5, 0.5)
for j in range(J) { intercept[j] ~ normal(mean, spread) }
for i in range(len(y)) { obs(bernoulli_logit(intercept[group[i]] + slope * x[i]), y[i]) }`,
	simulate: func(s *simulation) ppl.Data {
		mean, slope, spread := s.normal("mean", 0, 1), s.normal("slope", 0, 1), s.logNormal("spread", -0.5, 0.5)
		groups := int(5 * math.Pow(101.0/5, s.Float64()))
		n := groups * s.rows(5, 10, 20)
		intercepts := column(groups, func(j int) float64 { return mean + spread*(s.NormFloat64()+s.flaw(j, groups)) })
		group, x := column(n, func(int) float64 { return float64(s.IntN(groups)) }), column(n, func(int) float64 { return s.NormFloat64() })
		return ppl.Data{"J": groups, "group": group, "x": x, "y": column(n, func(i int) float64 {
			if s.Float64() < sigmoid(intercepts[int(group[i])]+slope*x[i]) {
				return 1
			}
			return 0
		})}
	}}
