package engine

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/internal/running/vec"
)

// transform is the kind of map from a coordinate onto a latent's support.
type transform uint8

const (
	identity    transform = iota // the real line
	exponential                  // from 0 up
	logistic                     // an interval
)

func transformOf(family dist.Family) transform {
	switch lo, hi := family.Support(nil); {
	case family == dist.Uniform || !math.IsInf(hi, 1):
		return logistic
	case lo == 0:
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
		return vec.ScalarExp(u), u
	case logistic:
		// Measuring from the nearer end keeps x precise there.
		e, width := math.Exp(-math.Abs(u)), b.hi-b.lo
		if x = b.lo + width*e/(1+e); u > 0 {
			x = b.hi - width*e/(1+e)
		}
		return x, math.Log(width) - math.Abs(u) - 2*math.Log1p(e)
	}
	return u, 0
}

// Unconstrain returns the coordinate of x, which is not finite unless x is
// strictly inside the support.
func (b Bijection) Unconstrain(x float64) float64 {
	switch b.kind {
	case exponential:
		return math.Log(x)
	case logistic:
		return math.Log(x-b.lo) - math.Log(b.hi-x)
	}
	return x
}

func (c *columns) bijection(row int) Bijection {
	if c.node.Family == dist.Uniform {
		return Bijection{logistic, proc.At(c.args[0], row), proc.At(c.args[1], row)}
	}
	return Bijection{c.transform, 0, 1}
}

// prior sets a Sample's latents from their coordinates, and returns their log
// density in those coordinates.
func (d *Density) prior(c *columns, u []float64, differentiate bool) (logDensity float64) {
	switch {
	case c.normal != nil:
		c.value[0] = u[0]
		if logDensity, ok := c.normal.score(differentiate); ok {
			return logDensity
		}
	case c.transform == identity:
		copy(c.value, u)
	case c.transform == exponential && len(u) > 1:
		vec.Exp(c.value, u)
		logDensity = vec.Sum(u)
	default:
		for row := range u {
			x, logJacobian := c.bijection(row).Constrain(u[row])
			c.value[row], logDensity = x, logDensity+logJacobian
		}
	}
	switch family := c.node.Family; {
	case !family.Proper():
		return logDensity
	case differentiate:
		return logDensity + family.SumLogProb(len(u), c.value, c.args, c.adjoint, c.adjoints, &d.scratch)
	default:
		return logDensity + family.SumLogProb(len(u), c.value, c.args, nil, nil, &d.scratch)
	}
}

// pullBack turns the latents' adjoints into the gradient in their coordinates,
// Jacobian included, and passes on what is due to bounds that depend on a draw.
func (c *columns) pullBack(u, gradient []float64) {
	switch c.transform {
	case identity:
		copy(gradient, c.adjoint)
	case exponential:
		for row, g := range c.adjoint {
			gradient[row] = g*c.value[row] + 1
		}
	default:
		for row, g := range c.adjoint {
			b, share := c.bijection(row), proc.Sigmoid.Eval(u[row], 0)
			gradient[row] = g*(b.hi-b.lo)*share*(1-share) + 1 - 2*share
			if c.node.Family == dist.Uniform {
				addAt(c.adjoints[0], row, g*(1-share)-1/(b.hi-b.lo))
				addAt(c.adjoints[1], row, g*share+1/(b.hi-b.lo))
			}
		}
	}
}

// Unconstrain stores in u the coordinates of the given latents, and returns the
// log density there.
func (d *Density) Unconstrain(u, latents []float64) float64 {
	return d.forward(u, false, func(c *columns, u []float64) {
		for row := range u {
			u[row] = c.bijection(row).Unconstrain(latents[int(c.node.Slot)+row])
		}
	})
}

// FromPrior stores in u a draw from the prior, and returns the log density there.
// A latent with an improper prior gets a coordinate from improper.
func (d *Density) FromPrior(u []float64, r *rand.Rand, improper func(dist.Family) float64) float64 {
	var params [3]float64
	return d.forward(u, false, func(c *columns, u []float64) {
		for row := range u {
			if !c.node.Family.Proper() {
				u[row] = improper(c.node.Family)
				continue
			}
			for k, arg := range c.args {
				params[k] = proc.At(arg, row)
			}
			u[row] = c.bijection(row).Unconstrain(c.node.Family.Sample(r, params[:len(c.args)]))
		}
	})
}

// Start stores in u a point at which the density and its gradient are finite,
// and stores the gradient. It tries points within 2 of the origin first, which
// suit most models, and then ever wider ones and draws from the prior by turns.
func (d *Density) Start(u, gradient []float64, r *rand.Rand, cancelled func() error) error {
	const near, attempts = 10, 2000
	var blame error
	for attempt := range attempts {
		if err := cancelled(); err != nil {
			return err
		}
		radius := 2.0
		if attempt >= near {
			radius = math.Exp(12*r.Float64() - 3)
		}
		uniform := func(dist.Family) float64 { return radius * (2*r.Float64() - 1) }
		if attempt >= near && attempt%2 == 0 {
			d.FromPrior(u, r, uniform)
		} else {
			for i := range u {
				u[i] = uniform(dist.Flat)
			}
		}
		if !math.IsInf(d.Gradient(u, gradient), -1) && vec.AllFinite(gradient) && vec.AllFinite(u) {
			return nil
		}
		if blame == nil {
			blame = d.Blame()
		}
	}
	if blame == nil {
		return errNoGradient
	}
	return blame
}
