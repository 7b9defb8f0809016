package ppl

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/metappl/metappl/internal/running/dist"
)

// Dist is a probability distribution over one number. It is an immutable value.
//
// The constructors accept any parameters, since these often come from earlier
// draws. A Dist with invalid parameters has NaN for its densities and draws, and
// Check says why. In a model it gives the run weight zero, and is reported.
type Dist dist.Dist

// Normal returns the normal distribution with that mean and standard deviation.
func Normal(mean, sd float64) Dist {
	return Dist(dist.Fixed(dist.Normal, mean, sd, 0))
}

// NormalVar returns the normal distribution with that mean and variance,
// which model text calls N.
func NormalVar(mean, variance float64) Dist {
	return Dist(dist.Fixed(dist.NormalVar, mean, variance, 0))
}

// HalfNormal returns the distribution of |x| where x is Normal(0, scale).
func HalfNormal(scale float64) Dist {
	return Dist(dist.Fixed(dist.HalfNormal, scale, 0, 0))
}

// LogNormal returns the distribution of exp(x) where x is Normal(mean, sd).
func LogNormal(mean, sd float64) Dist {
	return Dist(dist.Fixed(dist.LogNormal, mean, sd, 0))
}

// Uniform returns the uniform distribution between two bounds, both included.
func Uniform(lower, upper float64) Dist {
	return Dist(dist.Fixed(dist.Uniform, lower, upper, 0))
}

// Exponential returns the exponential distribution with mean 1/rate.
func Exponential(rate float64) Dist {
	return Dist(dist.Fixed(dist.Exponential, rate, 0, 0))
}

// Gamma returns the gamma distribution with mean shape/rate.
func Gamma(shape, rate float64) Dist {
	return Dist(dist.Fixed(dist.Gamma, shape, rate, 0))
}

// InvGamma returns the distribution of 1/x where x is Gamma(shape, scale).
func InvGamma(shape, scale float64) Dist {
	return Dist(dist.Fixed(dist.InvGamma, shape, scale, 0))
}

// Beta returns the beta distribution with mean alpha/(alpha+beta).
func Beta(alpha, beta float64) Dist {
	return Dist(dist.Fixed(dist.Beta, alpha, beta, 0))
}

// StudentT returns Student's t distribution with nu degrees of freedom.
func StudentT(nu, location, scale float64) Dist {
	return Dist(dist.Fixed(dist.StudentT, nu, location, scale))
}

// Cauchy returns the Cauchy distribution with quartiles location ± scale.
func Cauchy(location, scale float64) Dist {
	return Dist(dist.Fixed(dist.Cauchy, location, scale, 0))
}

// HalfCauchy returns the distribution of |x| where x is Cauchy(0, scale).
func HalfCauchy(scale float64) Dist {
	return Dist(dist.Fixed(dist.HalfCauchy, scale, 0, 0))
}

// Laplace returns the Laplace, or double exponential, distribution.
func Laplace(location, scale float64) Dist {
	return Dist(dist.Fixed(dist.Laplace, location, scale, 0))
}

// Logistic returns the logistic distribution.
func Logistic(location, scale float64) Dist {
	return Dist(dist.Fixed(dist.Logistic, location, scale, 0))
}

// Weibull returns the Weibull distribution.
func Weibull(shape, scale float64) Dist {
	return Dist(dist.Fixed(dist.Weibull, shape, scale, 0))
}

// Gumbel returns the Gumbel distribution of maxima.
func Gumbel(location, scale float64) Dist {
	return Dist(dist.Fixed(dist.Gumbel, location, scale, 0))
}

// SkewNormal returns the skew normal distribution, which leans right if shape is positive.
func SkewNormal(location, scale, shape float64) Dist {
	return Dist(dist.Fixed(dist.SkewNormal, location, scale, shape))
}

// ChiSquare returns the chi-square distribution with nu degrees of freedom.
func ChiSquare(nu float64) Dist {
	return Dist(dist.Fixed(dist.ChiSquare, nu, 0, 0))
}

// Pareto returns the Pareto distribution from minimum up.
func Pareto(minimum, shape float64) Dist {
	return Dist(dist.Fixed(dist.Pareto, minimum, shape, 0))
}

// VonMises returns the von Mises distribution of an angle from -π to π. Its Mean and SD
// are those of that number, and not circular ones.
func VonMises(direction, concentration float64) Dist {
	return Dist(dist.Fixed(dist.VonMises, direction, concentration, 0))
}

// Bernoulli returns the distribution that gives 1 with probability p, and otherwise 0.
func Bernoulli(p float64) Dist {
	return Dist(dist.Fixed(dist.Bernoulli, p, 0, 0))
}

// BernoulliLogit returns Bernoulli with its probability given as log odds.
func BernoulliLogit(logOdds float64) Dist {
	return Dist(dist.Fixed(dist.BernoulliLogit, logOdds, 0, 0))
}

// Binomial returns the distribution of successes in n trials of probability p.
func Binomial(n, p float64) Dist {
	return Dist(dist.Fixed(dist.Binomial, n, p, 0))
}

// BinomialLogit returns Binomial with its probability given as log odds.
func BinomialLogit(n, logOdds float64) Dist {
	return Dist(dist.Fixed(dist.BinomialLogit, n, logOdds, 0))
}

// BetaBinomial returns Binomial with a probability that is Beta(alpha, beta).
func BetaBinomial(n, alpha, beta float64) Dist {
	return Dist(dist.Fixed(dist.BetaBinomial, n, alpha, beta))
}

// DiscreteUniform returns the even distribution over the whole numbers between two bounds,
// both included.
func DiscreteUniform(lower, upper float64) Dist {
	return Dist(dist.Fixed(dist.DiscreteUniform, lower, upper, 0))
}

// Poisson returns the Poisson distribution with mean rate.
func Poisson(rate float64) Dist {
	return Dist(dist.Fixed(dist.Poisson, rate, 0, 0))
}

// PoissonLog returns Poisson with its rate given as a logarithm.
func PoissonLog(logRate float64) Dist {
	return Dist(dist.Fixed(dist.PoissonLog, logRate, 0, 0))
}

// NegBinomial returns the negative binomial distribution with that mean and
// with variance mean + mean²/dispersion.
func NegBinomial(mean, dispersion float64) Dist {
	return Dist(dist.Fixed(dist.NegBinomial, mean, dispersion, 0))
}

// Geometric returns the distribution of failures before the first success,
// in trials of probability p.
func Geometric(p float64) Dist {
	return Dist(dist.Fixed(dist.Geometric, p, 0, 0))
}

// Categorical returns the distribution over 0 to len(weights)-1 with
// probabilities in proportion to the weights, which it copies.
func Categorical(weights ...float64) Dist {
	return Dist(dist.New(dist.Categorical, slices.Clone(weights)...))
}

// Flat returns the improper density that is 1 everywhere. It cannot be sampled.
func Flat() Dist {
	return Dist(dist.Fixed(dist.Flat, 0, 0, 0))
}

// HalfFlat returns the improper density that is 1 from 0 up. It cannot be sampled.
func HalfFlat() Dist {
	return Dist(dist.Fixed(dist.HalfFlat, 0, 0, 0))
}

// Name returns the distribution's name in model text, such as "normal".
func (d Dist) Name() string {
	name, _, _ := strings.Cut(dist.Dist(d).Family().String(), "(")
	return name
}

// Params returns a copy of the parameters, in the constructor's order.
func (d Dist) Params() []float64 { return dist.Dist(d).Params() }

// Check returns an error that names the invalid parameter, if there is one.
func (d Dist) Check() error { return dist.Dist(d).Check() }

// LogProb returns the log density at x, or the log mass if d is discrete. It is
// -Inf outside the support, and at an end of it where the density is unbounded.
func (d Dist) LogProb(x float64) float64 { return dist.Dist(d).LogProb(x) }

// LogCDF returns the logarithm of P(X <= x), or NaN if d is invalid or improper. It stays
// accurate where the probability is too small for a float64, or rounds to 1.
func (d Dist) LogCDF(x float64) float64 { return dist.Dist(d).LogCDF(x) }

// LogSurvival is LogCDF for P(X > x).
func (d Dist) LogSurvival(x float64) float64 { return dist.Dist(d).LogSurvival(x) }

// Quantile returns the least x with P(X <= x) >= p, or for 0 and 1 the ends of the
// support. It is NaN if d is invalid or improper, or p is not from 0 to 1.
func (d Dist) Quantile(p float64) float64 { return dist.Dist(d).Quantile(p) }

// Sample returns a draw, or NaN if d is invalid or improper, or r is nil.
func (d Dist) Sample(r *rand.Rand) float64 {
	if r == nil {
		return math.NaN()
	}
	return dist.Dist(d).Sample(r)
}

// Mean returns the mean: +Inf if it diverges, and NaN if it is undefined.
func (d Dist) Mean() float64 {
	mean, _ := dist.Dist(d).Moments()
	return mean
}

// SD returns the standard deviation: +Inf if it diverges, and NaN if it is undefined.
func (d Dist) SD() float64 {
	_, sd := dist.Dist(d).Moments()
	return sd
}

// Support returns the bounds of d's values, which may be infinite.
func (d Dist) Support() (lo, hi float64) { return dist.Dist(d).Support() }

// Discrete reports whether d's values are whole numbers.
func (d Dist) Discrete() bool { return dist.Dist(d).Family().Discrete() }

// String returns d as model text, such as "normal(0, 1)".
func (d Dist) String() string { return dist.Dist(d).String() }
