// Package ir is the form that every model takes once its data are bound: a list
// of atomic commands in single assignment.
//
// A command belongs to a region, called a Plate, and stands for one command in
// each of its rows. So the number of nodes follows the program's text, and only
// their tables follow its data. A loop, a sum, an array expression and a branch
// that data decide are plates. A recurrence is a plate that is Sequential, in
// which a Recall reads earlier passes.
//
// What each operation means is one row of the table in operation.go, which the
// evaluators and the passes read. Schedule orders a graph for scoring or for
// drawing, Reduced makes it cheaper to score, and Flat unrolls it.
package ir
