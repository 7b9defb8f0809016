package ir

// Prune returns the graph of the nodes that keep selects and all that they
// depend on, with the new ID of each node, or -1.
func (g *Graph) Prune(keep func(ID, *Node) bool) (*Graph, []ID) {
	live := g.ancestors(keep)
	moved, count := make([]ID, len(g.Nodes)), 0
	for i := range moved {
		moved[i] = -1
		if live[i] {
			moved[i] = ID(count)
			count++
		}
	}
	out := g.derive(count)
	var lists IDs
	for i, n := range g.Nodes {
		if live[i] {
			n.Args = renumbered(&lists, n.Args, moved)
			out.push(n)
		}
	}
	return out, moved
}

// ancestors marks the nodes that keep selects, and all that they depend on.
func (g *Graph) ancestors(keep func(ID, *Node) bool) []bool {
	live := make([]bool, len(g.Nodes))
	// behind holds the nodes that a Recall revived after the sweep had passed them.
	var behind []ID
	for i := ID(len(g.Nodes)) - 1; i >= 0; i-- {
		if !live[i] && !keep(i, &g.Nodes[i]) {
			continue
		}
		live[i] = true
		for id := i; ; id, behind = behind[len(behind)-1], behind[:len(behind)-1] {
			for _, arg := range g.Nodes[id].Args {
				if !live[arg] && arg > i {
					behind = append(behind, arg)
				}
				live[arg] = true
			}
			if len(behind) == 0 {
				break
			}
		}
	}
	return live
}

// renumbered returns a copy of args with each ID moved. lists may be nil.
func renumbered(lists *IDs, args, moved []ID) []ID {
	if lists == nil {
		lists = new(IDs)
	}
	args = lists.Of(args...)
	for k, arg := range args {
		args[k] = moved[arg]
	}
	return args
}
