package marginal

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/ppl"
)

// relevantInOrder returns Guide.relevant for a model whose structure is hidden.
// All that is known may matter, until nothing is left that could weight a run.
func (n *Net) relevantInOrder(values []float64) [][]int {
	var inputs []int
	horizon, fixed := n.latents, !n.arch.Weighted
	for i := range n.arch.Sites {
		if s := &n.arch.Sites[i]; s.Role != Derived {
			inputs, fixed = append(inputs, i), fixed && !s.Optional
		}
	}
	for fixed && horizon > 0 && math.IsNaN(values[horizon-1]) {
		horizon--
	}
	return append(slices.Repeat([][]int{inputs}, horizon), make([][]int, n.latents-horizon)...)
}

// relevantInGraph returns Guide.relevant for a flat graph, by d-separation. A site
// of which no evidence descends is left to its prior. Any other is shown only the
// known sites that its posterior depends on, so that the rest cannot mislead the
// network, and more particles share its answer.
func (n *Net) relevantInGraph(g *ir.Graph, values []float64) [][]int {
	s := separation{
		graph: g, site: n.nodeSites(g), given: make([]bool, len(g.Nodes)),
		users: make([][]ir.ID, len(g.Nodes)), seen: make([]ir.ID, len(g.Nodes)),
	}
	for id := ir.ID(len(g.Nodes)) - 1; id >= 0; id-- {
		node, i := &g.Nodes[id], s.site[id]
		s.given[id] = node.Op == ir.Observe || node.Op == ir.Factor || i >= 0 && !math.IsNaN(values[i])
		s.seen[id] = -1
		if s.given[id] || s.users[id] != nil {
			for _, arg := range node.Args {
				s.users[arg] = append(s.users[arg], id)
			}
		}
	}
	observed := []int{}
	for i := range n.arch.Sites {
		if n.arch.Sites[i].Role == Observed {
			observed = append(observed, i) // training never masks them
		}
	}
	relevant := make([][]int, n.latents)
	for id, i := range s.site {
		if i >= 0 && !s.given[id] && s.users[id] != nil {
			relevant[i] = s.border(ir.ID(id), slices.Clone(observed))
		}
	}
	return relevant
}

// nodeSites returns the latent site that each node of a flat graph draws, or -1.
func (n *Net) nodeSites(g *ir.Graph) []int {
	sites, names := slices.Repeat([]int{-1}, len(g.Nodes)), g.LatentNames()
	for id := range g.Nodes {
		if node := &g.Nodes[id]; node.Op == ir.Sample && node.Family.Proper() {
			if i, ok := n.addresses[ppl.Site{Label: names[node.Slot]}]; ok {
				sites[id] = i
			}
		}
	}
	return sites
}

// separation is the part of a graph that the evidence descends from.
type separation struct {
	graph *ir.Graph
	site  []int
	given []bool    // evidence, observations and factors
	users [][]ir.ID // within that part
	seen  []ir.ID   // the start of the latest search to reach each node
}

// border appends to sites those that are known when start is drawn, and that share
// a term of the density with an unknown value that is connected to it.
func (s *separation) border(start ir.ID, sites []int) []int {
	// A visit to a known site reads its value. If the site also takes an unknown
	// argument, a second visit, from that argument, goes on to the others.
	var open []ir.ID
	expanded := map[ir.ID]bool{}
	visit := func(id ir.ID, fromArgument bool) {
		known := id < start || s.given[id] || s.graph.Nodes[id].Known()
		stops := known && s.graph.Nodes[id].Scores()
		first := s.seen[id] != start
		s.seen[id] = start
		if first && stops && s.site[id] >= 0 {
			sites = append(sites, s.site[id])
		}
		if stops && fromArgument && !expanded[id] {
			open, expanded[id] = append(open, id), true
		} else if !stops && first {
			open = append(open, id)
		}
	}
	for visit(start, false); len(open) > 0; {
		id := open[len(open)-1]
		open = open[:len(open)-1]
		node := &s.graph.Nodes[id]
		for _, arg := range node.Args {
			visit(arg, false)
		}
		if id >= start && !s.given[id] && !node.Known() {
			for _, user := range s.users[id] {
				visit(user, true)
			}
		}
	}
	return sites
}
