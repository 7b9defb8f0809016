package engine

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/internal/running/vec"
)

// FromPrior stores in u a draw from the prior, and returns the log density there.
// A latent with an improper prior gets a coordinate from improper.
func (d *Density) FromPrior(u []float64, r *rand.Rand, improper func(dist.Family) float64) float64 {
	var buffer [4]float64
	draw := func(c *command, u []float64) {
		for row := range u {
			if !c.Node.Family.Proper() {
				u[row] = improper(c.Node.Family)
				continue
			}
			params := buffer[:0]
			for _, arg := range c.Args {
				params = append(params, proc.At(arg, row))
			}
			u[row] = c.bijection(row).Unconstrain(c.Node.Family.Sample(r, params))
		}
	}
	if !d.graph.HasRecurrence() {
		return d.forward(u, false, draw)
	}
	if d.drawer == nil {
		latents, _ := d.graph.Prune(func(_ ir.ID, n *ir.Node) bool { return n.Op == ir.Sample })
		d.drawer = compile(latents, ir.Drawing)
	}
	d.drawer.forward(u, false, draw)
	return d.At(u)
}

const (
	// The first nearStarts of startAttempts lie within nearRadius of the origin.
	nearStarts, startAttempts = 10, 2000
	nearRadius                = 2.0
	// The log radius of a later one is uniform over this range.
	leastLogRadius, mostLogRadius = -3, 9
)

// Start stores in u a point at which the density and its gradient are finite,
// and stores the gradient. It tries points near the origin first, which suit most
// models, and then ever wider ones and draws from the prior by turns.
func (d *Density) Start(u, gradient []float64, r *rand.Rand, cancelled func() error) error {
	var blame error
	for attempt := range startAttempts {
		if err := cancelled(); err != nil {
			return err
		}
		radius := nearRadius
		if attempt >= nearStarts {
			radius = math.Exp((mostLogRadius-leastLogRadius)*r.Float64() + leastLogRadius)
		}
		uniform := func(dist.Family) float64 { return radius * (2*r.Float64() - 1) }
		if attempt >= nearStarts && attempt%2 == 0 {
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
