// Package nested samples a posterior that has a few shared latents and many inner ones, which are independent,
// banded or sparse given the few: groups, crossed effects, series and latent processes.
//
// At each value of the shared latents, Newton's method on a sparse factor gives a normal approximation to the
// inner ones, and with it the shared latents' marginal density (Rue, Martino and Chopin, "Approximate Bayesian
// Inference for Latent Gaussian Models by Using Integrated Nested Laplace Approximations"). Both are exact
// where the inner latents are Gaussian. Elsewhere slopes and curvatures are averaged over the approximation's own
// spread, which moves it from the mode to the mean (Opper and Archambeau, "The Variational Gaussian Approximation
// Revisited"), and each draw is bent to the skew. The adaptive mixture runs over the shared latents alone.
//
// Weights correct all of that. Where they vary too much, chains do, in the space that the approximation whitens.
// Everything runs on vec.Width values of the shared latents at a time.
package nested
