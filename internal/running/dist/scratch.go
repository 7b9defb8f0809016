package dist

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/metappl/metappl/internal/running/vec"
)

// A column has one value for each row, or a single value that stands for all.
type column = []float64

// Scratch is the working memory of the column forms. The zero value is ready to
// use. It must not be shared between goroutines.
//
// Its methods are an arithmetic of columns in which a result is a single value
// if all its operands are, so work on broadcast parameters is done only once.
type Scratch struct {
	// CountsByRow leaves the draws of counts to the scalar samplers, which use the random stream differently.
	CountsByRow bool

	arena  []float64
	used   int
	source struct{ *vec.Rand } // the generator of the current SampleColumn
	scalar *rand.Rand          // draws from source

	evaluation evaluation // the current one
	kept       memo

	// The kernel of a compound calls its parts' with inner, and keeps its lists here.
	inner        *Scratch
	p, dp, terms []column
	zoneRows     [outside][]int32
}

// memo is a costly function of a parameter's column. Over a block of particles, row after
// row of a plate has the same column of a shape parameter.
type memo struct {
	family  Family
	in, out []float64
}

// ofShape returns f(shape), which it computes only if the last call had another family or
// column. A family may pass only one function, and must not change the result.
func (e *evaluation) ofShape(s *Scratch, shape column, f func() column) column {
	m := &s.kept
	if len(shape) == 1 {
		return f()
	}
	if m.family != e.family || !slices.Equal(m.in, shape) {
		m.family, m.in, m.out = e.family, append(m.in[:0], shape...), append(m.out[:0], f()...)
	}
	return m.out
}

// take returns n values that stay valid until used is set back.
func (s *Scratch) take(n int) column {
	from := s.used
	s.used += n
	if s.used > len(s.arena) {
		s.arena = make([]float64, 2*s.used) // columns already taken keep the old arena
	}
	return s.arena[from:s.used:s.used]
}

func (s *Scratch) constant(v float64) column {
	c := s.take(1)
	c[0] = v
	return c
}

func (s *Scratch) add(a, b column) column {
	if len(a)|len(b) == 1 {
		return s.constant(a[0] + b[0])
	}
	c := s.take(max(len(a), len(b)))
	vec.Add(c, a, b)
	return c
}

func (s *Scratch) sub(a, b column) column {
	if len(a)|len(b) == 1 {
		return s.constant(a[0] - b[0])
	}
	c := s.take(max(len(a), len(b)))
	vec.Sub(c, a, b)
	return c
}

func (s *Scratch) mul(a, b column) column {
	if len(a)|len(b) == 1 {
		return s.constant(a[0] * b[0])
	}
	c := s.take(max(len(a), len(b)))
	vec.Mul(c, a, b)
	return c
}

func (s *Scratch) div(a, b column) column {
	if len(a)|len(b) == 1 {
		return s.constant(a[0] / b[0])
	}
	c := s.take(max(len(a), len(b)))
	vec.Div(c, a, b)
	return c
}

// mulAdd returns a*b + c.
func (s *Scratch) mulAdd(a, b, c column) column {
	if len(a)|len(b)|len(c) == 1 {
		return s.constant(a[0]*b[0] + c[0])
	}
	d := s.take(max(len(a), len(b), len(c)))
	vec.MulAdd(d, a, b, c)
	return d
}

// affine returns scale*a + shift.
func (s *Scratch) affine(scale float64, a column, shift float64) column {
	return s.mulAdd(s.constant(scale), a, s.constant(shift))
}

func (s *Scratch) reciprocal(a column) column { return s.div(s.constant(1), a) }

func (s *Scratch) log(a column) column {
	if len(a) == 1 {
		return s.constant(vec.ScalarLog(a[0]))
	}
	c := s.take(len(a))
	vec.Log(c, a)
	return c
}

func (s *Scratch) log1p(a column) column {
	c := s.take(len(a))
	vec.Log1p(c, a)
	return c
}

func (s *Scratch) exp(a column) column {
	c := s.take(len(a))
	vec.Exp(c, a)
	return c
}

func (s *Scratch) sqrt(a column) column {
	if len(a) == 1 {
		return s.constant(math.Sqrt(a[0]))
	}
	c := s.take(len(a))
	vec.Sqrt(c, a)
	return c
}

func (s *Scratch) softplus(a column) column {
	c := s.take(len(a))
	vec.Softplus(c, a)
	return c
}

func (s *Scratch) sigmoid(a column) column {
	c := s.take(len(a))
	vec.Sigmoid(c, a)
	return c
}

func (s *Scratch) tanh(a column) column {
	c := s.take(len(a))
	vec.Tanh(c, a)
	return c
}

func (s *Scratch) sin(a column) column {
	c := s.take(len(a))
	vec.Sin(c, a)
	return c
}

func (s *Scratch) abs(a column) column {
	c := s.take(len(a))
	vec.Abs(c, a)
	return c
}

// sign returns 1, 0 or -1.
func (s *Scratch) sign(a column) column {
	c, zero := s.take(len(a)), s.constant(0)
	vec.Select(c, zero, a, s.constant(-1), zero)
	vec.Select(c, a, zero, s.constant(1), c)
	return c
}

// each returns f of every value of a, one at a time.
func (s *Scratch) each(f func(float64) float64, a column) column {
	c := s.take(len(a))
	for i, v := range a {
		c[i] = f(v)
	}
	return c
}

// where returns v where a > b, and NaN elsewhere.
func (s *Scratch) where(a, b, v column) column {
	if len(a)|len(b) == 1 && a[0] > b[0] {
		return v
	}
	c := s.take(max(len(a), len(b), len(v)))
	vec.Select(c, a, b, v, s.constant(nan))
	return c
}

// whereAbove returns v where a > bound, and NaN elsewhere.
func (s *Scratch) whereAbove(a column, bound float64, v column) column {
	return s.where(a, s.constant(bound), v)
}

// whereFinite returns v where a is finite, and NaN elsewhere.
func (s *Scratch) whereFinite(a, v column) column {
	if vec.AllFinite(a) {
		return v
	}
	return s.mulAdd(s.constant(0), a, v)
}

// whereBinary returns v where x is 0 or 1, and NaN elsewhere.
func (s *Scratch) whereBinary(x, v column) column {
	if s.allBinary(x) {
		return v
	}
	return s.add(v, s.each(func(x float64) float64 { return times(x*(1-x), nan) }, x))
}

// allBinary reports whether every x is 0 or 1.
func (s *Scratch) allBinary(x column) bool {
	square := s.mul(x, x)
	vec.Equal(square, square, x)
	return vec.Sum(square) == float64(len(x)) && vec.AllFinite(x)
}

// logFactorial returns log x!. It is NaN where x is not a count, or is so large
// that a sum of such terms would lose digits.
func (s *Scratch) logFactorial(x column) column {
	c := s.take(len(x))
	for i, v := range x {
		switch k := int(v); {
		case float64(k) != v || uint(k) >= kernelGammaBelow:
			c[i] = nan
		case k < len(logFactorials):
			c[i] = logFactorials[k]
		default:
			c[i] = lgamma(v + 1)
		}
	}
	return c
}

// window returns the part of a column that stands for rows from to to-1.
func window(a column, from, to int) column {
	if len(a) <= 1 {
		return a
	}
	return a[from:to]
}

// index returns the place of row i in a column.
func index(a column, i int) int { return min(i, len(a)-1) }

// gather sets row to row i of the columns p.
func gather(row []float64, p []column, i int) []float64 {
	for k, c := range p {
		row[k] = c[index(c, i)]
	}
	return row
}
