package engine

import (
	"math"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/internal/running/vec"
)

// transform is a map from the real line onto a standard interval. A latent's own
// map is one of these followed by the shift and stretch that take that interval
// onto its constraint. The ends of a constraint may depend on earlier latents, so
// the maps of a simplex compose through the graph, an element at a time.
type transform uint8

const (
	identity    transform = iota // onto the real line
	exponential                  // onto the numbers from 0 up
	logistic                     // onto the unit interval
	reflected                    // onto the numbers from 0 down
)

func transformOf(family dist.Family) transform {
	switch c := ir.ConstraintOf(family); {
	case c.Upper.Finite() && c.Lower.Finite():
		return logistic
	case c.Upper.Finite():
		return reflected
	case c.Lower.Finite():
		return exponential
	}
	return identity
}

// Bijection maps a coordinate onto the support of one continuous latent.
type Bijection struct {
	kind   transform
	lo, hi float64
}

// BijectionOf returns the map that a Density uses for a latent with that prior.
func BijectionOf(prior dist.Dist) Bijection {
	lo, hi := prior.Support()
	return Bijection{transformOf(prior.Family()), lo, hi}
}

// Constrain returns the latent at u, and the log of its derivative in u.
func (b Bijection) Constrain(u float64) (x, logJacobian float64) {
	switch b.kind {
	case exponential:
		return b.lo + vec.ScalarExp(u), u
	case reflected:
		return b.hi - vec.ScalarExp(-u), -u
	case logistic:
		// Measuring from the nearer end keeps x precise there.
		e, width := vec.ScalarExp(-math.Abs(u)), b.hi-b.lo
		x = b.lo + width*e/(1+e)
		if u > 0 {
			x = b.hi - width*e/(1+e)
		}
		return x, vec.ScalarLog(width/((1+e)*(1+e))) - math.Abs(u)
	}
	return u, 0
}

// Unconstrain returns the coordinate of x, which is not finite unless x is
// strictly inside the support.
func (b Bijection) Unconstrain(x float64) float64 {
	switch b.kind {
	case exponential:
		return math.Log(x - b.lo)
	case reflected:
		return -math.Log(b.hi - x)
	case logistic:
		return math.Log(x-b.lo) - math.Log(b.hi-x)
	}
	return x
}

func (c *command) bijection(row int) Bijection {
	return Bijection{c.transform, c.end(c.constraint.Lower, row), c.end(c.constraint.Upper, row)}
}

func (c *command) end(b ir.Bound, row int) float64 {
	if b.Param < 0 {
		return b.Value
	}
	return proc.At(c.Args[b.Param], row)
}

// constrain sets a Sample's latents from their coordinates, and returns the log of
// the Jacobian.
func (c *command) constrain(u []float64) (logJacobian float64) {
	switch {
	case c.transform == identity && len(u) == 1:
		c.Value[0] = u[0]
	case c.transform == identity:
		copy(c.Value, u)
	case c.transform == exponential && len(u) > 1 && c.constraint.Lower == ir.Bound{Param: -1}:
		vec.Exp(c.Value, u)
		return vec.Sum(u)
	default:
		for row := range u {
			x, term := c.bijection(row).Constrain(u[row])
			c.Value[row], logJacobian = x, logJacobian+term
		}
	}
	return logJacobian
}

// pullBack turns the latents' adjoints into the gradient in their coordinates,
// Jacobian included, and passes on what is due to bounds that depend on a draw.
func (c *command) pullBack(u, gradient []float64) {
	lower, upper := c.constraint.Lower, c.constraint.Upper
	switch c.transform {
	case identity:
		if len(gradient) == 1 {
			gradient[0] = c.Adjoint[0]
			return
		}
		copy(gradient, c.Adjoint)
	case exponential:
		for row, g := range c.Adjoint {
			gradient[row] = g*(c.Value[row]-c.end(lower, row)) + 1
			c.passToEnd(lower, row, g)
		}
	case reflected:
		for row, g := range c.Adjoint {
			gradient[row] = g*(c.end(upper, row)-c.Value[row]) - 1
			c.passToEnd(upper, row, g)
		}
	case logistic:
		for row, g := range c.Adjoint {
			width, e := c.end(upper, row)-c.end(lower, row), vec.ScalarExp(-math.Abs(u[row]))
			share, rest := e/(1+e), 1/(1+e)
			if u[row] > 0 {
				share, rest = rest, share
			}
			gradient[row] = g*width*share*rest + rest - share
			c.passToEnd(lower, row, g*rest-1/width)
			c.passToEnd(upper, row, g*share+1/width)
		}
	}
}

func (c *command) passToEnd(b ir.Bound, row int, g float64) {
	if b.Param >= 0 {
		ir.AddAt(c.Adjoints[b.Param], row, g)
	}
}

// Unconstrain stores in u the coordinates of the given latents, and returns the
// log density there.
func (d *Density) Unconstrain(u, latents []float64) float64 {
	return d.forward(u, false, func(c *command, u []float64) {
		for row, x := range c.own(latents) {
			u[row] = c.bijection(row).Unconstrain(x)
		}
	})
}

// UnconstrainSome is Unconstrain, but leaves the coordinate of a latent that is NaN as it is.
func (d *Density) UnconstrainSome(u, latents []float64) float64 {
	return d.forward(u, false, func(c *command, u []float64) {
		for row, x := range c.own(latents) {
			if !math.IsNaN(x) {
				u[row] = c.bijection(row).Unconstrain(x)
			}
		}
	})
}
