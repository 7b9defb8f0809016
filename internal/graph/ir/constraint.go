package ir

import (
	"math"

	"github.com/metappl/metappl/internal/running/dist"
)

// Constraint is the interval in which a continuous latent lies. An end may be a
// parameter, and so depend on earlier latents: a simplex is a chain of intervals.
type Constraint struct{ Lower, Upper Bound }

// Bound is one end of a Constraint.
type Bound struct {
	// Param is the parameter that the end equals, or -1 if it is Value.
	Param int
	Value float64
}

// Finite reports whether the end bounds anything.
func (b Bound) Finite() bool { return b.Param >= 0 || !math.IsInf(b.Value, 0) }

// ConstraintOf returns the constraint on a continuous family's draws.
func ConstraintOf(family dist.Family) Constraint {
	lo, hi := family.Support(nil)
	lower, upper := family.Bounds()
	if family.Discrete() {
		lower, upper = -1, -1
	}
	return Constraint{Bound{lower, lo}, Bound{upper, hi}}
}

// Params returns the parameters that are ends of the interval.
func (c Constraint) Params() (params []int) {
	for _, end := range [...]Bound{c.Lower, c.Upper} {
		if end.Param >= 0 {
			params = append(params, end.Param)
		}
	}
	return params
}
