package nested

import (
	"math"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/lapack/lapack64"

	"github.com/metappl/metappl/internal/running/vec"
)

// Where many effects are crossed, the matrix is sparse but its factor is dense, and too costly to make for each draw. The
// shared latents then change only the diagonal. The rest is taken from one fit, as a matrix of correlations.

// mostDense is the most inner latents whose correlations are factorised. Each draw costs half their square.
const mostDense = 1500

// coupling is a product that belongs to an entry below the diagonal.
type coupling struct {
	row, column int32
	vec.Product
}

// correlations is the Cholesky factor L of a matrix that has been scaled to a unit diagonal. It is immutable.
type correlations struct {
	// forward and backward solve with L and its transpose, in the span step.
	forward, backward vec.Sums
	logDet            float64
	// at is the root of the diagonal that was scaled by.
	at []float64
}

// logVolume returns what the correlations, which may be nil, add to the log of the integral. Heights leave that out, so that they
// can be compared from one anchor to the next.
func (c *correlations) logVolume() float64 {
	if c == nil {
		return 0
	}
	return -c.logDet
}

// correlate returns the correlations of the matrix in one lane: the old ones, if the diagonal has hardly changed since or if the
// new ones are not definite.
func (s *solver) correlate(lane int, old *correlations) *correlations {
	const sameShare = 0.02
	n, change := int(s.x.n), 0.0
	c := &correlations{at: make([]float64, n)}
	for i := range c.at {
		c.at[i] = math.Sqrt(s.cells[s.matrix.at(i)][lane])
		if old != nil {
			change += math.Abs(math.Log(c.at[i]/old.at[i])) / float64(n)
		}
	}
	if old != nil && change < sameShare {
		return old
	}
	// The upper triangle is that of L's transpose, whose rows are what gonum factorises fastest.
	upper := make([]float64, n*n)
	for i := range n {
		upper[i*n+i] = 1
	}
	for _, e := range s.code.couplings {
		upper[int(e.column)*n+int(e.row)] += e.C * s.cells[e.A][lane] * s.cells[e.B][lane] / (c.at[e.row] * c.at[e.column])
	}
	if _, ok := lapack64.Potrf(blas64.Symmetric{Uplo: blas.Upper, N: n, Stride: n, Data: upper}); !ok || !vec.AllFinite(upper) {
		return old
	}
	row := func(program *vec.Sums, i, from, to int, entry func(j int) float64) {
		program.Add(1/upper[i*n+i], s.step.at(i), one)
		for j := from; j < to; j++ {
			program.Add(-entry(j)/upper[i*n+i], s.step.at(j), one)
		}
		program.Store(s.step.at(i))
	}
	for i := range n {
		last := n - 1 - i
		row(&c.forward, i, 0, i, func(j int) float64 { return upper[j*n+i] })
		row(&c.backward, last, last+1, n, func(j int) float64 { return upper[last*n+j] })
		c.logDet += math.Log(upper[i*n+i])
	}
	return c
}

// newton sets the step, and returns its product with the gradient.
func (s *solver) newton() vec.Lanes {
	if s.correlations == nil {
		return s.run(&s.code.newton)
	}
	step, sd := s.flat(s.step), s.flat(s.sd)
	vec.Sqrt(sd, s.flat(s.factor))
	vec.Mul(step, s.flat(s.gradient), sd)
	s.run(&s.correlations.forward)
	vec.Mul(s.flat(s.unit), step, step)
	s.run(&s.correlations.backward)
	vec.Mul(step, step, sd)
	return s.run(&s.code.sumUnits)
}

// colour sets the step from unit.
func (s *solver) colour() {
	if s.correlations == nil {
		s.run(&s.code.colour)
		return
	}
	copy(s.lanes(s.step), s.lanes(s.unit))
	s.run(&s.correlations.backward)
	vec.Mul(s.flat(s.step), s.flat(s.step), s.flat(s.sd))
}

// whiten turns the gradient in x into that in unit.
func (s *solver) whiten() {
	if s.correlations == nil {
		s.run(&s.code.whiten)
		return
	}
	vec.Mul(s.flat(s.step), s.flat(s.gradient), s.flat(s.sd))
	s.run(&s.correlations.forward)
	copy(s.lanes(s.gradient), s.lanes(s.step))
}
