// Package gen makes programs for networks to train on.
//
// A [Class] is a distribution over programs, constants and observations
// included. [Like] makes one from a model and some past data, [Template] from
// program text, and [Mixture] from several others.
// [Augmented] edits a class's programs at random, to widen it.
// [Realistic] has random programs like those of applied work.
// [Structures] has random graphs of normals.
// [Gauss], [Hierl] and the other ready-made classes are those of Che
// and Yang, "Meta-Learning an Inference Algorithm for Probabilistic Programs",
// Appendix E.
//
// A [Simulator] is a model that has no likelihood: a prior, and any Go function.
package gen
