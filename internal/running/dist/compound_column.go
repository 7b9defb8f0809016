package dist

import (
	"slices"

	"github.com/metappl/metappl/internal/running/vec"
)

// How the kernel of a compound calls the column forms of its parts.

// kernel returns the family's kernel, or nil.
func (f Family) kernel() func(*evaluation, *Scratch) {
	switch f.Wrapper() {
	case 0:
		return laws[f].kernel
	case Truncated:
		return truncatedKernel
	case Censored:
		return censoredKernel
	case Mixes:
		return mixtureKernel
	case LowerTail, UpperTail:
		if base := f.base(); !base.Compound() {
			kernels, side := laws[base].tailKernels, f.Wrapper()-LowerTail
			if kernels[side] == nil && kernels[1-side] != nil {
				return complementKernel
			}
			return kernels[side]
		}
	}
	return nil
}

// nested returns the working memory for a call from a kernel.
func (s *Scratch) nested() *Scratch {
	if s.inner == nil {
		s.inner = new(Scratch)
	}
	return s.inner
}

// broadcast reports whether each column is a single value.
func broadcast(columns []column) bool {
	return !slices.ContainsFunc(columns, func(c column) bool { return len(c) != 1 })
}

func anyWanted(gradients []column) bool {
	return slices.ContainsFunc(gradients, func(d column) bool { return d != nil })
}

// window returns the current block of a column, which may be nil.
func (e *evaluation) window(a column) column { return window(a, e.from, e.to) }

// weights returns those of the current block's rows, or nil.
func (e *evaluation) weights() column {
	if e.weight == nil {
		return nil
	}
	return e.weight[e.from:e.to]
}

// part returns the current block of the parameters from up to to, and of their gradients.
func (e *evaluation) part(s *Scratch, from, to int) (p, dp []column) {
	s.p, s.dp = s.p[:0], s.dp[:0]
	for k := from; k < to; k++ {
		s.p, s.dp = append(s.p, e.operand(k)), append(s.dp, e.window(e.dp[k]))
	}
	return s.p, s.dp
}

// logProbs returns the block's log densities under a family that has the parameters from up to to.
func (e *evaluation) logProbs(s *Scratch, f Family, x column, from, to int) column {
	p, _ := e.part(s, from, to)
	if len(x) == 1 && broadcast(p) {
		return s.constant(f.LogProb(x[0], gather(s.take(len(p)), p, 0)))
	}
	logp := s.take(e.to - e.from)
	clear(logp)
	f.AddLogProb(logp, x, p, s.nested())
	return logp
}

// delegate is logProbs for SumLogProb, or with weights for AddGrad, which has no sum.
func (e *evaluation) delegate(s *Scratch, f Family, x, dx column, from, to int, weights column) (sum float64) {
	p, dp := e.part(s, from, to)
	if weights == nil {
		return f.SumLogProb(e.to-e.from, x, p, dx, dp, s.nested())
	}
	f.AddGrad(weights, x, p, dx, dp, s.nested())
	return 0
}

// delegateRows does all the evaluation's work for some rows of the block, by a family that has
// the parameters from a slot on.
func (e *evaluation) delegateRows(s *Scratch, f Family, x, dx column, from int, rows []int32) {
	pack := func(a column) column { return s.pack(a, rows) }
	unpack := func(a, packed column) { unpack(a, packed, rows) }
	p, dp := e.part(s, from, len(e.p))
	for k := range p {
		p[k], dp[k] = pack(p[k]), pack(dp[k])
	}
	switch packed := pack(dx); {
	case e.acc != nil:
		acc := pack(e.acc[e.from:e.to])
		f.AddLogProb(acc, pack(x), p, s.nested())
		unpack(e.acc[e.from:e.to], acc)
		return
	case e.weight != nil:
		f.AddGrad(pack(e.weights()), pack(x), p, packed, dp, s.nested())
		unpack(dx, packed)
	default:
		e.sum += f.SumLogProb(len(rows), pack(x), p, packed, dp, s.nested())
		unpack(dx, packed)
	}
	for k, packed := range dp {
		unpack(e.window(e.dp[from+k]), packed)
	}
}

// pack returns some rows of a column, which may be broadcast or nil.
func (s *Scratch) pack(a column, rows []int32) column {
	if len(a) <= 1 {
		return a
	}
	packed := s.take(len(rows))
	vec.Gather(packed, a, rows)
	return packed
}

// unpack puts them back.
func unpack(a, packed column, rows []int32) {
	if len(a) > 1 {
		for i, row := range rows {
			a[row] = packed[i]
		}
	}
}

// wanted readies a row's gradient for addGrad.
func (e *evaluation) wanted(dRow []float64) []float64 {
	for k, d := range e.dp {
		dRow[k] = 0
		if d == nil {
			dRow[k] = nan
		}
	}
	return dRow
}

// addRow adds a row's derivatives to the parameters' gradients.
func (e *evaluation) addRow(i int, dRow []float64) {
	for k, d := range e.dp {
		if d != nil {
			d[index(d, i)] += dRow[k]
		}
	}
}
