// Package estimate is the network behind infer.Estimator: trained on a simulator's runs, it maps
// outputs to a distribution over the normal scores of the prior's latents. This is the neural
// posterior estimation of Papamakarios and Murray, "Fast ε-free Inference of Simulation Models
// with Bayesian Conditional Density Estimation".
//
// Outputs become fixed summaries and rows (summary.go), which are scaled (input.go). A perceptron
// reads those with the means of small networks over the rows (network.go). The scores, less
// their regression on the summaries (regression.go), pass through a flow (flow.go) and into the
// mixture of package layers.
package estimate
