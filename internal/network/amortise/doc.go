// Package amortise is the network behind infer.Amortiser: trained on simulations from one
// class of programs, it maps a data set to a mixture over the class's latents.
//
// It reads a program in two ways, both from the graph and so free of the text's form
// and the data's units. Probes are the log likelihood at fixed points of the prior. Rows
// describe single observations by their value, and their parameters and log density at a
// few probes; a small network of each row is averaged. The output is a mixture density in
// standard coordinates, where each program's prior has about zero centre and unit scale.
package amortise
