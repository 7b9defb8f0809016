package sweep

import "github.com/metappl/metappl/internal/graph/ir"

// writtenOrder returns a flat graph's Samples in the order of the program.
func writtenOrder(g *ir.Graph) []ir.ID {
	samples := make([]ir.ID, 0, g.Latents)
	for i := range g.Nodes {
		if g.Nodes[i].Op == ir.Sample {
			samples = append(samples, ir.ID(i))
		}
	}
	return samples
}

// neededOrder returns them in the order in which the observations first need them.
// That puts a shared coefficient before the effects that were declared ahead of it,
// and interleaves chains that are observed together, so that they stay sparse.
func neededOrder(g *ir.Graph) []ir.ID {
	samples, marks := make([]ir.ID, 0, g.Latents), make([]ir.ID, len(g.Nodes))
	for _, op := range []ir.Op{ir.Observe, ir.Sample} {
		for i := range g.Nodes {
			if g.Nodes[i].Op != op {
				continue
			}
			argumentsFirst(g, ir.ID(i), marks, func(id ir.ID) ir.ID {
				if g.Nodes[id].Op == ir.Sample {
					samples = append(samples, id)
				}
				return 1
			})
		}
	}
	return samples
}

// argumentsFirst visits root and all that it depends on, each after its arguments,
// except the nodes whose mark is not 0. visit returns a node's mark. The stack is
// its own, since a chain may be very long.
func argumentsFirst(g *ir.Graph, root ir.ID, marks []ir.ID, visit func(ir.ID) ir.ID) {
	var room [16]ir.ID
	for stack := append(room[:0], root); len(stack) > 0; {
		top, depth := stack[len(stack)-1], len(stack)
		if marks[top] == 0 {
			args := g.Nodes[top].Args
			for k := len(args) - 1; k >= 0; k-- {
				if marks[args[k]] == 0 {
					stack = append(stack, args[k])
				}
			}
			if len(stack) > depth {
				continue
			}
			marks[top] = visit(top)
		}
		stack = stack[:depth-1]
	}
}

// byOwner returns the nodes in order of the last of the Samples that they depend
// on, and otherwise in their own order.
func byOwner(g *ir.Graph, samples []ir.ID) []ir.ID {
	n := len(g.Nodes)
	memory := make([]ir.ID, 2*n+len(samples)+2)
	order, owner, start := memory[:n], memory[n:2*n], memory[2*n:]
	for k, id := range samples {
		owner[id] = ir.ID(k + 1)
	}
	for i := range g.Nodes {
		for _, arg := range g.Nodes[i].Args {
			owner[i] = max(owner[i], owner[arg])
		}
		start[owner[i]+1]++
	}
	for k := 1; k < len(start); k++ {
		start[k] += start[k-1]
	}
	for i, o := range owner {
		order[start[o]] = ir.ID(i)
		start[o]++
	}
	return order
}
