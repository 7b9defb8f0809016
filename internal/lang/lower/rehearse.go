package lower

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/proc"
)

// rehearsal goes through a recurrence in the order of a run. It checks that each
// row reads only what came before it. And it computes the rows that depend on no
// draw, as those of a first pass often do, and checks them as constants are checked.
type rehearsal struct {
	*lowerer
	first   ir.ID
	locator ir.Locator
	// done is the number of rows visited, for each node from the first on.
	done   []int
	params []float64
}

func (l *lowerer) rehearse(first ir.ID) {
	g := l.graph
	grown := len(g.Nodes) - len(l.folded)
	l.folded, l.operands = append(l.folded, make([][]float64, grown)...), append(l.operands, make([]float64, grown)...)
	r := rehearsal{lowerer: l, first: first, locator: ir.Locator{Graph: g}, done: make([]int, len(g.Nodes)-int(first))}
	ids := r.suspects()
	for span := range g.Walk(ids) {
		for row := span.From; row < span.To; row++ {
			r.visit(span.ID, row)
		}
		r.done[span.ID-first] = span.To
	}
	for _, id := range ids {
		n := &g.Nodes[id]
		if n.Op == ir.Pick && r.whollyFolded(n.Args[0]) {
			fault.Throw(errIrregular) // unrolled, it would read one element and not all
		}
		if r.whollyFolded(id) {
			n.Op, n.Args, n.Proc, n.Table = ir.Data, nil, nil, &ir.Table{Columns: [][]float64{l.folded[id]}}
		}
	}
}

func (r *rehearsal) whollyFolded(id ir.ID) bool {
	return len(r.folded[id]) == r.graph.Rows(id) && !slices.ContainsFunc(r.folded[id], math.IsNaN)
}

// suspects lists the nodes that need a visit: those that read other rows or are
// read by them, and those with an argument that may be constant in some rows.
func (r *rehearsal) suspects() (ids []ir.ID) {
	nodes := r.graph.Nodes[r.first:]
	mayFold, listed := make([]bool, len(nodes)), make([]bool, len(nodes))
	partly := func(id ir.ID) bool { return r.folded[id] != nil || id >= r.first && mayFold[id-r.first] }
	constant := func(id ir.ID) bool { return partly(id) || r.graph.Nodes[id].Known() }
	varying := func(id ir.ID) bool { return !constant(id) }
	for changed := true; changed; {
		changed = false
		for i := range nodes {
			n, may := &nodes[i], false
			switch {
			case n.Known() || n.Scores():
			case n.Op.Reads() == ir.IndexedRow || n.Op == ir.If || n.Op == ir.Pick:
				may = slices.ContainsFunc(n.Args, constant)
			default:
				may = n.Op == ir.Sum || !slices.ContainsFunc(n.Args, varying)
			}
			changed, mayFold[i] = changed || may != mayFold[i], may
		}
	}
	for i := range nodes {
		n := &nodes[i]
		listed[i] = listed[i] || mayFold[i] || n.Op.Reads() == ir.IndexedRow || slices.ContainsFunc(n.Args, partly)
		for _, arg := range n.Args {
			if n.Op.Reads() == ir.IndexedRow && arg >= r.first {
				listed[arg-r.first] = true
			}
		}
	}
	for i := range nodes {
		if listed[i] && nodes[i].Plate != 0 {
			ids = append(ids, r.first+ir.ID(i))
		}
	}
	return ids
}

// constantAt returns a row's value, or NaN if it depends on a draw.
func (l *lowerer) constantAt(id ir.ID, row int) float64 {
	switch n := &l.graph.Nodes[id]; {
	case n.Op == ir.Const:
		return n.Value
	case n.Op == ir.Data:
		return proc.At(n.Table.Columns[0], row)
	case n.Plate == 0:
		row = 0
	}
	if int(id) < len(l.folded) && row < len(l.folded[id]) {
		return l.folded[id][row]
	}
	return math.NaN()
}

func (r *rehearsal) visit(id ir.ID, row int) {
	n, x := &r.graph.Nodes[id], 0.0
	switch n.Op.Reads() {
	case ir.IndexedRow:
		source, at := r.locator.Source(id, row)
		if source >= r.first && at >= r.done[source-r.first] && r.graph.Nodes[source].Plate != 0 {
			fault.Throw(errIrregular)
		}
		x = r.constantAt(source, at)
	case ir.ChildRows:
		from, to := r.graph.Terms(n, row)
		for ; from < to && !math.IsNaN(x); from++ {
			x += r.constantAt(n.Args[0], from)
		}
	case ir.SameRow:
		x = r.evaluate(n, row)
	}
	if math.IsNaN(x) {
		return
	}
	for len(r.folded[id]) < row {
		r.folded[id] = append(r.folded[id], math.NaN())
	}
	r.folded[id] = append(r.folded[id], x)
}

// evaluate returns the value of a row of a scalar command, or NaN if it has none yet.
func (r *rehearsal) evaluate(n *ir.Node, row int) float64 {
	folds := func(arg ir.ID) bool { return row < len(r.folded[arg]) }
	if !slices.ContainsFunc(n.Args, folds) {
		return math.NaN()
	}
	r.params = r.params[:0]
	for _, arg := range n.Args {
		r.operands[arg] = r.constantAt(arg, row)
		r.params = append(r.params, r.operands[arg])
	}
	deciding := r.params
	switch n.Op {
	case ir.Sample, ir.Observe, ir.LogPDF:
		r.checkDistribution(n)
	case ir.If:
		deciding = deciding[:2]
	case ir.Pick:
		deciding = deciding[:1]
	}
	if n.Scores() || slices.ContainsFunc(deciding, math.IsNaN) {
		return math.NaN()
	}
	x := n.Eval(r.operands)
	if math.IsNaN(x) && n.Op != ir.If && !r.picksADraw(n) {
		fault.Throw(errIrregular)
	}
	return x
}

func (r *rehearsal) picksADraw(n *ir.Node) bool {
	k, ok := ir.Option(r.params[0], len(n.Args)-1)
	return n.Op == ir.Pick && ok && r.graph.Nodes[n.Args[1+k]].Op != ir.Const
}

func (r *rehearsal) checkDistribution(n *ir.Node) {
	params := r.params[:len(n.Params())]
	valid := slices.ContainsFunc(params, math.IsNaN) || n.Family.Check(params) == nil
	for k, x := range params {
		valid = valid && (math.IsNaN(x) || n.Family.CheckParam(k, x) == nil)
	}
	if n.Op == ir.Observe {
		lo, hi := n.Family.Support(params)
		valid = valid && lo <= r.params[len(params)] && r.params[len(params)] <= hi
	}
	if !valid {
		fault.Throw(errIrregular)
	}
}
