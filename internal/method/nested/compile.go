package nested

import (
	"slices"

	"github.com/metappl/metappl/internal/graph/algebra"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/method/sparse"
	"github.com/metappl/metappl/internal/running/vec"
)

// compiler writes out a solver's programs.
type compiler struct {
	*terms
	*layout
	code    *code
	pattern *sparse.Pattern
	// diagonal means that the pattern is of the diagonal alone.
	diagonal bool
	// placed holds the cell of each free term.
	placed map[term]operand
	// curved lists the curved rows.
	curved []row
	// These hold the products of each coordinate's gradient and third derivative, and of each entry of the matrix.
	gradients, thirds, entries [][]vec.Product
}

// compile returns nil if the work is too much, or a coefficient is not finite.
func compile(g *ir.Graph, t *terms) *Model {
	m := &Model{graph: g}
	c := &compiler{terms: t, layout: &m.layout, code: &m.code, placed: map[term]operand{}}
	c.listCurved()
	c.rows = len(c.curved) + len(c.squares)
	if !c.analyse() {
		return nil
	}
	var shared []variable
	m.Shared, shared = t.Roll(t.priors, 0, g.MaxFlat)
	c.allocate(shared)
	c.writeCurves()
	c.writeRows()
	c.writeSums()
	c.writeSolves()
	c.writeOutputs()
	m.code.sharedCommands = m.code.shared.finish()
	m.code.constrain.finish()
	m.Modulated, m.code.leastPivot = c.modulated(), 1e-13
	if g.Improper() != nil {
		// The matrix may be singular, and the rounding in a long sum must not pass for a pivot.
		m.code.leastPivot = 1e-10
	}
	return m
}

func (c *compiler) listCurved() {
	list := func(rows ...row) span {
		c.curved = append(c.curved, rows...)
		return span{int32(len(c.curved) - len(rows)), int32(len(rows))}
	}
	c.layout.logistic, c.layout.poisson = list(c.terms.logistic...), list(c.terms.poisson...)
	for k := 0; len(c.curves) > 0 && k < len(c.curves[0].inputs); k++ {
		var rows []row
		for _, curve := range c.curves {
			if k < len(curve.inputs) {
				rows = append(rows, row{c.of(curve.inputs[k]), curve.weight})
			}
		}
		c.inputs = append(c.inputs, list(rows...))
	}
}

// analyse finds the pattern of the matrix, and reports whether it is sparse enough.
func (c *compiler) analyse() bool {
	var scopes [][]sparse.Var
	var all []sparse.Var
	work, finite := 0, true
	add := func(rows ...row) {
		start := len(all)
		for _, r := range rows {
			finite = finite && isNumber(r.weight) && !slices.ContainsFunc(r.form, func(e entry) bool { return !isNumber(e.times) })
			for _, e := range r.form.varying() {
				all = append(all, sparse.Var(e.of))
			}
		}
		scope := all[start:]
		work += len(scope) * (len(scope) + 1) / 2
		slices.Sort(scope)
		scope = slices.Compact(scope)
		if len(scope) > 1 && (scopes == nil || !slices.Equal(scope, scopes[len(scopes)-1])) {
			scopes = append(scopes, scope)
		} else {
			all = all[:start]
		}
	}
	for _, s := range c.squares {
		add(s.row)
	}
	for _, r := range c.curved[:c.layout.logistic.n+c.layout.poisson.n] {
		add(r)
	}
	for i, curve := range c.curves {
		var rows [mostInputs]row
		for k := range curve.inputs {
			rows[k] = c.curved[c.inputs[k].at(i)]
		}
		add(rows[:]...)
	}
	if !finite || work > mostWork {
		return false
	}
	n := len(c.terms.coordinates)
	// A factor that costs far more than the matrix does is not worth making afresh for each draw.
	const fillPerProduct, smallFactor = 10, 300_000
	affordable := mostWork
	if n <= mostDense && len(c.inputs) < 2 {
		affordable = min(max(fillPerProduct*work, smallFactor), mostWork)
	}
	c.pattern = sparse.Analyse(n, scopes, affordable)
	if c.pattern == nil && n <= mostDense && len(c.inputs) < 2 {
		c.pattern, c.diagonal = sparse.Analyse(n, nil, mostWork), true
	}
	return c.pattern != nil
}

func (c *compiler) reserve(n int) span {
	c.cells += int32(n)
	return span{c.cells - int32(n), int32(n)}
}

func (c *compiler) fresh() int32 { return c.reserve(1).from }

func (c *compiler) allocate(shared []variable) {
	c.cell(algebra.One)
	c.stride, c.total, c.shared = c.fresh(), c.fresh(), c.reserve(len(shared))
	c.outputs = make([]int32, len(c.density.values))
	for k, v := range shared {
		c.placed[c.Vars[v].Term], c.outputs[v] = operand{cell: c.shared.at(k)}, c.shared.at(k)
	}
	n, seconds := len(c.terms.coordinates), int32(len(c.curved))
	for _, s := range []*span{&c.x, &c.mean, &c.step, &c.gradient, &c.unit, &c.sd, &c.skew, &c.width, &c.normals, &c.kept} {
		*s = c.reserve(n)
	}
	c.pairs = make([][]span, len(c.inputs))
	for k, own := range c.inputs {
		for range k {
			c.pairs[k], seconds = append(c.pairs[k], span{seconds, own.n}), seconds+own.n
		}
	}
	c.matrix, c.factor, c.curvature = c.reserve(c.pattern.Slots()), c.reserve(c.pattern.Slots()), c.reserve(int(seconds))
	for _, s := range []*span{&c.layout.values, &c.capped, &c.softness} {
		*s = c.reserve(int(c.layout.logistic.n + c.layout.poisson.n))
	}
	// The probes come last, next to the curves' commands.
	for _, s := range []*span{&c.input, &c.spread, &c.slope, &c.bend, &c.third, &c.up, &c.down, &c.probe} {
		*s = c.reserve(len(c.curved))
	}
	c.gradients, c.thirds, c.entries = make([][]vec.Product, n), make([][]vec.Product, n), make([][]vec.Product, c.pattern.Slots())
}

// cell returns the cell of a free term.
func (c *compiler) cell(t term) int32 {
	if t == algebra.One && c.cells > 0 {
		return one
	}
	return c.place(t).cell
}

func (c *compiler) place(t term) operand {
	placed, ok := c.placed[t]
	if ok {
		return placed
	}
	if t.Known() {
		placed = operand{cell: c.fresh()}
		c.constants = append(c.constants, literal{placed.cell, t.Value()})
	} else {
		placed = c.record(&c.code.shared, t, c.place, c.fresh)
	}
	c.placed[t] = placed
	return placed
}

// record adds a term's last command to a tape.
func (c *compiler) record(to *tape, t term, place func(term) operand, fresh func() int32) operand {
	c.Spend(10)
	n := c.Node(t)
	var buffer [4]operand
	args := buffer[:0]
	for _, arg := range n.Args {
		args = append(args, place(arg))
	}
	return to.add(n, args, fresh())
}

// recordFrom adds to a tape all the commands between a term and some others that are in cells.
func (c *compiler) recordFrom(to *tape, t term, placed map[term]operand, fresh func() int32) operand {
	var place func(term) operand
	place = func(t term) operand {
		if !c.varies(t) {
			return operand{cell: c.cell(t)}
		}
		if _, ok := placed[t]; !ok {
			placed[t] = c.record(to, t, place, fresh)
		}
		return placed[t]
	}
	return place(t)
}
