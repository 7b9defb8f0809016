package ir

import (
	"context"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/running/proc"
)

type unrolled struct {
	graph *Graph
	start []int
	ids   []ID
}

// Flat returns the graph with every plate unrolled, pass by pass, so that it
// has only scalar commands. It is computed once.
func (g *Graph) Flat() (*Graph, error) { return g.FlatWithin(context.Background()) }

// FlatWithin is Flat, but gives up when ctx ends.
func (g *Graph) FlatWithin(ctx context.Context) (*Graph, error) {
	if len(g.Plates) == 1 {
		return g, nil
	}
	u, err := MemoWithin(ctx, g, (*Graph).unroll)
	return u.graph, err
}

// Unrolled returns a bound program's graph with its recurrences written out pass
// by pass, each with its own constants computed, and its other plates kept. That
// is the form on which networks are trained, so Flat starts from it. Its slots
// may be in another order than g's.
func (g *Graph) Unrolled(ctx context.Context) (*Graph, error) {
	if g.Written == nil {
		return g, nil
	}
	return g.Written(ctx)
}

// FlatRows returns the node of the flat graph that each row of a node became.
// The graph must have plates and be its own Unrolled, and Flat must have succeeded.
func (g *Graph) FlatRows(id ID) []ID {
	u, _ := MemoWithin(context.Background(), g, (*Graph).unroll)
	return u.ids[u.start[id]:][:g.Rows(id)]
}

type unroller struct {
	in, out *Graph
	start   []int // where each node's rows begin in ids
	ids     []ID  // the flat node of each row
	args    IDs
	locator Locator
}

func (g *Graph) unroll(ctx context.Context) (unrolled, error) {
	if err := g.Check("unrolling"); err != nil {
		return unrolled{}, err
	}
	if g.Written != nil {
		flat, err := g.flatAsWritten(ctx)
		return unrolled{graph: flat}, err
	}
	u := unroller{in: g, start: make([]int, len(g.Nodes)), locator: Locator{Graph: g}}
	rows, commands := 0, 0
	last := make([]ID, len(g.Plates))
	for id := range ID(len(g.Nodes)) {
		u.start[id], last[g.Top(g.Nodes[id].Plate)] = rows, id
		rows += g.Rows(id)
		commands += g.flatSize(id)
	}
	if g.MaxFlat > 0 && commands > g.MaxFlat {
		return unrolled{}, fault.Errorf(fault.ErrLimit, "this method unrolls plates, to %d commands, over the limit of %d: "+
			"use NUTS or a fitted proposal, or raise Limits.Commands", commands, g.MaxFlat)
	}
	u.ids, u.out = make([]ID, rows), g.derive(commands)
	u.out.Plates = g.Plates[:1:1]

	var body []ID
	for id := range ID(len(g.Nodes)) {
		top := g.Top(g.Nodes[id].Plate)
		if top == 0 {
			u.emit(id, 0)
			continue
		}
		body = append(body, id)
		if id == last[top] {
			if err := u.passes(ctx, body); err != nil {
				return unrolled{}, err
			}
			body = body[:0]
		}
	}
	return unrolled{graph: u.out, start: u.start, ids: u.ids}, nil
}

// flatAsWritten returns the flat form of Unrolled, with g's slots.
func (g *Graph) flatAsWritten(ctx context.Context) (*Graph, error) {
	written, err := g.Written(ctx)
	if err != nil {
		return nil, err
	}
	flat, err := written.FlatWithin(ctx)
	if err != nil {
		return nil, err
	}
	slots := make(map[string]int32, g.Latents)
	for slot, name := range g.LatentNames() {
		slots[name] = int32(slot)
	}
	for i := range flat.Nodes {
		if n := &flat.Nodes[i]; n.Op == Sample {
			n.Slot = slots[n.Label(0)]
		}
	}
	return flat, nil
}

// flatSize bounds the flat commands that a node becomes.
func (g *Graph) flatSize(id ID) int {
	if size := operations[g.Nodes[id].Op].flatSize; size != nil {
		return size(g, id)
	}
	return g.Rows(id)
}

func (u *unroller) passes(ctx context.Context, body []ID) error {
	const cancelStride = 128 // spans between looks at the context
	count := 0
	for span := range u.in.Walk(body) {
		count++
		if count%cancelStride == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		for row := span.From; row < span.To; row++ {
			u.emit(span.ID, row)
		}
	}
	return nil
}

func (u *unroller) at(id ID, row int) ID {
	return u.ids[u.start[id]+min(row, u.in.Rows(id)-1)]
}

func (u *unroller) emit(id ID, row int) {
	result := &u.ids[u.start[id]+row]
	if unroll := operations[u.in.Nodes[id].Op].unroll; unroll != nil {
		*result = unroll(u, id, row)
		return
	}
	n := u.in.Nodes[id]
	n.Plate, n.Slot, n.Row, n.Args = 0, n.Slot+int32(row), int32(row), u.args.Of(n.Args...)
	for k, arg := range n.Args {
		n.Args[k] = u.at(arg, row)
	}
	*result = u.out.push(n)
}

func (u *unroller) constant(from *Node, value float64) ID {
	return u.out.push(Node{Op: Const, Pos: from.Pos, Value: value})
}

func (u *unroller) call(from *Node, p *proc.Proc, a, b ID) ID {
	return u.out.push(Node{Op: Call, Pos: from.Pos, Proc: p, Args: u.args.Of(a, b)})
}
