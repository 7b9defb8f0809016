// Package adapt is adaptive importance sampling from a mixture of Student t
// distributions in unconstrained space.
//
// A Sampler draws a round from its Mixture, weights it, and refits the mixture by
// weighted expectation maximisation (Cappé, Douc, Guillin, Marin and Robert,
// "Adaptive Importance Sampling in General Mixture Classes"). New components are
// born where the weights are greatest (Raftery and Bao, "Estimating and Projecting
// Trends in HIV/AIDS Generalized Epidemics Using Incremental Mixture Importance
// Sampling"). All of it runs a column of draws at a time.
//
// A Rule, which is a small network, can refit in place of expectation maximisation.
//
// The first mixture comes from a network, or from the modes that package fit finds.
package adapt
