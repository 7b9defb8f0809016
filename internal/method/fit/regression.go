package fit

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/internal/running/vec"
)

// In a linear regression with unknown noise, the best coefficients for more noise leave greater residuals, which call for more
// noise. So fitting the two by turns from almost no noise leads to the mode with the least, and from great noise to the one with the
// most. If those are the same, there is no other, and no search is needed.

// endsMeet reports whether both lead to the known mode. It records one that it finds elsewhere.
func (s *searcher) endsMeet(axis int) bool {
	const far, mostTurns, mostSteps, near = 10, 12, 30, 0.3 // far is in the log of the noise, and near in sds
	dim, y := s.density.Dim(), s.yardstick()
	u, gradient := make([]float64, dim), make([]float64, dim)
	coefficients := &held{density: s.objective, axis: axis, u: u, gradient: gradient}
	overCoefficients, overNoise := newClimber(coefficients, dim-1), newClimber(&along{*coefficients}, 1)
	overCoefficients.warm, overCoefficients.tolerance, overNoise.tolerance = true, 0.01, 0.01
	for _, side := range []float64{-1, 1} {
		others, noise := without(y.centre, axis), []float64{y.centre[axis] + side*far}
		for turn := 0; math.Abs(noise[0]-y.centre[axis]) > near*y.sds[axis]; turn++ {
			u[axis] = noise[0]
			vec.Mul(overCoefficients.sds, without(y.sds, axis), []float64{math.Exp(max(noise[0]-y.centre[axis], 0))})
			_, first := overCoefficients.climb(s.ctx, others, mostSteps, nil)
			coefficients.place(others)
			// The noise has one maximum, which is nearest the known mode's as a rule.
			noise[0] = y.centre[axis]
			_, second := overNoise.climb(s.ctx, noise, mostSteps, nil)
			if first != converged || second != converged || turn == mostTurns {
				u[axis] = noise[0]
				s.climb(u)
				return false
			}
		}
	}
	return true
}

// along is a density with all coordinates fixed but the one that held would fix.
type along struct{ held }

func (a *along) At(x []float64) float64 {
	a.u[a.axis] = x[0]
	return a.density.At(a.u)
}

func (a *along) Gradient(x, slope []float64) float64 {
	a.u[a.axis] = x[0]
	height := a.density.Gradient(a.u, a.gradient)
	slope[0] = a.gradient[a.axis]
	return height
}

// noiseOf returns the slot of the noise, if a program is such a regression: one latent is only the scale of the observations,
// and given that the log density is concave in the rest.
func noiseOf(g *ir.Graph) (slot int, ok bool) {
	roles, powers := make([]role, len(g.Nodes)), make([]float64, len(g.Nodes))
	scales, shared := 0, 0.0
	for i := range g.Nodes {
		n := &g.Nodes[i]
		if slices.ContainsFunc(n.Args, func(arg ir.ID) bool { return int(arg) >= i }) {
			return 0, false
		}
		roles[i] = roleOf(g, n, roles)
		if n.Scores() && roles[i] == other {
			return 0, false
		}
		if roles[i] == noise {
			powers[i] = powerOf(n, powers)
		}
		// Under two powers of the noise, more of it need not mean greater residuals.
		if k := n.Family.Scale(); n.Op == ir.Observe && k >= 0 && roles[n.Args[k]] == noise {
			if shared != 0 && powers[n.Args[k]] != shared {
				return 0, false
			}
			shared = powers[n.Args[k]]
		}
		if n.Op == ir.Sample && roles[i] == noise {
			slot, scales = int(n.Slot), scales+g.Rows(ir.ID(i))
		}
	}
	return slot, scales == 1 && g.Latents > 1
}

// role is what a command can be in a regression.
type role uint8

const (
	fixed     role = iota // known from the data
	predictor             // affine in the coefficients
	noise                 // a power of a positive latent, times a known factor
	other
)

// roleOf is given the roles of the earlier commands. That of an observation is other unless it has a regression's form.
func roleOf(g *ir.Graph, n *ir.Node, roles []role) role {
	all := func(args []ir.ID, allowed ...role) bool {
		return !slices.ContainsFunc(args, func(arg ir.ID) bool { return !slices.Contains(allowed, roles[arg]) })
	}
	switch {
	case n.Known() || n.Op == ir.Factor && all(n.Args, fixed):
		return fixed
	case n.Op == ir.Sample && slices.Contains(noisePriors, n.Family) && all(n.Args, fixed):
		return noise
	case n.Op == ir.Sample || n.Op == ir.Observe:
		location, concave := n.Family.ConcaveIn()
		for k, arg := range n.Args {
			isNoise := roles[arg] == noise && n.Op == ir.Observe && k == n.Family.Scale()
			concave = concave && (roles[arg] == fixed || roles[arg] == predictor && k == location || isNoise)
		}
		c := ir.ConstraintOf(n.Family)
		if concave && (n.Op == ir.Observe || !c.Lower.Finite() && !c.Upper.Finite()) {
			return predictor
		}
	case n.Scores():
	case all(n.Args, fixed, predictor) && n.Affine(func(id ir.ID) bool { return roles[id] != fixed }):
		return predictor
	case n.Op == ir.Copy && all(n.Args, noise):
		return noise
	case n.Op == ir.Call && slices.Contains(keepPowers, n.Proc) && all(n.Args, fixed, noise):
		return noise
	}
	return other
}

var keepPowers = []*proc.Proc{proc.Sqrt, proc.Mul, proc.Div}

// powerOf returns the power of the latent in a command whose role is noise, given those of the earlier commands.
func powerOf(n *ir.Node, powers []float64) float64 {
	switch {
	case n.Op == ir.Sample:
		return 1
	case n.Proc == proc.Sqrt:
		return powers[n.Args[0]] / 2
	case n.Proc == proc.Mul:
		return powers[n.Args[0]] + powers[n.Args[1]]
	case n.Proc == proc.Div:
		return powers[n.Args[0]] - powers[n.Args[1]]
	}
	return powers[n.Args[0]]
}

// noisePriors have a log density that is concave in the latent's logarithm.
var noisePriors = []dist.Family{
	dist.HalfFlat, dist.HalfNormal, dist.HalfCauchy, dist.Exponential, dist.Gamma, dist.InvGamma, dist.LogNormal,
}
