// Package dist holds the probability distributions: their log densities,
// gradients and samplers, for one value at a time and for columns of values.
//
// A log density is NaN exactly when a parameter is invalid or the value is NaN,
// and -Inf outside the support. An end of the support at which the density has
// a pole, such as 0 for a gamma with shape below 1, counts as outside it, so a
// log density is never +Inf.
package dist

import (
	"math"
	"math/rand/v2"
)

// Family is a kind of distribution, without its parameters.
type Family uint8

// The families, each with its parameters in order.
const (
	Normal         Family = iota // mean, sd
	NormalVar                    // mean, variance
	HalfNormal                   // scale
	LogNormal                    // mean and sd of the logarithm
	Uniform                      // lower, upper
	Exponential                  // rate
	Gamma                        // shape, rate
	InvGamma                     // shape, scale
	Beta                         // alpha, beta
	StudentT                     // degrees of freedom, location, scale
	Cauchy                       // location, scale
	HalfCauchy                   // scale
	Laplace                      // location, scale
	Logistic                     // location, scale
	Weibull                      // shape, scale
	Bernoulli                    // probability
	BernoulliLogit               // log odds
	Binomial                     // trials, probability
	BinomialLogit                // trials, log odds
	Poisson                      // rate
	PoissonLog                   // log rate
	NegBinomial                  // mean, dispersion
	Geometric                    // probability; counts failures before a success
	Categorical                  // unnormalised weights; counts from 0
	Flat                         // improper, on the real line
	HalfFlat                     // improper, from 0 up
	numFamilies
)

// maxArity is the most parameters that a family other than Categorical has.
const maxArity = 3

// law is the mathematics of one family. Its functions take parameters by value,
// padded with zeros, so that a call through the table allocates nothing. They
// may assume valid parameters, and an x that is finite, within [lo, hi], and
// whole if the family is discrete; grad may assume a finite log density.
type law struct {
	name     string
	params   []param
	discrete bool
	lo, hi   float64 // the widest support
	logProb  func(x, a, b, c float64) float64
	grad     func(x, a, b, c float64) (dx, da, db, dc float64)
	slope    func(x, a, b, c float64) (dx float64)       // for where grad is much dearer; else nil
	sample   func(r *rand.Rand, a, b, c float64) float64 // nil if improper
	moments  func(a, b, c float64) (mean, sd float64)
}

var laws = [numFamilies]*law{
	Normal: &normal, NormalVar: &normalVar, HalfNormal: &halfNormal, LogNormal: &logNormal,
	Uniform: &uniform, Exponential: &exponential, Gamma: &gamma, InvGamma: &invGamma, Beta: &beta,
	StudentT: &studentT, Cauchy: &cauchy, HalfCauchy: &halfCauchy, Laplace: &laplace,
	Logistic: &logistic, Weibull: &weibull, Bernoulli: &bernoulli, BernoulliLogit: &bernoulliLogit,
	Binomial: &binomial, BinomialLogit: &binomialLogit, Poisson: &poisson, PoissonLog: &poissonLog,
	NegBinomial: &negBinomial, Geometric: &geometric, Categorical: &categorical,
	Flat: &flat, HalfFlat: &halfFlat,
}

// Lookup returns the family that model text calls name.
func Lookup(name string) (Family, bool) {
	for f, l := range laws {
		if l.name == name {
			return Family(f), true
		}
	}
	return 0, false
}

// Families returns every family.
func Families() []Family {
	all := make([]Family, numFamilies)
	for f := range all {
		all[f] = Family(f)
	}
	return all
}

// String returns the family's name in model text.
func (f Family) String() string { return laws[f].name }

// Arity returns the number of parameters, or -1 for Categorical.
func (f Family) Arity() int {
	if f == Categorical {
		return -1
	}
	return len(laws[f].params)
}

// Discrete reports whether the family's values are whole numbers.
func (f Family) Discrete() bool { return laws[f].discrete }

// Proper reports whether the density integrates to 1, and so can be sampled.
func (f Family) Proper() bool { return f != Flat && f != HalfFlat }

// unpack returns the parameters of a family other than Categorical, and whether
// they are valid.
func (f Family) unpack(p []float64) (a, b, c float64, ok bool) {
	params := laws[f].params
	if len(p) != len(params) {
		return 0, 0, 0, false
	}
	switch len(p) {
	case 0:
		return 0, 0, 0, true
	case 1:
		return p[0], 0, 0, params[0].holds(p[0])
	case 2:
		return p[0], p[1], 0, params[0].holds(p[0]) && params[1].holds(p[1]) && (f != Uniform || p[0] < p[1])
	}
	return p[0], p[1], p[2], params[0].holds(p[0]) && params[1].holds(p[1]) && params[2].holds(p[2])
}

// at returns the log density at any x, given valid parameters.
func (l *law) at(x, a, b, c float64) float64 {
	switch {
	case x != x:
		return x
	case x < l.lo || x > l.hi || math.Abs(x) > huge || l.discrete && x != math.Floor(x):
		return negInf
	}
	return l.logProb(x, a, b, c)
}

// LogProb returns the log density, or log mass, at x.
func (f Family) LogProb(x float64, p []float64) float64 {
	if f == Categorical {
		return categoricalLogProb(x, p)
	}
	a, b, c, ok := f.unpack(p)
	if !ok {
		return nan
	}
	return laws[f].at(x, a, b, c)
}

// Grad returns the log density and its derivative in x, and overwrites dp with
// its derivatives in p. Derivatives in a discrete x or a whole-number parameter
// are 0. All are 0 where the log density is -Inf, and NaN where it is NaN.
func (f Family) Grad(x float64, p, dp []float64) (logp, dx float64) {
	logp = f.LogProb(x, p)
	if !(logp > negInf) {
		if logp != logp {
			dx = nan
		}
		for k := range dp {
			dp[k] = dx
		}
		return logp, dx
	}
	if f == Categorical {
		categoricalGrad(int(x), p, dp)
		return logp, 0
	}
	var v, d [maxArity]float64
	copy(v[:], p)
	dx, d[0], d[1], d[2] = laws[f].grad(x, v[0], v[1], v[2])
	for k := range min(len(dp), len(p)) {
		dp[k] = d[k]
	}
	return logp, dx
}

// slope is Grad without the derivatives in p.
func (f Family) slope(x float64, p []float64) (logp, dx float64) {
	l := laws[f]
	a, b, c, ok := f.unpack(p)
	if !ok || f == Categorical {
		return f.Grad(x, p, nil)
	}
	switch logp = l.at(x, a, b, c); {
	case logp != logp:
		dx = nan
	case logp == negInf:
	case l.slope != nil:
		dx = l.slope(x, a, b, c)
	default:
		dx, _, _, _ = l.grad(x, a, b, c)
	}
	return logp, dx
}

// Sample returns a draw, or NaN if p is invalid or the family improper. A draw
// that would round to a point of zero density is moved just inside the support.
func (f Family) Sample(r *rand.Rand, p []float64) float64 {
	if f == Categorical {
		return categoricalPick(r.Float64(), p)
	}
	a, b, c, ok := f.unpack(p)
	if !ok || !f.Proper() {
		return nan
	}
	return clamp(laws[f].sample(r, a, b, c), -huge, huge)
}

// Support returns the ends of the support. A parameter that is NaN or missing
// is taken as unknown, and gives the widest support that it could.
func (f Family) Support(p []float64) (lo, hi float64) {
	lo, hi = laws[f].lo, laws[f].hi
	known := func(i int, otherwise float64) float64 {
		if i < len(p) && p[i] == p[i] {
			return p[i]
		}
		return otherwise
	}
	switch f {
	case Uniform:
		return known(0, lo), known(1, hi)
	case Binomial, BinomialLogit:
		return lo, known(0, hi)
	case Categorical:
		if len(p) > 0 {
			return lo, float64(len(p) - 1)
		}
	}
	return lo, hi
}

// Moments returns the mean and standard deviation. One that diverges is +Inf.
// One that is undefined is NaN, as both are if p is invalid.
func (f Family) Moments(p []float64) (mean, sd float64) {
	if f == Categorical {
		return categoricalMoments(p)
	}
	a, b, c, ok := f.unpack(p)
	if !ok || !f.Proper() {
		return nan, nan
	}
	return laws[f].moments(a, b, c)
}
