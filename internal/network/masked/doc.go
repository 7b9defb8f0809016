// Package masked is the masked language inference of Wu and Goodman,
// "Foundation Posteriors for Approximate Probabilistic Inference".
//
// A listing is a program's atomic commands, and a query annotates each random
// line with a value or a mask. The tokeniser turns those lines into a sequence,
// with a minibatch of rows standing for each plate. A transformer reads it. The
// token head guesses masked symbols, and the inference head gives a distribution
// for each masked value, in units (a frame) that make all programs look alike.
package masked
