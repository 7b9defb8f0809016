// Package sweep makes proposals for programs of any size whose latents and
// observations are normal with known scales.
//
// A program is first rewritten as atoms, which are its latents and the results
// of its nonlinear commands, and linear forms over them (model.go). A sweep then
// eliminates the latents from the last to the first (sweep.go). Each gathers the
// factors that depend on it, keeps its distribution given the earlier latents,
// and passes on a factor over those. Gaussian factors are eliminated by algebra,
// so a linear-Gaussian program is solved exactly. The others go one of four ways:
//
//   - if the latent only chooses the branch of an if, by algebra (gate.go);
//   - if they depend on one linear form, quadrature tabulates their product and
//     the network decodes a mixture that stands for it (ridge.go);
//   - if they also depend on a second form, the same is done at several of its
//     values (pair.go);
//   - otherwise they are linearised, and the sweep is repeated (linearise.go).
//
// A few particles that are drawn forward between sweeps give each form its
// frame: the mean and scale in which the network reads and writes (pilot.go).
package sweep
