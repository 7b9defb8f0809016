package strength

import (
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// carryVariances has a recurrence that squares the root it took in an earlier pass carry what was under the root, and
// gives that to the normals which had the root as their sd. A recurrence for a volatility is then affine.
func carryVariances(g *ir.Graph) *ir.Graph {
	if !g.HasRecurrence() {
		return g
	}
	// The nodes that are to change, and for each the one that it reads through.
	through := map[ir.ID]*ir.Node{}
	var roots map[ir.ID]bool
	for id := range ir.ID(len(g.Nodes)) {
		n := &g.Nodes[id]
		if !isCall(n, proc.Square) || g.Nodes[n.Args[0]].Op.Reads() != ir.IndexedRow || g.Nodes[n.Args[0]].Plate != n.Plate {
			continue
		}
		if roots == nil {
			roots = checkedRoots(g)
		}
		recall := &g.Nodes[n.Args[0]]
		isRoot := func(arg ir.ID) bool { return roots[arg] }
		later := func(arg ir.ID) bool { return arg >= n.Args[0] && !roots[arg] }
		if slices.ContainsFunc(recall.Args, isRoot) && !slices.ContainsFunc(recall.Args, later) {
			through[id] = recall
		}
	}
	if len(through) == 0 {
		return g
	}
	for id := range ir.ID(len(g.Nodes)) {
		if n := &g.Nodes[id]; n.Op == ir.Observe && n.Family == dist.Normal {
			sd := &g.Nodes[n.Args[1]]
			// A square hides a sign.
			unsure := func(arg ir.ID) bool { return !roots[arg] && !(g.Nodes[arg].Known() && slices.Min(g.Values(arg)) > 0) }
			if roots[n.Args[1]] || sd.Op == ir.Gather && !slices.ContainsFunc(sd.Args, unsure) {
				through[id] = sd
			}
		}
	}
	return pruned(withSquares(g, through, roots))
}

// checkedRoots returns the square roots each of whose rows is the scale of some score. Their arguments are
// positive wherever the density is.
func checkedRoots(g *ir.Graph) map[ir.ID]bool {
	checked, locator := map[ir.ID][]bool{}, ir.Locator{Graph: g}
	for i := range g.Nodes {
		n := &g.Nodes[i]
		if n.Op != ir.Observe && n.Op != ir.Sample || n.Family.Scale() < 0 {
			continue
		}
		scale := n.Args[n.Family.Scale()]
		for row := range g.Rows(scale) {
			id := scale
			for g.Nodes[id].Op == ir.Gather {
				id, row = locator.Source(id, row)
			}
			if root := &g.Nodes[id]; isCall(root, proc.Sqrt) && g.Nodes[root.Args[0]].Plate == root.Plate {
				if checked[id] == nil {
					checked[id] = make([]bool, g.Rows(id))
				}
				checked[id][row] = true
			}
		}
	}
	roots := map[ir.ID]bool{}
	for id, rows := range checked {
		roots[id] = !slices.Contains(rows, false)
	}
	return roots
}

// withSquares makes the changes. Each node that must be squared is followed by its square.
func withSquares(g *ir.Graph, through map[ir.ID]*ir.Node, roots map[ir.ID]bool) *ir.Graph {
	squared := make([]bool, len(g.Nodes))
	for _, n := range through {
		for _, arg := range n.Args {
			squared[arg] = squared[arg] || n.Op != ir.Call && !roots[arg]
		}
	}
	moved, count := make([]ir.ID, len(g.Nodes)), ir.ID(0)
	for id := range ir.ID(len(g.Nodes)) {
		if n := through[id]; n != nil && n.Op == ir.Gather && g.Nodes[id].Op == ir.Observe {
			count++ // for the gather of the squares
		}
		moved[id], count = count, count+1
		if squared[id] {
			count++
		}
	}
	squareOf := func(id ir.ID) ir.ID {
		if roots[id] {
			return moved[g.Nodes[id].Args[0]]
		}
		return moved[id] + 1
	}
	withArgs := func(n ir.Node, to func(ir.ID) ir.ID) ir.Node {
		n.Args = slices.Clone(n.Args)
		for k, arg := range n.Args {
			n.Args[k] = to(arg)
		}
		return n
	}
	nodes := make([]ir.Node, 0, count)
	for i, old := range g.Nodes {
		n := withArgs(old, func(id ir.ID) ir.ID { return moved[id] })
		switch source := through[ir.ID(i)]; {
		case source == nil:
		case old.Op == ir.Call:
			n = withArgs(*source, squareOf)
		case source.Op == ir.Gather:
			gather := withArgs(*source, squareOf)
			if gather.Plate != n.Plate { // it is one number
				gather.Plate, gather.Table = n.Plate, &ir.Table{Index: slices.Repeat(gather.Table.Index, g.Rows(ir.ID(i)))}
			}
			nodes = append(nodes, gather)
			n.Family, n.Args[1] = dist.NormalVar, moved[i]-1
		default:
			n.Family, n.Args[1] = dist.NormalVar, squareOf(old.Args[1])
		}
		nodes = append(nodes, n)
		if squared[i] {
			nodes = append(nodes, ir.Node{Op: ir.Call, Proc: proc.Square, Plate: n.Plate, Pos: n.Pos, Args: []ir.ID{moved[i]}})
		}
	}
	return blank(g, nodes)
}
