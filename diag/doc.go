// Package diag judges the answers of inference.
//
//   - [Check] looks at one set of draws: R-hat, effective sample sizes, Monte
//     Carlo errors, Pareto k and divergences.
//   - [Summarise] gives a table of chosen quantiles and intervals.
//   - [LOO] estimates how well a model predicts, for comparing models.
//   - [KolmogorovSmirnov] compares two sets of draws in one variable, and [ClassifierTest] in all.
//   - [Calibrate] tests an inference function on simulated data.
//   - [Subjective] estimates how far an inference program is from a reference.
//
// Each warning says what to try next. A pass is evidence and not proof: no
// diagnostic of draws can see a mode that the sampler never visited.
package diag
