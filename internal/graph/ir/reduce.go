package ir

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/lapack/lapack64"

	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/internal/running/vec"
)

type reduced struct{ *Graph }

// Reduced returns a graph with the same latents and density that is cheaper to
// score. Derived variables that the density does not need are gone, each linear
// predictor is one command, and a normal regression keeps only its sufficient
// statistics. It is computed once.
func (g *Graph) Reduced() *Graph {
	if len(g.Plates) == 1 {
		return g
	}
	return Memo(g, func(g *Graph) reduced {
		scores := func(_ ID, n *Node) bool { return n.Scores() }
		live, _ := g.Prune(scores)
		live, _ = live.fuse().Prune(scores)
		return reduced{live}
	}).Graph
}

// affine is bias + the sum of coefficients[k] * columns[k] + the sum of rest.
// Coefficients are scalar nodes, and a column may have one element for all rows.
type affine struct {
	bias         []float64
	coefficients []ID
	columns      [][]float64
	rest         []ID
}

type fuser struct {
	in, out *Graph
	moved   []ID
	users   []int
	// forms holds the nodes that are not emitted until a user needs them.
	forms map[ID]*affine
	// pending adds the compressed plates. They go last, so that no plate's
	// nodes are interleaved with another's.
	pending []func()
}

func (g *Graph) fuse() *Graph {
	f := fuser{in: g, out: g.derive(len(g.Nodes)), moved: make([]ID, len(g.Nodes)), users: make([]int, len(g.Nodes)), forms: map[ID]*affine{}}
	for i := range g.Nodes {
		for _, arg := range g.Nodes[i].Args {
			f.users[arg]++
		}
	}
	for i, n := range g.Nodes {
		id := ID(i)
		if form := f.combine(&n); form != nil {
			// Emitting a shared node now keeps it within its plate's span.
			if f.forms[id] = form; f.users[id] > 1 || !f.usedInPlate(id) {
				f.emit(id)
			}
			continue
		}
		if n.Op == Observe && f.compress(&n) {
			continue
		}
		n.Args = slices.Clone(n.Args)
		for k, arg := range n.Args {
			n.Args[k] = f.emit(arg)
		}
		f.moved[id] = f.out.push(n)
	}
	for _, add := range f.pending {
		add()
	}
	return f.out
}

// usedInPlate reports whether a node's one user is in its plate, and near.
func (f *fuser) usedInPlate(id ID) bool {
	later := f.in.Nodes[id+1 : min(int(id)+256, len(f.in.Nodes))]
	k := slices.IndexFunc(later, func(n Node) bool { return slices.Contains(n.Args, id) })
	return k >= 0 && later[k].Plate == f.in.Nodes[id].Plate
}

// form returns a node as an affine that the caller may change.
func (f *fuser) form(id ID) *affine {
	switch n := &f.in.Nodes[id]; {
	case f.forms[id] != nil:
		return f.forms[id]
	case n.Known():
		return &affine{bias: f.in.Values(id)}
	case n.Plate == 0:
		return &affine{bias: []float64{0}, coefficients: []ID{f.moved[id]}, columns: [][]float64{{1}}}
	}
	return &affine{bias: []float64{0}, rest: []ID{f.moved[id]}}
}

func pointwise(op func(dst, a, b []float64), a, b []float64) []float64 {
	dst := make([]float64, max(len(a), len(b)))
	op(dst, a, b)
	return dst
}

// scale applies op with a known column to each term, unless some term is not
// linear in scalars. It returns nil in that case.
func (a *affine) scale(op func(dst, a, b []float64), by []float64) *affine {
	if a.rest != nil || !vec.AllFinite(by) {
		return nil
	}
	out := &affine{bias: a.bias, coefficients: a.coefficients}
	if len(a.bias) > 1 || a.bias[0] != 0 {
		out.bias = pointwise(op, a.bias, by)
	}
	for _, column := range a.columns {
		out.columns = append(out.columns, pointwise(op, column, by))
	}
	return out
}

func (a *affine) add(b *affine) *affine {
	if b == nil {
		return nil
	}
	a.bias, a.rest = pointwise(vec.Add, a.bias, b.bias), append(a.rest, b.rest...)
	a.coefficients, a.columns = append(a.coefficients, b.coefficients...), append(a.columns, b.columns...)
	return a
}

// combine returns the affine form of a command in a plate, or nil.
func (f *fuser) combine(n *Node) *affine {
	if n.Plate == 0 || n.Op != Call && n.Op != Copy {
		return nil
	}
	a, b := n.Args[0], n.Last()
	minusOne := []float64{-1}
	switch {
	case n.Op == Copy:
		return f.form(a)
	case n.Proc == proc.Add:
		return f.form(a).add(f.form(b))
	case n.Proc == proc.Sub:
		return f.form(a).add(f.form(b).scale(vec.Mul, minusOne))
	case n.Proc == proc.Neg:
		return f.form(a).scale(vec.Mul, minusOne)
	case n.Proc == proc.Mul && f.in.Nodes[a].Known():
		return f.form(b).scale(vec.Mul, f.in.Values(a))
	case n.Proc == proc.Mul && f.in.Nodes[b].Known():
		return f.form(a).scale(vec.Mul, f.in.Values(b))
	case n.Proc == proc.Div && f.in.Nodes[b].Known() && !slices.Contains(f.in.Values(b), 0):
		return f.form(a).scale(vec.Div, f.in.Values(b))
	}
	return nil
}

// emit returns a node's ID in the new graph, adding it if it is still a form.
func (f *fuser) emit(id ID) ID {
	form := f.forms[id]
	if form == nil {
		return f.moved[id]
	}
	delete(f.forms, id)
	at := Node{Plate: f.in.Nodes[id].Plate, Pos: f.in.Nodes[id].Pos}
	terms := form.rest
	switch rows := f.in.Rows(id); {
	case len(form.coefficients) == 1 && terms != nil && slices.Equal(form.columns[0], []float64{1}) && slices.Equal(form.bias, []float64{0}):
		terms = append(terms, form.coefficients[0])
	case terms == nil || form.coefficients != nil || !slices.Equal(form.bias, []float64{0}):
		columns := append([][]float64{form.bias}, form.columns...)
		for k, column := range columns {
			if len(column) != rows {
				columns[k] = slices.Repeat(column, rows)
			}
		}
		terms = append(terms, f.push(at, Linear, form.coefficients, columns))
	}
	f.moved[id] = terms[0]
	for _, term := range terms[1:] {
		at.Proc = proc.Add
		f.moved[id] = f.push(at, Call, []ID{f.moved[id], term}, nil)
	}
	return f.moved[id]
}

func (f *fuser) push(n Node, op Op, args []ID, columns [][]float64) ID {
	if n.Op, n.Args = op, args; columns != nil {
		n.Table = &Table{Columns: columns}
	}
	return f.out.push(n)
}

// compress replaces a plate of n normal observations, with one scale and a mean
// that is linear in k scalars, by k+1 observations and a term for the scale.
// With [X y] = QR, the residuals of R have the same sum of squares as those of
// [X y], since Q is a rotation. Where each row has a known scale of its own, the
// rows are first divided by them.
func (f *fuser) compress(n *Node) bool {
	rows := f.in.Plates[n.Plate].Rows
	if n.Family != dist.Normal && n.Family != dist.NormalVar || n.Plate == 0 || f.in.Plates[n.Plate].Parent != 0 {
		return false
	}
	weighted := f.in.Nodes[n.Args[1]].Plate != 0
	if weighted && !f.in.Nodes[n.Args[1]].Known() {
		return false
	}
	mean := f.form(n.Args[0])
	size := len(mean.columns) + 1
	if mean.rest != nil || rows < 4*size || size > 256 {
		return false
	}
	// The LQ factorisation of the transpose is the QR, with columns contiguous.
	stacked := blas64.General{Rows: size, Cols: rows, Stride: rows, Data: make([]float64, size*rows)}
	for k, column := range mean.columns {
		vec.Add(stacked.Data[k*rows:][:rows], column, []float64{0})
	}
	vec.Sub(stacked.Data[(size-1)*rows:], f.in.Values(n.Last()), mean.bias)
	logScales := 0.0
	if weighted {
		logScales = standardise(stacked, f.in.Values(n.Args[1]), n.Family)
	}
	if !vec.AllFinite(stacked.Data) || logScales-logScales != 0 {
		return false
	}
	lapack64.Gelqf(stacked, make([]float64, size), make([]float64, size), size)
	columns := [][]float64{make([]float64, size)}
	for k := range size {
		columns = append(columns, make([]float64, size))
		if copy(columns[1+k], stacked.Data[k*rows:][:k+1]); k < size-1 {
			dropRounding(columns[1+k])
		}
	}
	f.pending = append(f.pending, func() {
		at := Node{Plate: int32(len(f.out.Plates)), Pos: n.Pos}
		f.out.Plates = append(f.out.Plates, Plate{Rows: size})
		scale := f.moved[n.Args[1]]
		if weighted {
			f.push(Node{Pos: n.Pos}, Factor, []ID{f.out.push(Node{Op: Const, Value: -logScales})}, nil)
			scale = f.out.push(Node{Op: Const, Value: 1})
		}
		observe := *n
		observe.Plate, observe.Name = at.Plate, &Name{Base: n.Name.Base, Observed: true}
		f.push(observe, Observe, []ID{f.push(at, Linear, mean.coefficients, columns[:size]), scale, f.push(at, Data, nil, columns[size:])}, nil)

		// The other rows have residual zero.
		at = Node{Pos: n.Pos, Family: n.Family, Proc: proc.Mul}
		zero, others := f.out.push(Node{Op: Const}), f.out.push(Node{Op: Const, Value: float64(rows - size)})
		f.push(at, Factor, []ID{f.push(at, Call, []ID{others, f.push(at, LogPDF, []ID{zero, scale, zero}, nil)}, nil)}, nil)
	})
	return true
}

// dropRounding zeroes the elements of a column of R that are rounding error. Left
// in, they would let the data tell collinear predictors apart.
func dropRounding(column []float64) {
	noise := 1e-14 * blas64.Nrm2(blas64.Vector{N: len(column), Inc: 1, Data: column})
	for i, x := range column {
		if math.Abs(x) < noise {
			column[i] = 0
		}
	}
}

// standardise divides each column of a matrix by the sd that a normal's scale
// parameter gives it, and returns the sum of their logs.
func standardise(m blas64.General, scales []float64, family dist.Family) float64 {
	sds := pointwise(vec.Add, make([]float64, m.Cols), scales)
	if family == dist.NormalVar {
		vec.Sqrt(sds, sds)
	}
	for row := range slices.Chunk(m.Data, m.Cols) {
		vec.Div(row, row, sds)
	}
	vec.Log(sds, sds)
	return vec.Sum(sds)
}
