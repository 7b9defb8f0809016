package nested

import (
	"cmp"
	"slices"

	"github.com/metappl/metappl/internal/graph/algebra"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/vec"
)

// tape is scalar commands on cells. Those that do the same at the same depth run as one kernel.
type tape struct {
	batches []*batch
	byKind  map[kind]*batch
}

type kind struct {
	algebra.Kind
	depth, arity int
	// varies has a bit for each of the first arguments that takes an adjoint.
	varies uint64
}

type batch struct {
	kind
	node ir.Node
	// args has a list of cells for each argument. Where they all hold one number, it is also in levels.
	args   [][]int32
	levels [][]float64
	out    []int32
}

// operand is a cell, with the depth of the command that fills it.
type operand struct {
	cell   int32
	depth  int
	varies bool
}

// add appends a command that puts its result in a cell.
func (t *tape) add(n *algebra.Node, args []operand, out int32) operand {
	k := kind{Kind: n.Kind(), arity: len(args)}
	for i, arg := range args {
		k.depth = max(k.depth, arg.depth+1)
		if arg.varies {
			k.varies |= 1 << min(i, 63)
		}
	}
	b := t.byKind[k]
	if b == nil {
		b = &batch{kind: k, node: k.Command(), args: make([][]int32, len(args))}
		for _, arg := range n.Args {
			b.levels = append(b.levels, []float64{arg.Value()})
		}
		if t.byKind == nil {
			t.byKind = map[kind]*batch{}
		}
		t.byKind[k], t.batches = b, append(t.batches, b)
	}
	for i, arg := range args {
		b.args[i] = append(b.args[i], arg.cell)
		if b.levels[i] != nil && b.levels[i][0] != n.Args[i].Value() {
			b.levels[i] = nil
		}
	}
	b.out = append(b.out, out)
	return operand{out, k.depth, k.varies != 0}
}

// finish puts the batches in order, and returns the number of commands.
func (t *tape) finish() (commands int) {
	slices.SortStableFunc(t.batches, func(a, b *batch) int { return cmp.Compare(a.depth, b.depth) })
	t.byKind = nil
	for _, b := range t.batches {
		commands += len(b.out)
	}
	return commands
}

// chunk is the number of commands whose operands are gathered at once, so that they stay in the first cache.
const chunk = 48

// player is the working memory for tapes.
type player struct {
	kernel  ir.Kernel
	work    ir.Workspace
	buffers [][]vec.Lanes
}

func (p *player) buffer(k, cells int) []vec.Lanes {
	for len(p.buffers) <= k {
		p.buffers = append(p.buffers, make([]vec.Lanes, chunk))
	}
	return p.buffers[k][:cells]
}

// gather copies some cells into the numbered buffer.
func (p *player) gather(k int, cells []vec.Lanes, index []int32) []float64 {
	buffer := p.buffer(k, len(index))
	for i, at := range index {
		buffer[i] = cells[at]
	}
	return vec.Flat(buffer)
}

// load readies the kernel for the commands [from, to) of a batch. It uses a buffer for each argument.
func (p *player) load(b *batch, cells []vec.Lanes, from, to int) *ir.Kernel {
	k := &p.kernel
	k.Node, k.Rows, k.Work, k.Args = &b.node, (to-from)*vec.Width, &p.work, k.Args[:0]
	for i, level := range b.levels {
		if level == nil {
			level = p.gather(i, cells, b.args[i][from:to])
		}
		k.Args = append(k.Args, level)
	}
	return k
}

func (p *player) forward(t *tape, cells []vec.Lanes) {
	for _, b := range t.batches {
		for from := 0; from < len(b.out); from += chunk {
			to := min(from+chunk, len(b.out))
			k, results := p.load(b, cells, from, to), p.buffer(b.arity, to-from)
			k.Value = vec.Flat(results)
			k.Forward()
			for i, at := range b.out[from:to] {
				cells[at] = results[i]
			}
		}
	}
}

// backward passes on the adjoints of a tape that has just run. That of cell c is adjoints[c - first].
func (p *player) backward(t *tape, cells, adjoints []vec.Lanes, first int32) {
	for _, b := range slices.Backward(t.batches) {
		for from := 0; from < len(b.out); from += chunk {
			to := min(from+chunk, len(b.out))
			k, own := p.load(b, cells, from, to), p.buffer(b.arity+1, to-from)
			for i, at := range b.out[from:to] {
				own[i] = adjoints[at-first]
			}
			k.Value, k.Adjoint, k.Adjoints = p.gather(b.arity, cells, b.out[from:to]), vec.Flat(own), k.Adjoints[:0]
			for i := range b.args {
				var passed []float64
				if b.varies>>min(i, 63)&1 == 1 {
					passed = vec.Flat(p.buffer(b.arity+2+i, to-from))
					clear(passed)
				}
				k.Adjoints = append(k.Adjoints, passed)
			}
			k.Backward()
			for i, passed := range k.Adjoints {
				for j := 0; passed != nil && j < to-from; j++ {
					add(&adjoints[b.args[i][from+j]-first], &p.buffers[b.arity+2+i][j])
				}
			}
		}
	}
}

func add(to, x *vec.Lanes) {
	to[0], to[1], to[2], to[3] = to[0]+x[0], to[1]+x[1], to[2]+x[2], to[3]+x[3]
	to[4], to[5], to[6], to[7] = to[4]+x[4], to[5]+x[5], to[6]+x[6], to[7]+x[7]
}
