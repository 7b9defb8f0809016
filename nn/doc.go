// Package nn is a small neural-network toolkit: reverse-mode automatic
// differentiation over float32 matrices, layers, Adam and weight files. It
// knows nothing of probabilistic models.
//
// A network is a set of layers made on one [Params], which holds all their
// weights in a flat buffer. Layers hold only positions in that buffer, so they
// also work on a clone of it. A [Tape] computes with the weights and never
// writes to them: any number of goroutines can share a network, each with a
// tape of its own.
//
// Every [Value] is a row-major matrix with one example in each row. A training
// step resets the tape, records the forward pass, names the loss with
// [Tape.AddLoss], calls [Tape.Backward], and gives [Tape.Gradients] to [Adam].
// [Tape.Accumulate] takes a large batch in parts.
// Once a tape has seen its largest step it allocates nothing.
//
// Misuse, such as shapes that do not fit, does not panic. The tape keeps the
// first error, later operations do nothing, and [Tape.Err] and Backward report it.
package nn
