package lower

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/internal/running/proc"
)

// Observing a missing cell draws a latent in its place, and reading it afterwards gives that latent.

// gaps belongs to data that have missing cells.
type gaps struct {
	// written is the data as an observation reads them. A missing cell is a NaN whose payload is its
	// offset, so that it can be named however it was reached: by an index, a row or a distribution over vectors.
	written *entity
	// latents holds those of the cells that have been observed, by offset.
	latents *entity
}

var gapBits = math.Float64bits(math.NaN()) &^ math.MaxUint32

func gapOffset(x float64) float64 { return float64(uint32(math.Float64bits(x))) }

// admitGaps readies the data e, which hold t, for any missing cells.
func (l *lowerer) admitGaps(e *entity, t *Tensor) {
	if !slices.ContainsFunc(t.values, math.IsNaN) {
		return
	}
	cells := slices.Clone(t.values)
	for offset, x := range cells {
		if math.IsNaN(x) {
			cells[offset] = math.Float64frombits(gapBits | uint64(offset))
		}
	}
	if e.shape == nil {
		e.value = l.constant(cells)
	} else {
		e.data = TensorOf(t.shape, cells)
	}
	written := *e
	e.gaps = &gaps{&written, &entity{name: hiddenPrefix, shape: []int{0}, elements: new(elements)}}
}

// gapsOf returns the gaps of the data that e is, or is a part of, or nil. e may be nil.
func (l *lowerer) gapsOf(e *syntax.Expr) *gaps {
	if e == nil || e.Kind != syntax.Ref || l.scope[e.Name] == nil {
		return nil
	}
	return l.scope[e.Name].gaps
}

// gapsObserved returns the gaps that a statement may fill, or nil.
func (l *lowerer) gapsObserved(s *syntax.Stmt) *gaps {
	if s.Kind != syntax.Observe && s.Kind != syntax.Sample {
		return nil
	}
	return l.gapsOf(s.Value)
}

// name returns that of some missing cells.
func (g *gaps) name(cells value) *ir.Name {
	shape := g.written.shape
	name := &ir.Name{Base: g.written.name, Variable: true, Missing: true, Index: make([][]float64, len(shape))}
	for _, x := range cells.known {
		offset := int(gapOffset(x))
		for dimension, length := range slices.Backward(shape) {
			name.Index[dimension], offset = append(name.Index[dimension], float64(offset%length)), offset/length
		}
	}
	return name
}

// offsets returns the index among the latents of some missing cells.
func (l *lowerer) offsets(pos fault.Pos, cells value) []value {
	offsets := l.result(pos, []value{cells})
	for row, x := range cells.known {
		offsets[row] = gapOffset(x)
	}
	return []value{l.constant(offsets)}
}

func isGap(cells value) func(row int) bool {
	return func(row int) bool { return math.IsNaN(proc.At(cells.known, row)) }
}

// filled returns some cells, with its latent in place of each that is missing.
func (l *lowerer) filled(e *syntax.Expr, g *gaps, cells value) value {
	latents := func() value {
		missing := l.lift(cells)
		index := l.offsets(e.Pos, missing)
		if _, row := l.locate(g.latents, index, len(missing.known)); row >= 0 && !g.latents.growing {
			l.fail(e.Pos, fault.ErrData, row, "%s is missing, and is read before it is observed: "+
				"give it a distribution first, with obs(distribution, %[1]s)", g.name(missing).At(row))
		}
		return l.readVariables(e, g.latents, index, false)
	}
	return l.branch(e, isGap(cells), latents, func() value { return l.lift(cells) })
}

// impute is settle for the observation of cells that may be missing.
func (l *lowerer) impute(s *syntax.Stmt, g *gaps, c choice) (own, seen value) {
	cells := c.outcome()
	missing, present := l.rowsWhere(isGap(cells))
	var owns, seens [2]arm
	l.onRows(s.Pos, missing, func() {
		own, _ = l.settle(s, choice{law: c.law, name: func() *ir.Name { return g.name(l.lift(cells)) }})
		l.fillGaps(s.Pos, g, l.lift(cells), own)
		if name := c.name(); name.Variable {
			own = l.named(s.Pos, name, own, l.nextNode())
		}
		seen = own
		owns[0], seens[0] = arm{value: own, rows: missing}, arm{value: seen, rows: missing}
	})
	l.onRows(s.Pos, present, func() {
		own, seen = l.observe(s, c, c.name())
		owns[1], seens[1] = arm{value: own, rows: present}, arm{value: seen, rows: present}
	})
	if missing == nil || present == nil {
		return own, seen
	}
	return l.merge(s.Value, owns[0], owns[1]), l.merge(s.Value, seens[0], seens[1])
}

// fillGaps makes x the value of some missing cells.
func (l *lowerer) fillGaps(pos fault.Pos, g *gaps, cells, x value) {
	index, met := l.offsets(pos, cells), map[key]bool{}
	for row := range l.frame.rows {
		k, _ := keyAt(index, row)
		if _, defined := g.latents.elements.get(k); defined || met[k] {
			l.fail(pos, fault.ErrData, row, "%s is missing, and is observed twice: its first observation makes it a latent, "+
				"so score it again with factor(logpdf(...))", g.name(cells).At(row))
		}
		met[k] = true
	}
	l.storeDraw(pos, g.latents, index, x)
}

// onWhole runs body on the rows in which a vector has no missing cell. The others must have no other.
func (l *lowerer) onWhole(a draws, outcome value, body func()) {
	if a.gaps == nil {
		body()
		return
	}
	counts, lengths := l.sumOf(a.Value, l.apply(a.Value, proc.NotEqual, outcome, outcome)).known, l.lift(outcome.array.length).known
	whole, _ := l.rowsWhere(func(row int) bool {
		if n := proc.At(counts, row); n > 0 && n < proc.At(lengths, row) {
			l.fail(a.Pos, fault.ErrUnsupported, row, "%.80s has some missing cells, but %s can impute only a whole vector",
				a.Value, a.Dist.Name)
		}
		return proc.At(counts, row) == 0
	})
	l.onRows(a.Pos, whole, body)
}

// determinedOrImputed is determined for the element of an observed vector that is the cell, which may be missing.
func (l *lowerer) determinedOrImputed(a draws, position []value, x, cell value) value {
	return l.branch(a.Value, isGap(cell), func() value {
		x := l.named(a.Pos, a.gaps.name(l.lift(cell)), l.lift(x), l.nextNode())
		l.fillGaps(a.Pos, a.gaps, l.lift(cell), x)
		if a.variable {
			x = l.determined(a, l.liftAll(position), x)
		}
		return x
	}, func() value { return l.determinedAsSeen(a, l.liftAll(position), l.lift(x), l.lift(cell)) })
}
