// Package number holds the small functions that serve numbers of more than one type:
// the networks work in float32, and everything else in float64.
package number

import "golang.org/x/exp/constraints"

// Finite reports whether x is neither infinite nor NaN.
func Finite[T constraints.Float](x T) bool { return x-x == 0 }
