package algebra

import (
	"context"
	"sort"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/interval"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/proc"
)

// Factor is a term of a log density.
type Factor struct {
	Term Term
	// Weight multiplies the term. It is 1 for a prior.
	Weight float64
	// Of is the latent whose prior this is, or NoVar. A prior's term is a LogPDF
	// of that latent.
	Of Var
	// Source and Row tell where the factor came from.
	Source *ir.Node
	Row    int
}

// NoVar is the Of of a factor that is no prior.
const NoVar Var = -1

// With returns another term from the same source, which is no prior.
func (f Factor) With(t Term, weight float64) Factor {
	return Factor{Term: t, Weight: weight, Of: NoVar, Source: f.Source, Row: f.Row}
}

// mostNodes caps what Expand makes, at some hundreds of megabytes and a second or two.
const mostNodes = 3_000_000

// Expand returns the log density of the bound graph g as a sum of factors, in which
// each prior comes after those of the latents that it depends on. Rows that share
// their parameters become a few weighted factors. The error is ErrBudget if the
// result would be too large, or the context's.
func Expand(ctx context.Context, g *ir.Graph) (_ *Algebra, factors []Factor, err error) {
	if g.Latents > mostNodes/2 {
		return nil, nil, ErrBudget
	}
	if !Covers(g) {
		if g, err = g.FlatWithin(ctx); err != nil {
			return nil, nil, err
		}
	}
	a := &Algebra{ctx: ctx, Vars: make([]Variable, g.Latents)}
	e := expander{Algebra: a, graph: g, terms: make([][]Term, len(g.Nodes)), starts: map[ir.ID][]int{}, grouper: newGrouper(g)}
	err = a.Within(mostNodes*nodeWork, func() {
		for i := range g.Nodes {
			e.score(ir.ID(i))
		}
	})
	return a, e.factors, err
}

// Covers reports whether every command of g is one that this package knows, with
// its arguments before it.
func Covers(g *ir.Graph) bool {
	return g.Find(func(n *ir.Node) bool {
		switch n.Op {
		case ir.Const, ir.Copy, ir.Call, ir.If, ir.Pick, ir.LogPDF, ir.Sample, ir.Observe, ir.Factor,
			ir.Data, ir.Gather, ir.Sum, ir.Linear, ir.Apply:
			return false
		}
		return true
	}) == nil
}

type expander struct {
	*Algebra
	*grouper
	graph   *ir.Graph
	factors []Factor
	// terms holds the rows of each node that have been asked for. 0 marks the
	// others, and the few rows that are 0 are computed again.
	terms  [][]Term
	starts map[ir.ID][]int // for a Gather, where each argument's rows begin
}

func (e *expander) score(id ir.ID) {
	n := &e.graph.Nodes[id]
	if !n.Scores() {
		return
	}
	if groups, ok := e.groups(id); ok {
		for _, g := range groups {
			e.addGroups(n, g)
		}
		return
	}
	for row := range e.graph.Rows(id) {
		f := Factor{Weight: 1, Of: NoVar, Source: n, Row: int(n.Row) + row}
		switch args := e.row(n.Args, row); n.Op {
		case ir.Sample:
			f.Of = Var(int(n.Slot) + row)
			e.Vars[f.Of] = Variable{Range: interval.Command(ir.Sample, nil, n.Family, e.Ranges(args)), Name: n.Name, Row: f.Row}
			e.define(f.Of)
			f.Term = e.LogPDF(n.Family, append(args, e.Vars[f.Of].Term)...)
			e.factors = append(e.factors, f)
		case ir.Observe:
			f.Term = e.LogPDF(n.Family, args...)
			e.factors = append(e.factors, f)
		default:
			e.addTerms(f, args[0], 1)
		}
	}
}

// addTerms adds each term of a sum as a factor of its own.
func (e *expander) addTerms(from Factor, t Term, weight float64) {
	e.Spend(nodeWork)
	switch n := e.Node(t); {
	case n.Proc == proc.Add:
		e.addTerms(from, n.Args[0], weight)
		e.addTerms(from, n.Args[1], weight)
	case n.Proc == proc.Mul && n.Args[0].Value() > 0:
		e.addTerms(from, n.Args[1], weight*n.Args[0].Value())
	case n.Proc == proc.Mul && n.Args[1].Value() > 0:
		e.addTerms(from, n.Args[0], weight*n.Args[1].Value())
	default:
		e.factors = append(e.factors, from.With(t, weight))
	}
}

func (e *expander) addGroups(source *ir.Node, g groups) {
	n := &e.graph.Nodes[g.node]
	for _, p := range g.points {
		t := Term(0)
		if g.density {
			t = e.LogPDF(n.Family, append(e.row(n.Params(), p.row), Number(p.value))...)
		} else {
			t = e.at(g.node, p.row)
		}
		from := Factor{Source: source, Row: int(source.Row) + min(p.row, e.graph.Plates[source.Plate].Rows-1)}
		e.addTerms(from, e.Call(proc.Mul, Number(p.scale), t), p.weight)
	}
}

func (e *expander) row(ids []ir.ID, row int) []Term {
	terms := make([]Term, len(ids), len(ids)+1)
	for k, id := range ids {
		terms[k] = e.at(id, row)
	}
	return terms
}

// at returns a row of a node, or its one value if it is in the root.
func (e *expander) at(id ir.ID, row int) Term {
	n, rows := &e.graph.Nodes[id], e.graph.Rows(id)
	row = min(row, rows-1)
	switch n.Op {
	case ir.Const:
		return Number(n.Value)
	case ir.Data:
		return Number(n.Table.Columns[0][row])
	case ir.Sample:
		return e.Vars[int(n.Slot)+row].Term
	case ir.Copy:
		return e.at(n.Args[0], row)
	case ir.Gather:
		k, offset := e.source(id, int(n.Table.Index[row]))
		return e.at(n.Args[k], offset)
	}
	if e.terms[id] == nil {
		e.terms[id] = make([]Term, rows)
	}
	if e.terms[id][row] == 0 {
		e.Spend(1)
		e.terms[id][row] = e.compute(n, row)
	}
	return e.terms[id][row]
}

func (e *expander) compute(n *ir.Node, row int) Term {
	switch n.Op {
	case ir.Call, ir.If, ir.Pick, ir.LogPDF, ir.Apply:
		var buffer [4]Term
		args := buffer[:0]
		for _, arg := range n.Args {
			args = append(args, e.at(arg, row))
		}
		like := Node{Op: n.Op}
		if n.Op == ir.Call || n.Op == ir.Apply {
			like.Proc = n.Proc
		} else if n.Op == ir.LogPDF {
			like.Family = n.Family
		}
		return e.Apply(&like, args)
	case ir.Linear:
		total := Number(n.Table.Columns[0][row])
		for k, arg := range n.Args {
			total = e.Add(total, e.Call(proc.Mul, e.at(arg, row), Number(n.Table.Columns[1+k][row])))
		}
		return total
	case ir.Sum:
		from, to := 0, e.graph.Rows(n.Args[0])
		if owner := e.graph.Plates[e.graph.Nodes[n.Args[0]].Plate].ParentRow; owner != nil {
			from = sort.Search(len(owner), func(i int) bool { return int(owner[i]) >= row })
			to = sort.Search(len(owner), func(i int) bool { return int(owner[i]) > row })
		}
		terms := make([]Term, to-from)
		for i := range terms {
			terms[i] = e.at(n.Args[0], from+i)
		}
		return e.Sum(terms)
	}
	fault.Throw(n.Pos.Errorf(fault.ErrUnsupported, "%s has no scalar form", n.Describe(row)))
	return 0
}

// source returns the argument of a Gather that holds an element, and its row there.
func (e *expander) source(id ir.ID, index int) (k, row int) {
	args := e.graph.Nodes[id].Args
	if len(args) == 1 {
		return 0, index
	}
	starts, ok := e.starts[id]
	if !ok {
		total := 0
		for _, arg := range args {
			starts, total = append(starts, total), total+e.graph.Rows(arg)
		}
		e.starts[id] = starts
	}
	k = sort.SearchInts(starts, index+1) - 1
	return k, index - starts[k]
}
