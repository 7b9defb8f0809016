package dist

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

const (
	// blockRows keeps the intermediate columns of a kernel in the first-level cache.
	blockRows = 256
	// fewRows is the most rows for which scalar code beats starting a kernel.
	fewRows = 3
	// atX is the slot of x among the gradients. Parameter k has slot k.
	atX = -1
)

// AddLogProb adds the log density of each row to acc. In all the column forms an
// operand has one element for each row, or exactly one, which stands for all.
func (f Family) AddLogProb(acc, x []float64, p [][]float64, s *Scratch) {
	if f == Normal && len(p) == 2 {
		vec.AddNormalLogProb(acc, x, p[0], p[1])
		return
	}
	if f == NormalVar && len(p) == 2 && len(p[1]) == 1 {
		s.used = 0
		vec.AddNormalLogProb(acc, x, p[0], s.constant(math.Sqrt(p[1][0])))
		return
	}
	e := evaluation{family: f, x: x, p: p, acc: acc}
	e.run(len(acc), s)
}

// SumLogProb returns the sum of the log densities of n rows, and adds its
// gradient to dx and to each dp[k], unless they are nil. A gradient has the
// length of its operand, so a broadcast operand receives the sum over rows.
func (f Family) SumLogProb(n int, x []float64, p [][]float64, dx []float64, dp [][]float64, s *Scratch) float64 {
	if sum, ok := f.fusedSum(n, x, p, dx, dp); ok {
		return sum
	}
	e := evaluation{family: f, x: x, p: p, dx: dx, dp: dp}
	e.run(n, s)
	return e.sum
}

// AddGrad is the gradient part of SumLogProb with row i multiplied by weight[i].
// A row of weight 0 adds nothing, even if its gradient is NaN.
func (f Family) AddGrad(weight, x []float64, p [][]float64, dx []float64, dp [][]float64, s *Scratch) {
	e := evaluation{family: f, x: x, p: p, dx: dx, dp: dp, weight: weight}
	e.run(len(weight), s)
}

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

func (e *evaluation) run(n int, s *Scratch) {
	for e.from = 0; e.from < n; e.from = e.to {
		e.to, s.used = min(e.from+blockRows, n), 0
		if e.to-e.from <= fewRows || !e.kernel(s) {
			e.rows(s)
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
	switch {
	case slot == atX:
		return e.dx
	case slot < len(e.dp):
		return e.dp[slot]
	}
	return nil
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

// rows does the current block with the scalar code.
func (e *evaluation) rows(s *Scratch) {
	f, wantsParams := e.family, e.wantsParams()
	row, dRow := s.take(len(e.p)), s.take(len(e.p))
	for i := e.from; i < e.to; i++ {
		weight := 1.0
		if e.weight != nil {
			if weight = e.weight[i]; weight == 0 {
				continue
			}
		}
		x := e.x[index(e.x, i)]
		gather(row, e.p, i)
		var logp, dx float64
		switch {
		case wantsParams:
			logp, dx = f.Grad(x, row, dRow)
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

// kernel does the current block with vector code, if the family has any.
func (e *evaluation) kernel(s *Scratch) bool {
	if arity := e.family.Arity(); len(e.p) != arity && (arity >= 0 || len(e.p) == 0) {
		return false
	}
	switch e.family {
	case Normal, NormalVar, LogNormal:
		e.normal(s)
	case HalfNormal:
		e.halfNormal(s)
	case StudentT, Cauchy, HalfCauchy:
		e.student(s)
	case Laplace:
		e.laplace(s)
	case Logistic:
		e.logistic(s)
	case Uniform:
		e.uniform(s)
	case Exponential:
		e.exponential(s)
	case Gamma:
		e.gamma(s)
	case InvGamma:
		e.invGamma(s)
	case Weibull:
		e.weibull(s)
	case Beta:
		e.beta(s)
	case Bernoulli:
		e.bernoulli(s)
	case BernoulliLogit:
		e.bernoulliLogit(s)
	case Binomial:
		e.binomial(s)
	case BinomialLogit:
		e.binomialLogit(s)
	case Poisson, PoissonLog:
		e.poisson(s)
	case Geometric:
		e.geometric(s)
	case NegBinomial:
		e.negBinomial(s)
	case Categorical:
		e.categorical(s)
	default:
		return false
	}
	return true
}
