// Package internal has no code. Its folders are the library's insides, in groups:
//
//	lang      the front ends (program text, Expr, Stan, data files), and lowering to the graph
//	graph     the graph, its table of operations, and the passes over it
//	running   kernels, distributions, procedures, the column engine, gradients and traces
//	method    NUTS, fitting, resampling, exact solvers and statistics
//	network   each network, and the training loop
//	fault     errors; it stands apart because ppl.Error is its type, whose path is part of the API
//	base      limits, files, text and goroutines; it knows nothing of models
//	evidence  what only tests, repro and bench use; no product package imports it
//	cmd       repro, bench, and the count of the kernels' instructions
//	tools     a module of its own, with the kernels' generator and the pinned linters
//
// Imports go one way, through these groups and the public packages together. The list
// of layers in imports_test.go gives the order, and the test there holds them to it.
package internal
