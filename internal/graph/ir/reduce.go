package ir

import (
	"slices"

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
		if g.Check("reducing") != nil {
			return reduced{g} // whatever runs it reports the error
		}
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
	// recalled marks the nodes that a Recall reads, and cyclic those that depend
	// on their own earlier rows.
	recalled, cyclic []bool
}

func (g *Graph) fuse() *Graph {
	count := len(g.Nodes)
	f := fuser{
		in: g, out: g.derive(count), moved: make([]ID, count), users: make([]int, count), forms: map[ID]*affine{},
		recalled: make([]bool, count), cyclic: g.Cyclic(Scoring),
	}
	for i := range g.Nodes {
		for _, arg := range g.Nodes[i].Args {
			f.users[arg]++
			f.recalled[arg] = f.recalled[arg] || g.Nodes[i].Op == Recall
		}
	}
	for id := range ID(count) {
		f.visit(id)
	}
	for i := range f.out.Nodes {
		if n := &f.out.Nodes[i]; n.Op == Recall {
			n.Args = renumbered(nil, n.Args, f.moved)
		}
	}
	for _, add := range f.pending {
		add()
	}
	return f.out
}

func (f *fuser) visit(id ID) {
	n := f.in.Nodes[id]
	switch form := f.combine(id); {
	case form != nil:
		f.forms[id] = form
		// Emitting a shared node now keeps it within its plate's span.
		if f.users[id] > 1 || f.recalled[id] || !f.usedInPlate(id) {
			f.emit(id)
		}
	case n.Op == Recall: // its arguments are renumbered once they all exist
		f.moved[id] = f.out.push(n)
	case n.Op != Observe || !f.compress(&n):
		n.Args = slices.Clone(n.Args)
		for k, arg := range n.Args {
			n.Args[k] = f.emit(arg)
		}
		f.moved[id] = f.out.push(n)
	}
}

// usedInPlate reports whether a node's one user is in its plate, and near.
func (f *fuser) usedInPlate(id ID) bool {
	const near = 256 // nodes; a bound on the search keeps the pass linear
	later := f.in.Nodes[id+1 : min(int(id)+near, len(f.in.Nodes))]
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

// isLevel reports whether a column is the one number x, for all rows.
func isLevel(column []float64, x float64) bool { return len(column) == 1 && column[0] == x }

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
	if !isLevel(a.bias, 0) {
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
// A cycle keeps its own arithmetic, since regrouping could only lengthen it.
func (f *fuser) combine(id ID) *affine {
	n := &f.in.Nodes[id]
	if n.Op == Linear && n.Plate != 0 && !f.cyclic[id] {
		columns := n.Table.Columns
		return &affine{bias: columns[0], coefficients: renumbered(nil, n.Args, f.moved), columns: slices.Clone(columns[1:])}
	}
	if n.Plate == 0 || n.Op != Copy && (n.Op != Call || f.cyclic[id]) {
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
	case len(form.coefficients) == 1 && terms != nil && isLevel(form.columns[0], 1) && isLevel(form.bias, 0):
		terms = append(terms, form.coefficients[0])
	case terms == nil || form.coefficients != nil || !isLevel(form.bias, 0):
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
	n.Op, n.Args = op, args
	if columns != nil {
		n.Table = &Table{Columns: columns}
	}
	return f.out.push(n)
}
