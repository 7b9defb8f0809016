// Package meta trains the networks that package infer runs.
//
// [Train] is for a model that you fit to one data set after another, and [TrainSimulator] for one
// that has no likelihood. docs/networks.md says what the other trainers are for.
//
// All trainers share one loop, and so behave alike. One seed gives the same
// weights for any number of workers. A step whose loss or gradient is not finite
// is skipped, and a long run of such steps is an error. When its context ends, a
// trainer returns the network as trained so far together with the context's
// error. Given a checkpoint path, it saves its state there from time to time and
// resumes from it; on the same kind of processor, the resumed run ends with
// exactly the weights of one that was never interrupted. A path that cannot be
// written at the start is an error. A later failure is told to Progress, and training
// goes on: see ErrCheckpoint.
package meta
