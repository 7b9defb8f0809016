package ir

import (
	"context"
	"sort"

	"github.com/metappl/metappl/internal/base/fault"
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

// FlatRows returns the node of the flat graph that each row of a node became.
// The graph must have plates, and Flat must have succeeded.
func (g *Graph) FlatRows(id ID) []ID {
	u, _ := MemoWithin(context.Background(), g, (*Graph).unroll)
	return u.ids[u.start[id]:][:g.Rows(id)]
}

type unroller struct {
	in, out *Graph
	start   []int // where each node's rows begin in ids
	ids     []ID  // the flat node of each row
	args    IDs
	// sources holds, for a Gather, where each argument's rows begin.
	sources map[ID][]int
}

func (g *Graph) unroll(ctx context.Context) (unrolled, error) {
	u := unroller{in: g, start: make([]int, len(g.Nodes)), sources: map[ID][]int{}}
	rows, commands := 0, 0
	for i := range g.Nodes {
		u.start[i] = rows
		rows += g.Rows(ID(i))
		commands += g.flatSize(ID(i))
	}
	if g.MaxFlat > 0 && commands > g.MaxFlat {
		return unrolled{}, fault.Errorf(fault.ErrLimit, "this method unrolls plates, to %d commands, over the limit of %d: use NUTS or a fitted proposal, or raise Limits.Commands", commands, g.MaxFlat)
	}
	u.ids, u.out = make([]ID, rows), g.derive(commands)
	u.out.Plates = g.Plates[:1:1]

	// top and topRow place each row within a child of the root.
	top, topRow := make([]int32, len(g.Plates)), make([][]int32, len(g.Plates))
	for p, plate := range g.Plates {
		if top[p] = int32(p); plate.Parent == 0 {
			continue
		}
		top[p], topRow[p] = top[plate.Parent], plate.ParentRow
		if above := topRow[plate.Parent]; above != nil {
			topRow[p] = Compose(above, plate.ParentRow)
		}
	}
	last := make([]int, len(g.Plates))
	for i := range g.Nodes {
		last[top[g.Nodes[i].Plate]] = i
	}
	var body []ID
	for i := range g.Nodes {
		t := top[g.Nodes[i].Plate]
		if t == 0 {
			u.emit(ID(i), 0)
		} else if body = append(body, ID(i)); i == last[t] {
			if err := u.passes(ctx, body, g.Plates[t].Rows, topRow); err != nil {
				return unrolled{}, err
			}
			body = body[:0]
		}
	}
	return unrolled{graph: u.out, start: u.start, ids: u.ids}, nil
}

// Compose returns outer[inner[i]] for each i.
func Compose(outer, inner []int32) []int32 {
	composed := make([]int32, len(inner))
	for i, row := range inner {
		composed[i] = outer[row]
	}
	return composed
}

// flatSize bounds the flat commands that a node becomes.
func (g *Graph) flatSize(id ID) int {
	switch n := &g.Nodes[id]; n.Op {
	case Gather:
		return 0
	case Sum:
		return g.Rows(id) + g.Rows(n.Args[0])
	case Linear:
		return g.Rows(id) * (1 + 3*len(n.Args))
	}
	return g.Rows(id)
}

func (u *unroller) passes(ctx context.Context, body []ID, passes int, topRow [][]int32) error {
	next := make([]int, len(body))
	for pass := range passes {
		if pass%64 == 63 && ctx.Err() != nil {
			return ctx.Err()
		}
		for k, id := range body {
			owner := topRow[u.in.Nodes[id].Plate]
			if owner == nil {
				u.emit(id, pass)
			}
			for ; next[k] < len(owner) && int(owner[next[k]]) == pass; next[k]++ {
				u.emit(id, next[k])
			}
		}
	}
	return nil
}

func (u *unroller) at(id ID, row int) ID {
	return u.ids[u.start[id]+min(row, u.in.Rows(id)-1)]
}

func (u *unroller) emit(id ID, row int) {
	n := u.in.Nodes[id]
	result := &u.ids[u.start[id]+row]
	switch n.Op {
	case Gather:
		*result = u.gather(id, int(n.Table.Index[row]))
	case Sum:
		*result = u.sum(&n, row)
	case Linear:
		*result = u.constant(&n, n.Table.Columns[0][row])
		for k, arg := range n.Args {
			if c := n.Table.Columns[1+k][row]; c != 0 {
				*result = u.call(&n, proc.Add, *result, u.call(&n, proc.Mul, u.at(arg, 0), u.constant(&n, c)))
			}
		}
	default:
		if n.Op == Data {
			n.Op, n.Value, n.Table = Const, n.Table.Columns[0][row], nil
		}
		n.Plate, n.Slot, n.Row, n.Args = 0, n.Slot+int32(row), int32(row), u.args.Of(n.Args...)
		for k, arg := range n.Args {
			n.Args[k] = u.at(arg, row)
		}
		*result = u.out.push(n)
	}
}

func (u *unroller) gather(id ID, index int) ID {
	args := u.in.Nodes[id].Args
	if len(args) == 1 {
		return u.at(args[0], index)
	}
	starts, ok := u.sources[id]
	if !ok {
		total := 0
		for _, arg := range args {
			starts, total = append(starts, total), total+u.in.Rows(arg)
		}
		u.sources[id] = starts
	}
	k := sort.SearchInts(starts, index+1) - 1
	return u.at(args[k], index-starts[k])
}

func (u *unroller) sum(n *Node, row int) ID {
	terms := n.Args[0]
	from, to := 0, u.in.Rows(terms)
	if owner := u.in.Plates[u.in.Nodes[terms].Plate].ParentRow; owner != nil {
		from = sort.Search(to, func(i int) bool { return int(owner[i]) >= row })
		to = sort.Search(to, func(i int) bool { return int(owner[i]) > row })
	}
	if from == to {
		return u.constant(n, 0)
	}
	total := u.at(terms, from)
	for i := from + 1; i < to; i++ {
		total = u.call(n, proc.Add, total, u.at(terms, i))
	}
	return total
}

func (u *unroller) constant(from *Node, value float64) ID {
	return u.out.push(Node{Op: Const, Pos: from.Pos, Value: value})
}

func (u *unroller) call(from *Node, p *proc.Proc, a, b ID) ID {
	return u.out.push(Node{Op: Call, Pos: from.Pos, Proc: p, Args: u.args.Of(a, b)})
}
