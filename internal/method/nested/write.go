package nested

import (
	"slices"

	"github.com/metappl/metappl/internal/graph/algebra"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/method/sparse"
	"github.com/metappl/metappl/internal/running/vec"
)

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
