package ir

import (
	"slices"

	"github.com/metappl/metappl/internal/fault"
)

// Check returns an error for a pass if the graph has an operation that the table lacks.
func (g *Graph) Check(pass string) error {
	if n := g.Find(func(n *Node) bool { return n.Op >= numOps }); n != nil {
		return n.Unknown(pass)
	}
	return nil
}

// Verify returns an error unless every node obeys its operation's rules. Tests
// call it after each pass.
func (g *Graph) Verify() error {
	if err := g.Check("the table of operations"); err != nil {
		return err
	}
	closed, open := map[int32]bool{}, int32(0)
	for i := range g.Nodes {
		n := &g.Nodes[i]
		top := g.Top(n.Plate)
		if top != 0 && top != open {
			closed[open], open = true, top
		}
		flaw := g.flaw(ID(i))
		if top != 0 && closed[top] {
			flaw = "is apart from the rest of its plate"
		}
		if flaw != "" {
			return n.Pos.Errorf(fault.ErrModel, "node %d, %s, %s", i, n.Op, flaw)
		}
	}
	return nil
}

func (g *Graph) flaw(id ID) string {
	n, end := &g.Nodes[id], id
	if n.Op == Recall {
		end = ID(len(g.Nodes))
	}
	elsewhere := func(arg ID) bool { return g.Nodes[arg].Plate != 0 && g.Nodes[arg].Plate != n.Plate }
	switch {
	case slices.ContainsFunc(n.Args, func(arg ID) bool { return arg < 0 || arg >= end }):
		return "comes before an argument"
	case n.Op == Recall && !g.Recurrent(n.Plate):
		return "is outside any recurrence"
	case n.Op.Reads() == SameRow && slices.ContainsFunc(n.Args, elsewhere):
		return "has an argument of another shape"
	case !operations[n.Op].fits(g, n):
		return "has the wrong arguments or tables"
	}
	return ""
}
