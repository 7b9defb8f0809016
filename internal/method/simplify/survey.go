package simplify

import (
	"slices"

	"github.com/metappl/metappl/internal/graph/algebra"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// findings is what a look at a graph's commands shows, without expanding its plates.
// It decides only whether the passes run, and never what is right.
type findings struct {
	promising, groupable bool
	// offsetData says that some predictor varies little about a large value, as
	// timestamps do. Its coefficient and the intercept are then all but collinear.
	offsetData bool
	// missing says that some latents are missing cells. Which of them nothing observed depends on shows only row by row.
	missing bool
	// onlyGroups says that the passes would only integrate out normal effects, and leave some latents.
	onlyGroups bool
}

func isMissing(n *ir.Node) bool { return n.Op == ir.Sample && n.Name.Missing }

func survey(g *ir.Graph) (f findings) {
	if g.Latents == 0 {
		return f
	}
	isOffset := func(id ir.ID) bool { return g.Nodes[id].Op == ir.Data && ir.Offset(g.Values(id)) }
	f.offsetData = g.Find(func(n *ir.Node) bool {
		return (n.Proc == proc.Mul || n.Proc == proc.Div) && slices.ContainsFunc(n.Args, isOffset)
	}) != nil
	g = g.Reduced()
	covered := algebra.Covers(g)
	f.groupable = covered && algebra.Groupable(g)
	awkward := func(n *ir.Node) bool {
		return n.Op == ir.Sample && (n.Family.Discrete() || underflows(g, n))
	}
	f.missing = g.Find(isMissing) != nil
	whole, conjugate, normal := integrable(g, f.offsetData)
	others := whole || conjugate || g.Find(awkward) != nil || separable(g)
	f.promising, f.onlyGroups = f.groupable || others || normal, normal && !others && !f.offsetData && !f.missing
	return f
}

func underflows(g *ir.Graph, n *ir.Node) bool {
	small := func(id ir.ID) bool { return g.Nodes[id].Known() && slices.Min(g.Values(id)) < leastShape }
	return n.Family == dist.Gamma && small(n.Args[0]) || n.Family == dist.Beta && slices.ContainsFunc(n.Args, small)
}

// separable reports whether some latent is unobserved, or may be independent of another.
func separable(g *ir.Graph) bool {
	sets, observed := newForest(len(g.Nodes)), make([]bool, len(g.Nodes))
	pending := make([]ir.ID, 0, len(g.Nodes))
	for i := range g.Nodes {
		if op := g.Nodes[i].Op; op == ir.Observe || op == ir.Factor {
			pending = append(pending, ir.ID(i))
		}
	}
	// Rows are tied together by the root, or by a command that reads several.
	tied := g.Latents == 1
	for len(pending) > 0 {
		id := pending[len(pending)-1]
		pending = pending[:len(pending)-1]
		for _, arg := range g.Nodes[id].Args {
			n := &g.Nodes[arg]
			if n.Known() {
				continue
			}
			tied = tied || n.Plate == 0 || arg > id
			sets.join(int(id), int(arg))
			if !observed[arg] {
				observed[arg], pending = true, append(pending, arg)
			}
		}
	}
	first := -1
	for i := range g.Nodes {
		if g.Nodes[i].Op != ir.Sample {
			continue
		}
		if first < 0 {
			first = sets.root(i)
		}
		if !observed[i] || sets.root(i) != first {
			return true
		}
	}
	return !tied
}

// role is a set of ways in which a value may enter the density, and in no other.
type role uint8

const (
	asLocation    role = 1 << iota // linearly, in the mean of a normal
	asScale                        // as a power, in a rate or a scale
	asProbability                  // as it is, in a probability
	asTerm                         // as a multiple, in the log density itself
	anyRole       = asLocation | asScale | asProbability | asTerm
)

func roleOfParameter(f dist.Family, k int) role {
	switch {
	case isGaussian(f) && k == 0:
		return asLocation
	case kernels[parameter{f, k}].statistics == nil:
		return 0
	case kernels[parameter{f, k}].exponent == 0:
		return asProbability
	}
	return asScale
}

func roleOfLatent(f dist.Family) role {
	switch {
	case isGaussian(f) || f == dist.Flat:
		return asLocation
	case f == dist.Beta || f == dist.Uniform:
		return asProbability
	case isConjugate(f):
		return asScale
	}
	return 0
}

// integrable reports the ways in which integrating out latents may pay: none would be left, or they are groups' own
// conjugate latents, or they are normal effects or the coefficients of offset data. A few coefficients with known priors
// cost a sampler less than their algebra.
func integrable(g *ir.Graph, offsetData bool) (all, conjugate, normal bool) {
	roles := slices.Repeat([]role{anyRole}, len(g.Nodes))
	scaled := make([]bool, len(g.Nodes)) // by a latent
	// A recurrence passes roles to later commands, which a second pass sees.
	for passes := 1; passes > 0; passes-- {
		for id, n := range slices.Backward(g.Nodes) {
			for k, arg := range n.Args {
				narrowed := roles[arg] & passedOn(g, &n, k, roles[id])
				if int(arg) > id && narrowed != roles[arg] {
					passes = 2
				}
				roles[arg] = narrowed
				scaled[arg] = scaled[arg] || scaled[id] && n.Op != ir.Sample ||
					n.Op == ir.Call && n.Proc == proc.Mul && !g.Nodes[n.Args[1-k]].Known()
			}
		}
	}
	all = true
	for id := range g.Nodes {
		n := &g.Nodes[id]
		if n.Op != ir.Sample {
			continue
		}
		switch r := roles[id] & roleOfLatent(n.Family); {
		case r == 0:
			all = false
		case r != asLocation && len(n.Name.Index) > 0:
			conjugate = true
		case r == asLocation && (offsetData || scaled[id] && len(n.Name.Index) > 0):
			normal = true
		case r == asLocation && n.Family != dist.Flat && !g.Nodes[n.Args[1]].Known():
			normal = true
		}
	}
	return all, conjugate, normal
}

// passedOn returns the roles that a command with the given ones allows its argument k.
func passedOn(g *ir.Graph, n *ir.Node, k int, own role) role {
	switch n.Op {
	case ir.Factor:
		return asTerm
	case ir.Observe:
		return roleOfParameter(n.Family, k)
	case ir.LogPDF:
		if own&asTerm != 0 {
			return roleOfParameter(n.Family, k)
		}
	case ir.Sample:
		if own&roleOfLatent(n.Family) != 0 {
			return roleOfParameter(n.Family, k)
		}
	case ir.Linear:
		return own & (asLocation | asScale)
	case ir.Sum:
		return own & (asLocation | asTerm)
	case ir.If, ir.Pick, ir.Apply, ir.Cholesky:
	case ir.Call:
		return own & passedByCall(g, n, k)
	default:
		return own
	}
	return 0
}

func passedByCall(g *ir.Graph, n *ir.Node, k int) role {
	other := &g.Nodes[n.Args[len(n.Args)-1-k]]
	switch n.Proc {
	case proc.Add, proc.Neg:
		return asLocation | asTerm
	case proc.Sub:
		return asLocation | asProbability
	case proc.Sqrt, proc.Square, proc.Pow:
		return asScale
	case proc.Mul, proc.Div:
		if n.Proc == proc.Div && k == 1 || other.Plate != 0 && !other.Known() {
			return asScale
		}
		return asLocation | asScale | asTerm
	}
	return 0
}
