// Package infer answers a model with a checked posterior, and runs the networks.
//
// [Posterior] is the entry point. It takes any model, simplifies it exactly, approximates what
// is left, corrects that by weights or chains, and checks the answer. It needs no training.
// Where its first proposal is poor, a [Refiner] whose weights ship with the module refits it.
//
// [Posteriors] answers a stream of data sets, and an [Amortiser] that was trained on
// their model makes each answer cheaper.
//
// An [Estimator] answers for a simulator that has no likelihood. Nothing can correct its draws.
//
// The other networks can also be used alone. [Sweep], [WhiteBox] and [Masked] read a
// program and return a proposal for package sampler to correct; [Pretrained] and
// [Foundation] return the ones whose weights ship with the module. A
// [Marginaliser] answers any query of the one model that it was trained on.
// Package meta trains them all, and docs/networks.md says which to use when.
package infer
