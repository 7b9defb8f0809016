// Package stan reads programs in the Stan language, as its reference manual defines it.
//
// Parse checks the syntax and the types. Program.Graph then runs the program once on its
// data. What the data determine is computed, and the rest is recorded on a tape.Tape, which
// rolls it into plates. A branch that a parameter decides runs both arms, and selects.
//
// Whatever is added to the target is taken apart into terms. A log density of data becomes
// an observation, the one log density of a parameter its prior, and the rest factors.
//
// A built-in function is a row of a table in functions.go or distributions.go. Its
// meaning is a procedure or a family of the graph, a Go function, or a function of
// library.stan.
package stan
