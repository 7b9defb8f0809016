package nuts

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/running/vec"
)

// Metric is a square root L of the inverse mass matrix.
type Metric struct {
	origin []float64
	// scales is a diagonal L. It is nil if L is dense, and stored by rows in
	// factor and by columns in transposed.
	scales, factor, transposed []float64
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
	for i := range dim {
		row := mat.Row(nil, i, factor)
		m.scales[i] = math.Sqrt(vec.Dot(row, row))
	}
	return m
}

// colour sets u to origin + Lq.
func (m *Metric) colour(u, q []float64) {
	if m.scales != nil {
		vec.MulAdd(u, q, m.scales, m.origin)
		return
	}
	vec.MatVec(u, m.factor, q)
	vec.Add(u, u, m.origin)
}

// whitenGradient turns a gradient in u into the gradient in q.
func (m *Metric) whitenGradient(dst, gradient []float64) {
	if m.scales != nil {
		vec.Mul(dst, gradient, m.scales)
	} else {
		vec.MatVec(dst, m.transposed, gradient)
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
	// rows keeps the vectors themselves, if the metric is to be dense.
	rows  [2][]float64
	dense bool
}

func newWindow(dim int, dense bool) *window {
	w := &window{dense: dense}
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
		if w.dense {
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
		if m.scales[i] = math.Sqrt(variance); !(m.scales[i] > 1e-100 && m.scales[i] < 1e100) {
			return m, false
		}
	}
	if !w.dense || w.count < 2*dim+4 {
		return m, true
	}
	if factor := w.denseFactor(m.scales); factor != nil {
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
// RCRᵀ = VΛVᵀ, a square root of S is R⁻¹VΛ^¼. It returns nil if the diagonal
// is to serve.
func (w *window) denseFactor(scales []float64) *mat.Dense {
	dim := len(scales)
	var covariances [2]mat.SymDense
	for k, rescale := range [2]func(dst, a, b []float64){vec.Div, vec.Mul} {
		for row := range slices.Chunk(w.rows[k], dim) {
			rescale(row, row, scales)
		}
		c := &covariances[k]
		stat.CovarianceMatrix(c, mat.NewDense(w.count, dim, w.rows[k]), nil)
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
		return nil
	}
	cholesky.UTo(&r)
	inner.Product(&r, &covariances[0], r.T())
	if !vec.AllFinite(inner.RawMatrix().Data) || !eigen.Factorize(mat.NewSymDense(dim, inner.RawMatrix().Data), true) || inverse.InverseTri(&r) != nil {
		return nil
	}
	eigen.VectorsTo(&vectors)
	factor.Mul(&inverse, &vectors)
	values := eigen.Values(nil)
	if !(values[0] > 0) {
		return nil
	}
	if !w.worthDense(values) {
		return nil
	}
	factor.Apply(func(i, j int, x float64) float64 { return scales[i] * x * math.Sqrt(math.Sqrt(values[j])) }, &factor)
	return &factor
}
