// Package strength is strength reduction for densities: it gives scores equal forms that the kernels compute
// with fewer exponentials, logarithms and gathers.
package strength

import (
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/proc"
)

type result struct{ *ir.Graph }

// Reduce returns g.Reduced, or a graph with the same latents, priors and likelihood that is cheaper still. Its
// observations need not be the program's, nor in their order. It is computed once.
func Reduce(g *ir.Graph) *ir.Graph {
	g = g.Reduced()
	if len(g.Plates) == 1 || g.Check("strength reduction") != nil {
		return g
	}
	return ir.Memo(g, func(g *ir.Graph) result {
		return result{composeGathers(rewriteScores(carryVariances(g)))}
	}).Graph
}

// blank returns a graph with g's plates and slots, and those nodes.
func blank(g *ir.Graph, nodes []ir.Node) *ir.Graph {
	return &ir.Graph{Nodes: nodes, Plates: slices.Clip(g.Plates), Latents: g.Latents, MaxFlat: g.MaxFlat}
}

func pruned(g *ir.Graph) *ir.Graph {
	live, _ := g.Prune(func(_ ir.ID, n *ir.Node) bool { return n.Scores() })
	return live
}

func isCall(n *ir.Node, p *proc.Proc) bool { return n.Op == ir.Call && n.Proc == p }

// A rule returns the function that adds a score's replacement, or nil if it does not apply.
type rule func(g *ir.Graph, n *ir.Node) func(*builder)

var rules = []rule{splitCategories, proportionalHazards, normalMixture, mergeRows, mergeFactors}

// leastRows is the fewest rows of a score that repay a rule.
const leastRows = 32

// rewriteScores replaces scores by commands at the end of the graph.
func rewriteScores(g *ir.Graph) *ir.Graph {
	var replaced []ir.ID
	var replacements []func(*builder)
	for id := range ir.ID(len(g.Nodes)) {
		n := &g.Nodes[id]
		if n.Op != ir.Observe && n.Op != ir.Factor || g.Rows(id) < leastRows {
			continue
		}
		for _, rule := range rules {
			if add := rule(g, n); add != nil {
				replaced, replacements = append(replaced, id), append(replacements, add)
				break
			}
		}
	}
	if replaced == nil {
		return g
	}
	stays := func(id ir.ID, n *ir.Node) bool {
		_, gone := slices.BinarySearch(replaced, id)
		return n.Scores() && !gone
	}
	b := builder{Graph: blank(g, slices.Clone(g.Nodes))}
	_, b.needed = g.Prune(stays)
	for k, add := range replacements {
		b.score = &g.Nodes[replaced[k]]
		add(&b)
	}
	live, _ := b.Prune(stays)
	return live.Reduced()
}
