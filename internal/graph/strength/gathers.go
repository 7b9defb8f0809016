package strength

import (
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
)

// composeGathers has a gather of a gather read what that reads, unless it would then read several nodes for more rows.
func composeGathers(g *ir.Graph) *ir.Graph {
	out := g
	change := func(id ir.ID, args []ir.ID, index []int32) {
		if out == g {
			out = blank(g, slices.Clone(g.Nodes))
		}
		out.Nodes[id].Args, out.Nodes[id].Table = args, &ir.Table{Index: index}
	}
	for id := range ir.ID(len(g.Nodes)) {
		n := &out.Nodes[id]
		if args, index := recallThrough(out, id); args != nil {
			change(id, args, index)
		}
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
		change(id, args, index)
	}
	if out == g {
		return g
	}
	return pruned(out)
}

// recallThrough returns the arguments and index of a Recall that skips the gathers between it and a command of its own
// plate, or nil if there are none. Its cycle may then be regular.
func recallThrough(g *ir.Graph, id ir.ID) (args []ir.ID, index []int32) {
	n := &g.Nodes[id]
	skipped := func(arg ir.ID) bool {
		between := &g.Nodes[arg]
		return between.Op == ir.Gather && len(between.Args) == 1 && g.Nodes[between.Args[0]].Plate == n.Plate
	}
	if n.Op != ir.Recall || len(n.Args) > mostSources || !slices.ContainsFunc(n.Args, skipped) {
		return nil, nil
	}
	var cells []int32 // the new place of each row of the old arguments
	start := int32(0)
	for _, arg := range n.Args {
		rows := allRows(g.Rows(arg))
		if skipped(arg) {
			rows, arg = g.Nodes[arg].Table.Index, g.Nodes[arg].Args[0]
		}
		for _, row := range rows {
			cells = append(cells, start+row)
		}
		args, start = append(args, arg), start+int32(g.Rows(arg))
	}
	return args, ir.Compose(cells, n.Table.Index)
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
