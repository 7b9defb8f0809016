package sparse

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

// Root is a square root R of the inverse of one matrix, so that R times standard normals has that precision. It is immutable.
type Root struct {
	pattern *Pattern
	// factor has the roots of D's reciprocals on its diagonal, and L below it.
	factor []float64
}

// Root factorises a matrix, which is given by slot. If that is not positive definite, its diagonal is raised in steps
// until it is. The result is nil if nothing helps.
func (p *Pattern) Root(matrix []float64) *Root {
	raises := vec.Lanes{1, 1.001, 1.01, 1.03, 1.1, 1.3, 2, 4}
	slots, vars := int32(p.Slots()), len(p.below)
	c, cells := Cells{Matrix: 1, Factor: 1 + slots, Work: 1 + 2*slots}, make([]vec.Lanes, 1+3*slots)
	vec.Fill(cells[c.One][:], 1)
	for slot, x := range matrix {
		cell := cells[c.Matrix+int32(slot)][:]
		vec.Fill(cell, x)
		if slot < vars {
			vec.Mul(cell, raises[:], []float64{math.Abs(x)})
		}
	}
	var program vec.Sums
	p.Factorise(&program, c)
	vec.SumProducts(cells, &program)
	for lane := range raises {
		r := &Root{p, make([]float64, slots)}
		for slot := range r.factor {
			r.factor[slot] = cells[c.Factor+int32(slot)][lane]
		}
		vec.Sqrt(r.factor[:vars], r.factor[:vars])
		if vec.AllFinite(r.factor) {
			return r
		}
	}
	return nil
}

// Apply sets dst, which is by variable, to Rq. It overwrites work, which is as long.
func (r *Root) Apply(dst, q, work []float64) {
	p := r.pattern
	for j := len(p.below) - 1; j >= 0; j-- {
		sum, column := q[j]*r.factor[j], r.factor[p.start[j]:]
		for k, i := range p.below[j] {
			sum -= column[k] * work[i]
		}
		work[j] = sum
	}
	vec.Gather(dst, work, p.Place)
}

// ApplyTransposed sets dst to Rᵀg, for a g that is by variable.
func (r *Root) ApplyTransposed(dst, g []float64) {
	p := r.pattern
	for v, place := range p.Place {
		dst[place] = g[v]
	}
	for j, rows := range p.below {
		x, column := dst[j], r.factor[p.start[j]:]
		for k, i := range rows {
			dst[i] -= column[k] * x
		}
		dst[j] = x * r.factor[j]
	}
}
