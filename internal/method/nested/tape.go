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
	// varies marks the arguments that take an adjoint.
	varies [mostArguments]bool
}

type batch struct {
	kind
	node ir.Node
	// args has a list of cells for each argument. Where they all hold one number, it is also in levels.
	args   [][]int32
	levels [][]float64
	out    []int32
	// last means that no command reads the results, and that their adjoints can be passed on without them.
	last bool
}

// operand is a cell, with the depth of the command that fills it.
type operand struct {
	cell   int32
	depth  int
	varies bool
}

// add appends a command that puts its result in a cell.
func (t *tape) add(n *algebra.Node, args []operand, out int32) operand {
	k, varies := kind{Kind: n.Kind(), arity: len(args)}, false
	for i, arg := range args {
		k.depth = max(k.depth, arg.depth+1)
		if arg.varies {
			k.varies[i], varies = true, true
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
	return operand{out, k.depth, varies}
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

// gathered gives the results of a finished tape new cells from first on, batch by batch, so that commands of one shape read
// and write whole runs of cells. The results had the cells of a span, and it returns the new cell of each of those.
func (t *tape) gathered(had span, first int32) (moved []int32) {
	moved = make([]int32, had.n)
	read, next := make([]bool, had.n), first
	for _, b := range t.batches {
		for _, cells := range b.args {
			for i, cell := range cells {
				if k := cell - had.from; k >= 0 && k < had.n {
					cells[i], read[k] = moved[k], true
				}
			}
		}
		for _, cell := range b.out {
			moved[cell-had.from], next = next, next+1
		}
	}
	for _, b := range t.batches {
		b.last = b.node.Op == ir.LogPDF
		for i, cell := range b.out {
			b.out[i], b.last = moved[cell-had.from], b.last && !read[cell-had.from]
		}
	}
	return moved
}

// chunk is the number of commands that run at once, so that their operands stay in the first cache.
const chunk = 48

// player is the working memory for tapes.
type player struct {
	kernel  ir.Kernel
	work    ir.Workspace
	buffers [][]vec.Lanes
}

// run returns the cells at some indices, less an offset, if those are consecutive. Otherwise it returns nil.
func run(cells []vec.Lanes, index []int32, offset int32) []float64 {
	for i, at := range index {
		if at != index[0]+int32(i) {
			return nil
		}
	}
	return vec.Flat(cells[index[0]-offset:][:len(index)])
}

func (p *player) buffer(k, cells int) []vec.Lanes {
	for len(p.buffers) <= k {
		p.buffers = append(p.buffers, make([]vec.Lanes, chunk))
	}
	return p.buffers[k][:cells]
}

// gather returns some cells, which it copies to the numbered buffer if it must.
func (p *player) gather(k int, cells []vec.Lanes, index []int32) []float64 {
	if whole := run(cells, index, 0); whole != nil {
		return whole
	}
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
	k.Value = run(cells, b.out[from:to], 0)
	return k
}

// forward runs a tape, or with forSlopes set only what backward needs of it.
func (p *player) forward(t *tape, cells []vec.Lanes, forSlopes bool) {
	for _, b := range t.batches {
		for from := 0; from < len(b.out) && !(forSlopes && b.last); from += chunk {
			to := min(from+chunk, len(b.out))
			k := p.load(b, cells, from, to)
			if k.Value != nil {
				k.Forward()
				continue
			}
			results := p.buffer(b.arity, to-from)
			k.Value = vec.Flat(results)
			k.Forward()
			for i, at := range b.out[from:to] {
				cells[at] = results[i]
			}
		}
	}
}

// backward passes on the adjoints of a gathered tape that has just run. That of cell c is adjoints[c - first].
func (p *player) backward(t *tape, cells, adjoints []vec.Lanes, first int32) {
	for _, b := range slices.Backward(t.batches) {
		for from := 0; from < len(b.out); from += chunk {
			to := min(from+chunk, len(b.out))
			k := p.load(b, cells, from, to)
			k.Adjoint, k.Adjoints = run(adjoints, b.out[from:to], first), k.Adjoints[:0]
			var buffer [4]int
			scattered := buffer[:0]
			for i, index := range b.args {
				var passed []float64
				if b.varies[i] {
					passed = run(adjoints, index[from:to], first)
				}
				if b.varies[i] && passed == nil {
					passed, scattered = vec.Flat(p.buffer(b.arity+i, to-from)), append(scattered, i)
					clear(passed)
				}
				k.Adjoints = append(k.Adjoints, passed)
			}
			k.Backward()
			for _, i := range scattered {
				for j, at := range b.args[i][from:to] {
					add(&adjoints[at-first], &p.buffers[b.arity+i][j])
				}
			}
		}
	}
}

func add(to, x *vec.Lanes) {
	to[0], to[1], to[2], to[3] = to[0]+x[0], to[1]+x[1], to[2]+x[2], to[3]+x[3]
	to[4], to[5], to[6], to[7] = to[4]+x[4], to[5]+x[5], to[6]+x[6], to[7]+x[7]
}
