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
	m.Modulated = c.modulated()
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

// writeCurves gives each curve commands of its own, since its inputs are probed apart from any other's.
func (c *compiler) writeCurves() {
	placed := map[term]operand{}
	// The commands are numbered apart at first, since the free terms that they read take cells as they come.
	const apart = 1 << 30
	commands := span{from: apart}
	for i, curve := range c.curves {
		clear(placed)
		for k, input := range curve.inputs {
			placed[input] = operand{cell: c.probe.from + c.inputs[k].at(i), varies: true}
		}
		root := c.recordFrom(&c.code.curves, curve.value, placed, func() int32 {
			commands.n++
			return commands.from + commands.n - 1
		})
		c.roots, c.signs = append(c.roots, root.cell), append(c.signs, curve.weight)
	}
	c.code.curveCommands = c.code.curves.finish()
	moved := c.code.curves.gathered(commands, c.reserve(int(commands.n)).from)
	for i, root := range c.roots {
		c.roots[i] = moved[root-apart]
		c.code.value.Add(c.signs[i], c.roots[i], one)
	}
	first := c.probe.from + c.layout.values.n
	c.taped = span{first, c.cells - first}
}

// addForm adds a form's value at x to the open row of a program.
func (c *compiler) addForm(s *vec.Sums, w form) {
	for _, e := range w {
		if e.of == constant {
			s.Add(e.times, c.cell(e.by), one)
		} else {
			s.Add(e.times, c.cell(e.by), c.x.from+c.pattern.Place[e.of])
		}
	}
}

// merge adds a product to a list, or to a like one near its end.
func merge(list *[]vec.Product, times float64, a, b int32) {
	const near = 4
	for k := len(*list) - 1; k >= max(len(*list)-near, 0); k-- {
		if p := &(*list)[k]; p.A == a && p.B == b {
			p.C += times
			return
		}
	}
	*list = append(*list, vec.Product{A: a, B: b, C: times})
}

func (c *compiler) addSlope(r row, slope int32) {
	for _, e := range r.form.varying() {
		merge(&c.gradients[c.pattern.Place[e.of]], r.weight*e.times, slope, c.cell(e.by))
	}
}

// eachPair visits the terms of the sum of J'K and its transpose that are on or below the diagonal, where J and K are
// the derivatives of two rows. If they are one row, it visits those of J'J.
func (c *compiler) eachPair(j, k form, same bool, visit func(row, column int32, times float64, by int32)) {
	j, k = j.varying(), k.varying()
	for a, e := range j {
		if same {
			k = j[:a+1]
		}
		for b, f := range k {
			times := e.times * f.times
			if e.of == f.of && !(same && a == b) {
				times *= 2
			}
			row, column := c.pattern.Place[e.of], c.pattern.Place[f.of]
			visit(max(row, column), min(row, column), times, c.cell(c.product(min(e.by, f.by), max(e.by, f.by))))
		}
	}
}

func (c *compiler) addCurvature(j row, k form, same bool, curvature int32) {
	c.eachPair(j.form, k, same, func(row, column int32, times float64, by int32) {
		if c.diagonal && row != column {
			c.code.couplings = append(c.code.couplings, coupling{row, column, vec.Product{A: curvature, B: by, C: -j.weight * times}})
		} else {
			merge(&c.entries[c.pattern.Slot(row, column)], -j.weight*times, curvature, by)
		}
	})
}

// writeRows writes what is computed for each row, and notes what each adds to the gradient and the matrix.
func (c *compiler) writeRows() {
	code := c.code
	for _, s := range c.squares {
		residual, precision := c.fresh(), c.cell(s.precision)
		c.addForm(&code.inputs, s.form)
		code.inputs.Store(residual)
		slope := residual
		if precision != one {
			slope = c.fresh()
			code.inputs.Add(1, residual, precision)
			code.inputs.Store(slope)
		}
		code.value.Add(s.weight/2, slope, residual)
		c.addSlope(s.row, slope)
		c.addCurvature(s.row, nil, true, precision)
	}
	for i, r := range c.curved {
		c.addForm(&code.inputs, r.form)
		code.inputs.Store(c.input.at(i))
		code.tilt.Add(r.weight, c.bend.at(i), c.input.at(i))
		code.spreadGain.Add(-r.weight/6, c.curvature.at(i), c.up.at(i))
		if i < int(c.layout.values.n) {
			code.value.Add(r.weight, c.layout.values.at(i), one)
		}
		c.addSlope(r, c.slope.at(i))
		c.addCurvature(r, nil, true, c.curvature.at(i))
		for _, e := range r.form.varying() {
			cube := c.product(c.product(e.by, e.by), e.by)
			merge(&c.thirds[c.pattern.Place[e.of]], r.weight*e.times*e.times*e.times, c.third.at(i), c.cell(cube))
		}
		code.extrapolate.Add(1, c.bend.at(i), one)
		code.extrapolate.Add(1, c.curvature.at(i), c.input.at(i))
		code.extrapolate.Store(c.slope.at(i))
	}
	for k, pairs := range c.pairs {
		for l, pair := range pairs {
			for i := range int(pair.n) {
				a, b, cross := c.inputs[k].at(i), c.inputs[l].at(i), c.curvature.from+pair.at(i)
				c.addCurvature(c.curved[a], c.curved[b].form, false, cross)
				for _, ends := range [2][2]int32{{a, b}, {b, a}} {
					code.extrapolate.Add(1, c.slope.from+ends[0], one)
					code.extrapolate.Add(1, cross, c.input.from+ends[1])
					code.extrapolate.Store(c.slope.from + ends[0])
				}
			}
		}
	}
	c.addForm(&code.value, c.linear)
	c.addSlope(row{c.linear, 1}, one)
	for _, s := range []*vec.Sums{&code.value, &code.tilt, &code.spreadGain} {
		s.Store(c.total)
	}
}

func (c *compiler) writeSums() {
	write := func(s *vec.Sums, to span, lists [][]vec.Product) {
		for i, list := range lists {
			for _, p := range list {
				s.Add(p.C, p.A, p.B)
			}
			// An entry that only fill makes is always 0.
			if list != nil || to != c.matrix {
				s.Store(to.at(i))
			}
		}
	}
	write(&c.code.gradient, c.gradient, c.gradients)
	write(&c.code.skew, c.skew, c.thirds)
	write(&c.code.matrix, c.matrix, c.entries)
}

func (c *compiler) writeSolves() {
	code, p := c.code, c.pattern
	cells := sparse.Cells{One: one, Matrix: c.matrix.from, Factor: c.factor.from, Work: c.reserve(p.Slots()).from}
	p.Factorise(&code.matrix, cells)
	p.Forward(&code.newton, cells, c.step.from, c.gradient.from)
	p.Backward(&code.newton, cells, c.step.from, c.step.from, c.factor.from)
	p.Backward(&code.colour, cells, c.step.from, c.unit.from, c.sd.from)
	p.Forward(&code.whiten, cells, c.step.from, c.gradient.from)
	for i := range int(c.x.n) {
		code.newton.Add(1, c.step.at(i), c.gradient.at(i))
		code.sumUnits.Add(1, c.unit.at(i), one)
		code.move.Add(1, c.mean.at(i), one)
		code.move.Add(1, c.step.at(i), c.stride)
		code.move.Store(c.x.at(i))
		code.whiten.Add(1, c.step.at(i), c.sd.at(i))
		code.whiten.Store(c.gradient.at(i))
	}
	code.newton.Store(c.total)
	code.sumUnits.Store(c.total)
	if len(c.curved) > 0 {
		p.Invert(&code.variances, cells)
	}
	for i, r := range c.curved {
		c.eachPair(r.form, nil, true, func(row, column int32, times float64, by int32) {
			if row == column {
				code.variances.Add(times, cells.Work+row, by)
			} else if !c.diagonal {
				code.variances.Add(2*times, cells.Work+c.pattern.Slot(row, column), by)
			}
		})
		code.variances.Store(c.up.at(i))
	}
}

func (c *compiler) writeOutputs() {
	placed := make(map[term]operand, len(c.terms.coordinates))
	for k, v := range c.terms.coordinates {
		t, cell := c.Vars[v].Term, c.x.from+c.pattern.Place[k]
		if old, replaced := c.forms[t]; replaced {
			cell = c.fresh()
			c.addForm(&c.code.coordinates, old)
			c.code.coordinates.Store(cell)
		}
		placed[t] = operand{cell: cell}
	}
	for slot, value := range c.density.values {
		if value != 0 {
			c.outputs[slot] = c.recordFrom(&c.code.constrain, value, placed, c.fresh).cell
		}
	}
	for _, wall := range c.density.walls {
		lower, upper := c.ends(c.Node(wall.Term))
		c.layout.walls = append(c.layout.walls, [3]int32{c.outputs[wall.Of], c.cell(lower), c.cell(upper)})
	}
}

// modulated reports whether an inner latent's prior, or a coefficient, depends on the shared latents, or whether those set
// several scales. In a plain regression they set only the noise.
func (c *compiler) modulated() bool {
	scales := map[term]bool{algebra.One: true}
	for _, s := range c.squares {
		scales[s.precision] = true
	}
	if len(scales) > 2 {
		return true
	}
	scaled := func(e entry) bool { return !e.by.Known() }
	hasScaled := func(r row) bool { return slices.ContainsFunc(r.form.varying(), scaled) }
	for _, f := range c.density.factors {
		if n := c.Node(f.Term); f.Source.Op == ir.Sample && n.Op == ir.LogPDF {
			shared := func(t term) bool { return !t.Known() && !c.varies(t) }
			if slices.ContainsFunc(n.Args, shared) {
				return true
			}
		}
	}
	return slices.ContainsFunc(c.curved, hasScaled) || slices.ContainsFunc(c.squares, func(s square) bool { return hasScaled(s.row) })
}
