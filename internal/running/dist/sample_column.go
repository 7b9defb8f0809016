package dist

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/running/vec"
)

// SampleColumn sets each element of dst to a draw, or to NaN where the
// parameters are invalid. dst must not overlap them. It reports whether every
// element is finite.
func (f Family) SampleColumn(dst []float64, p [][]float64, r *vec.Rand, s *Scratch) (finite bool) {
	s.source.Rand, finite = r, true
	if s.scalar == nil {
		s.scalar = rand.New(&s.source)
	}
	rows := blockRows
	if f == Normal || f == NormalVar { // one kernel, with next to nothing to keep in cache
		rows *= 8
	}
	for from := 0; from < len(dst); from += rows {
		block := dst[from:min(from+rows, len(dst))]
		s.used = 0
		// A kernel leaves to the scalar code, as NaN or infinite, the rows with
		// unusual parameters and the proposals that it rejects.
		if !f.sampleKernel(block, p, from, r, s) {
			vec.Fill(block, nan)
		} else if vec.AllFinite(block) {
			continue
		}
		row := s.take(len(p))
		for i, v := range block {
			if !(math.Abs(v) <= huge) {
				block[i] = f.Sample(s.scalar, gather(row, p, from+i))
			}
		}
		finite = finite && vec.AllFinite(block)
	}
	return finite
}

// sampleKernel fills dst from the parameters' rows that start at from, if the
// family has vector code.
func (f Family) sampleKernel(dst column, p []column, from int, r *vec.Rand, s *Scratch) bool {
	n := len(dst)
	if f == Categorical {
		s.sampleCategorical(dst, p, from, r)
		return true
	}
	if len(p) != f.Arity() {
		return false
	}
	var blocks [maxArity]column
	for k := range p {
		blocks[k] = window(p[k], from, from+n)
	}
	a, b, c := blocks[0], blocks[1], blocks[2]
	switch f {
	case Normal:
		r.NormalAffine(dst, a, b)
	case NormalVar:
		r.NormalAffine(dst, a, s.sqrt(b))
	case HalfNormal:
		r.NormalAffine(dst, s.constant(0), a)
		vec.Abs(dst, dst)
	case LogNormal:
		r.NormalAffine(dst, a, b)
		copy(dst, s.whereFinite(dst, s.insidePositive(s.exp(dst))))
	case Uniform:
		width := s.sub(b, a)
		vec.Min(dst, s.mulAdd(s.uniforms(r, n), width, a), b)
		copy(dst, s.whereFinite(width, s.whereAbove(width, 0, dst)))
	case Exponential:
		vec.Div(dst, s.log(s.uniforms(r, n)), s.affine(-1, s.wherePositive(a), 0))
	case Gamma:
		copy(dst, s.insidePositive(s.div(s.gammas(r, n, a), s.wherePositive(b))))
	case InvGamma:
		copy(dst, s.insidePositive(s.div(s.wherePositive(b), s.gammas(r, n, a))))
	case Weibull:
		power := s.exp(s.div(s.log(s.affine(-1, s.log(s.uniforms(r, n)), 0)), s.wherePositive(a)))
		copy(dst, s.insidePositive(s.mul(power, s.wherePositive(b))))
	case Laplace:
		vec.MulAdd(dst, s.log(s.div(s.uniforms(r, n), s.uniforms(r, n))), s.wherePositive(b), a)
	case Logistic:
		u := s.uniforms(r, n)
		vec.MulAdd(dst, s.log(s.div(u, s.affine(-1, u, 1))), s.wherePositive(b), a)
	case Beta:
		x := s.gammas(r, n, a)
		vec.Min(dst, s.insidePositive(s.div(x, s.add(x, s.gammas(r, n, b)))), s.constant(belowOne))
	case StudentT:
		half := s.affine(0.5, a, 0)
		vec.MulAdd(dst, s.mul(s.normals(r, n), s.sqrt(s.div(half, s.gammas(r, n, half)))), s.wherePositive(c), b)
	case Cauchy:
		vec.MulAdd(dst, s.div(s.normals(r, n), s.normals(r, n)), s.wherePositive(b), a)
	case HalfCauchy:
		vec.Abs(dst, s.mul(s.div(s.normals(r, n), s.normals(r, n)), s.wherePositive(a)))
	case Bernoulli:
		vec.Greater(dst, a, s.uniforms(r, n))
		copy(dst, s.whereProbability(a, dst))
	case BernoulliLogit:
		vec.Greater(dst, s.sigmoid(a), s.uniforms(r, n))
		copy(dst, s.whereFinite(a, dst))
	default:
		return false
	}
	return true
}

func (s *Scratch) uniforms(r *vec.Rand, n int) column {
	u := s.take(n)
	r.Uniform(u)
	return u
}

func (s *Scratch) normals(r *vec.Rand, n int) column {
	z := s.take(n)
	r.Normal(z)
	return z
}

// wherePositive returns a where it is positive and finite, and NaN elsewhere.
func (s *Scratch) wherePositive(a column) column { return s.whereFinite(a, s.whereAbove(a, 0, a)) }

// insidePositive moves, in place, the values that rounded to 0 or infinity.
func (s *Scratch) insidePositive(a column) column {
	vec.Max(a, a, s.constant(tiny))
	vec.Min(a, a, s.constant(huge))
	return a
}

// gammas is one round of gammaVariate: NaN where the proposal is rejected, or
// the shape is out of the method's range.
func (s *Scratch) gammas(r *vec.Rand, n int, shape column) column {
	d := s.where(s.constant(1e9), shape, s.whereAbove(shape, belowOne, s.affine(1, shape, -1.0/3)))
	z := s.normals(r, n)
	root := s.mulAdd(z, s.div(s.constant(1.0/3), s.sqrt(d)), s.constant(1))
	v := s.mul(root, s.mul(root, root))
	logRatio := s.mulAdd(d, s.add(s.affine(-1, v, 1), s.log(v)), s.mul(z, s.affine(0.5, z, 0)))
	return s.where(logRatio, s.log(s.uniforms(r, n)), s.mul(d, v))
}

// sampleCategorical counts the running sums of the weights that a uniform share
// of their total has reached. The last running sum equals the total and the
// share is below it, so no category of weight zero is drawn.
func (s *Scratch) sampleCategorical(dst column, p []column, from int, r *vec.Rand) {
	n := len(dst)
	totals := s.weightTotals(p, from, from+n)
	share := s.mul(s.uniforms(r, n), totals)
	running, reached := s.take(len(totals)), s.take(n)
	clear(running)
	clear(dst)
	for _, w := range p {
		vec.Add(running, running, window(w, from, from+n))
		vec.GreaterEq(reached, share, running)
		vec.Add(dst, dst, reached)
	}
	copy(dst, s.where(totals, share, s.whereAbove(totals, 1e-280, dst)))
}
