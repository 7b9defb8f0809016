// Package simulator runs a user's simulator on draws from a prior, and keeps the runs in files.
//
// A draw is made from normal scores: each latent is the quantile, given those before it, of
// a standard normal's probability. So in its scores every prior is a standard normal, whether
// it is bounded, heavy-tailed or discrete, and all scores map into its support.
package simulator
