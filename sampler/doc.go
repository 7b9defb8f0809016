// Package sampler holds classical inference: importance sampling, SMC,
// Metropolis-Hastings, NUTS, variational inference and fitted proposals. Each
// takes a model and a config whose zero value works, and returns [Draws] or a
// [Proposal].
//
// [Predictive], [LogLikelihood] and [Score] take draws to new data. [Draws.SaveChains] writes
// them for other tools, and [NewDensity] serves a sampler of your own.
//
// A sampler does not judge its own answer. Pass the draws to diag.Check, or call
// infer.Posterior, which chooses a method and checks it.
//
// One seed gives one result, for any number of workers. When its context ends, a
// sampler returns the context's error, with the draws that it has finished if
// those are a sample of the posterior.
package sampler
