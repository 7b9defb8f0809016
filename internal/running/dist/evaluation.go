package dist

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

// evaluation is one call of a column form, which goes block by block.
//
// A kernel computes a block's log densities by a plain formula, arranged so that
// any row which needs care (an invalid parameter, an edge of the support, an
// overflow) comes out NaN or infinite. The scalar code then redoes such rows.
type evaluation struct {
	family   Family
	x, dx    column
	p, dp    []column
	acc      column // receives the log densities, or is nil
	weight   column // of the rows' gradients, or nil
	counted  column // what counting returns, if it is known
	sum      float64
	from, to int // the rows of the current block
}

// begin starts an evaluation. Kernels are called through the table of laws, so it
// lives in s and has its own lists: otherwise the caller's would go on the heap.
func (s *Scratch) begin(f Family, x column, p []column, dx column, dp []column) *evaluation {
	e := &s.evaluation
	e.family, e.x, e.dx, e.p, e.dp = f, x, dx, e.p[:0], e.dp[:0]
	e.acc, e.weight, e.counted, e.sum = nil, nil, nil, 0
	for k := range p {
		e.p, e.dp = append(e.p, p[k]), append(e.dp, nth(dp, k))
	}
	return e
}

func (e *evaluation) run(n int, s *Scratch) {
	kernel := e.family.kernel()
	if arity := e.family.Arity(); len(e.p) != arity && (arity >= 0 || len(e.p) == 0) {
		kernel = nil
	}
	for e.from = 0; e.from < n; e.from = e.to {
		e.to, s.used = min(e.from+blockRows, n), 0
		if e.to-e.from <= fewRows || kernel == nil {
			e.rows(s)
		} else {
			kernel(e, s)
		}
	}
}

// operand returns the current block of a slot's values.
func (e *evaluation) operand(slot int) column {
	if slot == atX {
		return window(e.x, e.from, e.to)
	}
	return window(e.p[slot], e.from, e.to)
}

// gradient returns where a slot's gradient goes, or nil.
func (e *evaluation) gradient(slot int) column {
	if slot == atX {
		return e.dx
	}
	return e.dp[slot]
}

func (e *evaluation) wants(slot int) bool { return e.gradient(slot) != nil }

// wantsParams reports whether the gradient of any parameter is wanted.
func (e *evaluation) wantsParams() bool {
	for _, d := range e.dp {
		if d != nil {
			return true
		}
	}
	return false
}

// accept takes a block's log densities from a kernel, and reports whether the
// kernel should go on to emit gradients.
func (e *evaluation) accept(s *Scratch, logp column) bool {
	if e.acc != nil {
		if !vec.AllFinite(logp) {
			e.repair(s, logp)
		}
		acc := e.acc[e.from:e.to]
		vec.Add(acc, acc, logp)
		return false
	}
	sum := total(logp, e.to-e.from)
	if !(math.Abs(sum) <= huge) {
		e.rows(s)
		return false
	}
	e.sum += sum
	return e.dx != nil || e.wantsParams()
}

// total returns the sum of a column over n rows.
func total(a column, n int) float64 {
	if len(a) == 1 {
		return float64(n) * a[0]
	}
	return vec.Sum(a)
}

// repair redoes the log densities that are not finite.
func (e *evaluation) repair(s *Scratch, logp column) {
	row := s.take(len(e.p))
	for i, v := range logp {
		if !(math.Abs(v) <= huge) {
			logp[i] = e.family.LogProb(e.x[index(e.x, e.from+i)], gather(row, e.p, e.from+i))
		}
	}
}

// emit adds a block's derivatives in one slot to its gradient, if that is wanted.
func (e *evaluation) emit(slot int, d column) {
	dst, n := window(e.gradient(slot), e.from, e.to), e.to-e.from
	switch {
	case dst == nil:
	case e.weight == nil && len(dst) == 1:
		dst[0] += total(d, n)
	case e.weight == nil:
		vec.Add(dst, dst, d)
	case len(dst) == 1:
		dst[0] += vec.SumProduct(n, e.weight[e.from:e.to], d)
	default:
		vec.AddProduct(dst, e.weight[e.from:e.to], d)
	}
}

// emitStandardised emits the gradients of x and of the family's location and scale, given
// z = (x - location) * perScale and how fast the log density falls with z.
func (e *evaluation) emitStandardised(s *Scratch, z, fall, perScale column) {
	if e.wants(atX) {
		e.emit(atX, s.mul(fall, s.affine(-1, perScale, 0)))
	}
	if k := e.family.Location(); k != none && e.wants(k) {
		e.emit(k, s.mul(fall, perScale))
	}
	if k := e.family.Scale(); e.wants(k) {
		e.emit(k, s.mul(s.mulAdd(fall, z, s.constant(-1)), perScale))
	}
}

// counting returns the current block of the law's counting term.
func (e *evaluation) counting(s *Scratch) column {
	if e.counted != nil {
		return window(e.counted, e.from, e.to)
	}
	return e.family.scored().counting(e.operand(atX), e.operand(0), s)
}

// rows does the current block with the scalar code.
func (e *evaluation) rows(s *Scratch) {
	f, wantsParams := e.family, e.wantsParams()
	row, dRow := s.take(len(e.p)), s.take(len(e.p))
	for i := e.from; i < e.to; i++ {
		weight := 1.0
		if e.weight != nil {
			weight = e.weight[i]
			if weight == 0 {
				continue
			}
		}
		x := e.x[index(e.x, i)]
		gather(row, e.p, i)
		var logp, dx float64
		switch {
		case wantsParams:
			logp, dx = f.gradWanted(x, row, e.wanted(dRow))
			for k, d := range e.dp {
				if d != nil {
					d[index(d, i)] += weight * dRow[k]
				}
			}
		case e.dx != nil:
			logp, dx = f.slope(x, row)
		default:
			logp = f.LogProb(x, row)
		}
		if e.dx != nil {
			e.dx[index(e.dx, i)] += weight * dx
		}
		if e.acc != nil {
			e.acc[i] += logp
		}
		e.sum += logp
	}
}
