package nuts

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/method/sparse"
	"github.com/metappl/metappl/internal/running/vec"
)

// Metric is a square root L of the inverse mass matrix.
type Metric struct {
	origin []float64
	// scales is a diagonal L. It is nil if L is dense, and stored by rows in
	// factor and by columns in transposed.
	scales, factor, transposed []float64
	// A diagonal L may be followed by the identity plus a matrix of low rank, which
	// is the sum of each of images times the transpose of its direction.
	directions, images [][]float64
	// root, if set, is all of L, and work is its working memory.
	root *sparse.Root
	work []float64
}

func unitMetric(dim int) Metric { return Metric{scales: slices.Repeat([]float64{1}, dim)} }

// NewMetric returns the metric whose inverse mass matrix is factor times its
// transpose, or unless dense is set the diagonal of that.
func NewMetric(factor mat.Matrix, dense bool) Metric {
	if dense {
		return Metric{factor: mat.DenseCopyOf(factor).RawMatrix().Data, transposed: mat.DenseCopyOf(factor.T()).RawMatrix().Data}
	}
	dim, _ := factor.Dims()
	m := unitMetric(dim)
	_, diagonal := factor.(mat.Diagonal)
	for i := range dim {
		if diagonal {
			m.scales[i] = factor.At(i, i)
			continue
		}
		row := mat.Row(nil, i, factor)
		m.scales[i] = math.Sqrt(vec.Dot(row, row))
	}
	return m
}

// colour sets u to origin + Lq.
func (m *Metric) colour(u, q []float64) {
	if m.root != nil {
		m.root.Apply(u, q, m.work)
		vec.Add(u, u, m.origin)
		return
	}
	if m.directions != nil {
		copy(u, q)
		for k, direction := range m.directions {
			floats.AddScaled(u, vec.Dot(direction, q), m.images[k])
		}
		q = u
	}
	if m.scales != nil {
		vec.MulAdd(u, q, m.scales, m.origin)
		return
	}
	vec.MatVec(u, m.factor, q)
	vec.Add(u, u, m.origin)
}

// whitenGradient turns a gradient in u into the gradient in q.
func (m *Metric) whitenGradient(dst, gradient []float64) {
	if m.root != nil {
		m.root.ApplyTransposed(dst, gradient)
		return
	}
	if m.scales == nil {
		vec.MatVec(dst, m.transposed, gradient)
		return
	}
	vec.Mul(dst, gradient, m.scales)
	if m.directions == nil {
		return
	}
	var parts [2 * mostDirections]float64
	for k, image := range m.images {
		parts[k] = vec.Dot(image, dst)
	}
	for k, direction := range m.directions {
		floats.AddScaled(dst, parts[k], direction)
	}
}

// window collects draws and their gradients, and estimates a metric from both.
//
// Under a Gaussian with covariance S, the draws have covariance C = S and the
// gradients G = S⁻¹. The S that solves SGS = C is exact for a Gaussian from any
// spread of points, converged or not, so warm-up can be short. The idea is that
// of the nuts-rs sampler.
type window struct {
	count int
	// Running means and sums of squared deviations, of draws then gradients.
	mean, squares [2][]float64
	// cross sums the products of the two deviations, over the coordinates too.
	cross float64
	// rows keeps the vectors themselves, unless the metric is to be diagonal.
	rows  [2][]float64
	shape Shape
}

// Shape is the form of a metric.
type Shape uint8

// The shapes. LowRank is diagonal but for a few directions that stand out. Sparse is the Hessian.
const (
	Diagonal Shape = iota
	LowRank
	Dense
	Sparse
)

// ShapeFor returns Dense where there are few latents, or where the gradient costs more
// than the matrix products would. Otherwise it is LowRank, if a window fits in memory.
func ShapeFor(dim, work int) Shape {
	const few, mostDense, mostLowRank = 20, 100, 20_000
	switch {
	case dim <= few || dim <= mostDense && 2*dim*dim <= work:
		return Dense
	case dim <= mostLowRank:
		return LowRank
	}
	return Diagonal
}

func newWindow(dim int, shape Shape) *window {
	w := &window{shape: shape}
	for k := range 2 {
		w.mean[k], w.squares[k] = make([]float64, dim), make([]float64, dim)
	}
	return w
}

func (w *window) add(u, gradient []float64) {
	w.count++
	share := 1 / float64(w.count)
	for i, x := range u {
		w.cross += (1 - share) * (x - w.mean[0][i]) * (gradient[i] - w.mean[1][i])
	}
	for k, v := range [2][]float64{u, gradient} {
		mean, squares := w.mean[k], w.squares[k]
		for i, x := range v {
			delta := x - mean[i]
			mean[i] += delta * share
			squares[i] += delta * (x - mean[i])
		}
		if w.shape == Dense || w.shape != Diagonal && w.count <= mostRows {
			w.rows[k] = append(w.rows[k], v...)
		}
	}
}

// metric returns the estimate, and false if the chain has not moved.
func (w *window) metric() (Metric, bool) {
	dim := len(w.mean[0])
	m := unitMetric(dim)
	for i := range m.scales {
		variance := math.Sqrt(w.squares[0][i] / w.squares[1][i])
		if w.squares[1][i] == 0 {
			// The density is flat or linear along this coordinate.
			variance = w.squares[0][i] / float64(w.count)
		}
		m.scales[i] = math.Sqrt(variance)
		if !(m.scales[i] > 1e-100 && m.scales[i] < 1e100) {
			return m, false
		}
	}
	if w.shape == LowRank {
		return w.lowRank(m), true
	}
	if w.shape != Dense || w.count < 2*dim+4 {
		return m, true
	}
	if factor, values := denseFactor(w.rows, m.scales); factor != nil && w.worthDense(values) {
		return NewMetric(factor, true), true
	}
	return m, true
}

// worthDense compares how far the whitened gradients are from those of a
// standard normal, in mean square, under the two metrics. Where a dense one
// removes little, and less than it leaves, what it has learnt is mostly noise,
// which causes divergences. values are the eigenvalues of CG.
func (w *window) worthDense(values []float64) bool {
	var dense, diagonal float64
	for i, value := range values {
		dense += math.Sqrt(value)
		diagonal += math.Sqrt(w.squares[0][i]*w.squares[1][i]) / float64(w.count-1)
	}
	misfit := dense + w.cross/float64(w.count-1)
	return diagonal-dense > min(misfit, 1)
}

// denseFactor solves SGS = C in coordinates divided by scales. With G = RᵀR and
// RCRᵀ = VΛVᵀ, a square root of S is R⁻¹VΛ^¼. It returns that and Λ, or nil. It
// overwrites the rows of draws and of gradients.
func denseFactor(rows [2][]float64, scales []float64) (_ *mat.Dense, values []float64) {
	dim := len(scales)
	var covariances [2]mat.SymDense
	for k, rescale := range [2]func(dst, a, b []float64){vec.Div, vec.Mul} {
		for row := range slices.Chunk(rows[k], dim) {
			rescale(row, row, scales)
		}
		c := &covariances[k]
		stat.CovarianceMatrix(c, mat.NewDense(len(rows[k])/dim, dim, rows[k]), nil)
		// A direction that the window never explored keeps the diagonal's scale.
		for i := range dim {
			c.SetSym(i, i, c.At(i, i)*(1+1e-9)+1e-12)
		}
	}
	var (
		cholesky               mat.Cholesky
		r, inverse             mat.TriDense
		inner, vectors, factor mat.Dense
		eigen                  mat.EigenSym
	)
	if !cholesky.Factorize(&covariances[1]) {
		return nil, nil
	}
	cholesky.UTo(&r)
	inner.Product(&r, &covariances[0], r.T())
	product := inner.RawMatrix().Data
	if !vec.AllFinite(product) || !eigen.Factorize(mat.NewSymDense(dim, product), true) || inverse.InverseTri(&r) != nil {
		return nil, nil
	}
	eigen.VectorsTo(&vectors)
	factor.Mul(&inverse, &vectors)
	values = eigen.Values(nil)
	if !(values[0] > 0) {
		return nil, nil
	}
	factor.Apply(func(i, j int, x float64) float64 { return scales[i] * x * math.Sqrt(math.Sqrt(values[j])) }, &factor)
	return &factor, values
}
