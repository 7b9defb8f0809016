// Package ppl says what a model is. There are three kinds, and each is a [Model]:
//
//   - A [Program] is first-order: commands in single assignment, with loops over
//     data. It comes from [Parse], [ParseStan], [ReadBIF] or a [Builder]. It alone has
//     gradients, the column engine and the networks that read code, so prefer it.
//   - An [Expr] is written in a higher-order language, with recursion and any
//     number of random choices.
//   - A [Func] is a plain Go function.
//
// A Program is parsed once and bound to [Data] for each request. [ReadJSON] and
// [ReadCSV] read data from files.
//
// docs/language.md describes the text of a Program, and infer.Posterior answers any Model.
//
// Errors in a model or its data are of type [*Error], with a position, and match
// one of the sentinel errors under errors.Is.
package ppl
