// Package infer runs learned inference, and checks it.
//
// [Posterior] is the entry point for a service: it takes any model, tries the
// cheapest method first, and moves on until an answer passes its diagnostics.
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
// Package meta trains them all.
package infer
