package engine

import (
	"context"
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
)

// Blankets holds, for each latent of a program, a plan that scores only the
// commands whose density depends on it: its Markov blanket. Every latent must be
// given to such a plan, and only differences between its runs mean anything.
type Blankets struct {
	// Plans is by slot. An entry is nil where the whole program costs less than two
	// runs of the blanket would.
	Plans []*Plan
	// Work is the number of commands that moving each latent once runs.
	Work int
}

// BlanketsOf returns the blankets of a flat graph. They are computed once.
func BlanketsOf(g *ir.Graph) Blankets {
	b, _ := BlanketsWithin(context.Background(), g)
	return b
}

// BlanketsWithin is BlanketsOf, but gives up when ctx ends.
func BlanketsWithin(ctx context.Context, g *ir.Graph) (Blankets, error) {
	return ir.MemoWithin(ctx, g, findBlankets)
}

func findBlankets(g *ir.Graph, ctx context.Context) (Blankets, error) {
	b := Blankets{Plans: make([]*Plan, g.Latents)}
	w := blanketWalk{graph: g, users: make([][]ir.ID, len(g.Nodes)), marks: make([]mark, len(g.Nodes))}
	whole := 0
	for i := range g.Nodes {
		for _, arg := range g.Nodes[i].Args {
			w.users[arg] = append(w.users[arg], ir.ID(i))
		}
		if !g.Nodes[i].Known() {
			whole++
		}
	}
	for i := range g.Nodes {
		if n := &g.Nodes[i]; n.Op == ir.Sample {
			if err := ctx.Err(); err != nil {
				return Blankets{}, err
			}
			work := whole
			if local := w.around(ir.ID(i), whole/2); local != nil {
				b.Plans[n.Slot] = Compile(local, nil)
				work = 2 * len(b.Plans[n.Slot].steps)
			}
			b.Work += work
		}
	}
	return b, nil
}

// mark says what part a node has in a blanket.
type mark uint8

const (
	outside   mark = iota
	dependent      // its value or density changes with the latent
	input          // a dependent node reads it
)

type blanketWalk struct {
	graph *ir.Graph
	users [][]ir.ID
	marks []mark
}

// around returns the graph of a latent's blanket, or nil if that has more than so
// many nodes.
func (w *blanketWalk) around(latent ir.ID, most int) *ir.Graph {
	const largest = 500 // larger blankets would take memory quadratic in the program
	most = min(most, largest)
	members := []ir.ID{latent}
	add := func(ids []ir.ID, as mark) {
		for _, id := range ids {
			if w.marks[id] == outside && len(members) <= most {
				w.marks[id], members = as, append(members, id)
			}
		}
	}
	defer func() {
		for _, id := range members {
			w.marks[id] = outside
		}
	}()
	w.marks[latent] = dependent
	for k := 0; k < len(members); k++ {
		if id := members[k]; k == 0 || !w.graph.Nodes[id].Scores() {
			add(w.users[id], dependent)
		}
	}
	isGiven := func(id ir.ID) bool { return w.marks[id] == input && w.graph.Nodes[id].Op == ir.Sample }
	for k := 0; k < len(members); k++ {
		if id := members[k]; !isGiven(id) {
			add(w.graph.Nodes[id].Args, input)
		}
	}
	if len(members) > most {
		return nil
	}
	slices.Sort(members)
	local := &ir.Graph{Plates: w.graph.Plates, Latents: w.graph.Latents}
	for _, id := range members {
		n := w.graph.Nodes[id]
		n.Args = slices.Clone(n.Args)
		if isGiven(id) {
			n.Family, n.Args = dist.Flat, nil
		}
		for k, arg := range n.Args {
			place, _ := slices.BinarySearch(members, arg)
			n.Args[k] = ir.ID(place)
		}
		local.Nodes = append(local.Nodes, n)
	}
	return local
}
