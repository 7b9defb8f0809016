// Package proc defines the deterministic procedures of the model languages:
// their values, derivatives, column forms and algebraic properties.
//
// To add one, define it in a file of its own, as normcdf.go does, and give it a row
// in TestKnownValues. The other tests check the derivatives, column forms and
// properties of every procedure.
package proc
