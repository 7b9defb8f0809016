package engine

import (
	"math"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
)

// fixedNormal scores one normal latent or observation whose scale is known. Small
// programs and unrolled series are mostly made of these, and the general path would
// take a logarithm for each.
type fixedNormal struct {
	x, mean, dx, dMean  *float64
	inverseSD, constant float64
}

// rootOfHuge is a number whose square is safely finite.
const rootOfHuge = 1e150

// newFixedNormal returns nil for any other command. discard takes the adjoints of
// known values.
func newFixedNormal(g *ir.Graph, c *command, discard *float64) *fixedNormal {
	n := c.Node
	normal := (n.Op == ir.Sample || n.Op == ir.Observe) && (n.Family == dist.Normal || n.Family == dist.NormalVar)
	if c.Rows != 1 || !normal || !g.Nodes[n.Args[1]].Known() {
		return nil
	}
	sd := c.Args[1][0]
	if n.Family == dist.NormalVar {
		sd = math.Sqrt(sd)
	}
	if !(sd > 1/rootOfHuge && sd < rootOfHuge) {
		return nil
	}
	f := &fixedNormal{mean: &c.Args[0][0], dx: discard, dMean: discard}
	f.inverseSD, f.constant = 1/sd, -math.Log(sd*math.Sqrt(2*math.Pi))
	if n.Op == ir.Sample {
		f.x, f.dx = &c.Value[0], &c.Adjoint[0]
	} else {
		f.x = &c.Args[2][0]
	}
	if c.Adjoints[0] != nil {
		f.dMean = &c.Adjoints[0][0]
	}
	return f
}

// score returns the log density. If that is not finite it does nothing and reports
// false, and the general path tells an invalid mean from a distant one.
func (f *fixedNormal) score(differentiate bool) (float64, bool) {
	z := (*f.x - *f.mean) * f.inverseSD
	if !(z*z < rootOfHuge*rootOfHuge) {
		return 0, false
	}
	if differentiate {
		*f.dx -= z * f.inverseSD
		*f.dMean += z * f.inverseSD
	}
	return f.constant - z*z/2, true
}
