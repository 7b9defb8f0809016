// Package marginal is the universal marginaliser: one feed-forward network that
// maps any evidence on a model's sites to the marginal of every other site.
//
// [Draw] runs the model and describes its sites, [New] builds a network for
// them, and [Examples.Loss] is what the training loop minimises. A [Net] then
// answers queries in one pass, or makes a [Guide] for importance sampling.
package marginal
