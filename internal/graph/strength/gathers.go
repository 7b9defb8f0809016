package strength

import (
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
)

// composeGathers has a gather of a gather read what that reads, unless it would then read several nodes for more rows.
func composeGathers(g *ir.Graph) *ir.Graph {
	out := g
	for id := range ir.ID(len(g.Nodes)) {
		n := &out.Nodes[id]
		if n.Op != ir.Gather || len(n.Args) != 1 {
			continue
		}
		inner := &out.Nodes[n.Args[0]]
		if inner.Op != ir.Gather || g.Recurrent(inner.Plate) || len(inner.Args) > mostSources {
			continue
		}
		args, index := sourcesOf(g, inner.Args, ir.Compose(inner.Table.Index, n.Table.Index))
		if len(args) > 1 && g.Rows(id) > g.Rows(n.Args[0]) {
			continue
		}
		if out == g {
			out = blank(g, slices.Clone(g.Nodes))
		}
		out.Nodes[id].Args, out.Nodes[id].Table = args, &ir.Table{Index: index}
	}
	if out == g {
		return g
	}
	return pruned(out)
}

// mostSources keeps the pass linear, since each argument costs a sweep over the index.
const mostSources = 4

// sourcesOf drops the arguments that an index does not read, and changes the index to suit.
func sourcesOf(g *ir.Graph, args []ir.ID, index []int32) ([]ir.ID, []int32) {
	if len(args) == 1 {
		return args, index
	}
	var read []ir.ID
	start := int32(0)
	for _, arg := range args {
		rows := int32(g.Rows(arg))
		if slices.ContainsFunc(index, func(i int32) bool { return start <= i && i < start+rows }) {
			read, start = append(read, arg), start+rows
			continue
		}
		for k, i := range index {
			if i >= start {
				index[k] -= rows
			}
		}
	}
	return read, index
}
