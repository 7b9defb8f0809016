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
	rows := max(f.facts().sampleRows, blockRows)
	for from := 0; from < len(dst); from += rows {
		block := dst[from:min(from+rows, len(dst))]
		s.used = 0
		f.sampleBlock(block, p, from, r, s)
		if vec.AllFinite(block) {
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

// sampleBlock fills dst from the parameters' rows that start at from. The rows that
// it leaves to the scalar code are NaN or infinite.
func (f Family) sampleBlock(dst column, p []column, from int, r *vec.Rand, s *Scratch) {
	switch l, to := f.facts(), from+len(dst); {
	case f.Wrapper() == Truncated && len(p) == f.Arity():
		s.sampleTruncated(f.base(), dst, p, from, r)
	case f == Categorical:
		s.sampleCategorical(dst, p, from, r)
	case l.sampleKernel != nil && len(p) == len(l.params) && !(s.CountsByRow && countsByColumn[f]):
		l.sampleKernel(dst, window(nth(p, 0), from, to), window(nth(p, 1), from, to), window(nth(p, 2), from, to), r, s)
	default:
		vec.Fill(dst, nan)
	}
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

func (s *Scratch) exponentials(r *vec.Rand, n int) column {
	return s.affine(-1, s.log(s.uniforms(r, n)), 0)
}

// wherePositive returns a where it is positive and finite, and NaN elsewhere.
func (s *Scratch) wherePositive(a column) column { return s.whereFinite(a, s.whereAbove(a, 0, a)) }

// insidePositive moves, in place, the values that rounded to 0 or infinity.
func (s *Scratch) insidePositive(a column) column {
	vec.Max(a, a, s.constant(tiny))
	vec.Min(a, a, s.constant(huge))
	return a
}
