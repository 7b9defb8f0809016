// Package layers holds what the networks that learn from simulations share: the whitening of
// their inputs, the mean of a small network over rows (Zaheer and others, "Deep Sets"), and
// a mixture density as the output (Bishop, "Mixture Density Networks").
package layers
