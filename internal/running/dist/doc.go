// Package dist holds the probability distributions: their log densities,
// gradients, tails, quantiles and samplers, for one value at a time and for
// columns of values.
//
// A log density is NaN exactly when a parameter is invalid or the value is NaN,
// and -Inf outside the support. An end of the support at which the density has
// a pole, such as 0 for a gamma with shape below 1, counts as outside it, so a
// log density is never +Inf.
//
// Each family is one file, which takes the next free number and defines a law:
// see exponential.go for a short one. The languages, the engine and the samplers
// learn all they need from that. Its rows in examples_test.go then put it through
// the shared tests of its gradient, kernels, tails, quantile, facts and samplers.
//
// A truncation, a censoring or a mixture is a Family too, made by Wrap or Mixture
// from others: see compound.go.
package dist
