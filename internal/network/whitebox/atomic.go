package whitebox

import (
	"math"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// atomic returns what a bound program's density depends on, in the paper's
// language and in canonical order. With separate set, each use of a constant is
// a constant of its own, so that it does not matter whether the text names it,
// repeats it or gets it from data.
func atomic(g *ir.Graph, limit Size, separate bool) (*ir.Graph, error) {
	// A large program is refused before any work in proportion to its size.
	size := Size{Latents: g.Latents}
	for i := range g.Nodes {
		if g.Nodes[i].Op == ir.Observe {
			size.Observations += g.Rows(ir.ID(i))
		}
	}
	if err := size.within(limit); err != nil {
		return nil, err
	}
	g, err := g.Flat()
	if err != nil {
		return nil, fault.Errorf(fault.ErrUnsupported, "the program is too large for the network: %v", err)
	}
	g = rewrite(g, separate)
	// An observation is two nodes at most: itself and its value.
	if most := limit.Variables + 2*size.Observations; len(g.Nodes) > most {
		g, _ = g.Prune(func(_ ir.ID, n *ir.Node) bool { return n.Scores() })
		if len(g.Nodes) > most {
			size.Variables = len(g.Nodes) - 2*size.Observations
			return nil, size.within(limit)
		}
	}
	g = g.Canonical()
	if n := g.Find(foreign); n != nil {
		return nil, n.Pos.Errorf(fault.ErrUnsupported, "a white-box network cannot read %s: it reads normal distributions, "+
			"finite constants, procedures and if", n.Describe(0))
	}
	return g, nil
}

// foreign reports whether a command is outside the paper's language.
func foreign(n *ir.Node) bool {
	switch n.Op {
	case ir.Const:
		return math.IsInf(n.Value, 0) || math.IsNaN(n.Value)
	case ir.Sample, ir.Observe:
		return n.Family != dist.NormalVar
	}
	return n.Op != ir.Copy && n.Op != ir.Call && n.Op != ir.If
}

// rewrite turns normal(m, sd) into N(m, square(sd)), and separates constants if
// asked.
func rewrite(g *ir.Graph, separate bool) *ir.Graph {
	out := &ir.Graph{Nodes: make([]ir.Node, 0, len(g.Nodes)+4), Plates: g.Plates, Latents: g.Latents}
	push := func(n ir.Node) ir.ID {
		out.Nodes = append(out.Nodes, n)
		return ir.ID(len(out.Nodes) - 1)
	}
	// Each maps a node of g to one more than its place in out, once it has one.
	moved, squared := make([]ir.ID, len(g.Nodes)), make([]ir.ID, len(g.Nodes))
	var args ir.IDs
	for i, n := range g.Nodes {
		if n.Op == ir.Const {
			continue
		}
		n.Args = args.Of(n.Args...)
		isSD := n.Family == dist.Normal && (n.Op == ir.Sample || n.Op == ir.Observe)
		for k, arg := range n.Args {
			from, place := g.Nodes[arg], &moved[arg]
			if isSD && k == 1 {
				n.Family, place, from.Value = dist.NormalVar, &squared[arg], from.Value*from.Value
				if from.Op != ir.Const {
					from = ir.Node{Op: ir.Call, Pos: n.Pos, Proc: proc.Square, Args: args.Of(moved[arg] - 1)}
				}
			}
			if *place == 0 || separate && from.Op == ir.Const {
				*place = push(from) + 1
			}
			n.Args[k] = *place - 1
		}
		moved[i] = push(n) + 1
	}
	return out
}
