// Package fit finds the modes of a program's posterior in unconstrained space,
// and fits a heavy-tailed mixture to it for importance sampling.
package fit

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/lapack/lapack64"
	"gonum.org/v1/gonum/mat"

	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/vec"
)

// component is a multivariate Student t.
type component struct {
	centre []float64
	// factor is a square root of the scale matrix, and inverse is its inverse.
	// Both are stored by rows.
	factor, inverse []float64
	logDet          float64 // of factor
}

// degrees returns the degrees of freedom of a component. They grow with the
// dimension so that the heavy tails cost a Gaussian target about the same share
// of its ESS in any.
func degrees(dim int) float64 { return float64(6 + dim) }

// triangles factorises a symmetric matrix as UᵀU in place, and returns the
// inverse of U and the log of U's determinant.
func triangles(symmetric []float64, dim int) (inverse []float64, logDet float64, ok bool) {
	if !vec.AllFinite(symmetric) {
		return nil, 0, false
	}
	u, ok := lapack64.Potrf(blas64.Symmetric{Uplo: blas.Upper, N: dim, Stride: dim, Data: symmetric})
	if !ok {
		return nil, 0, false
	}
	for i := range dim {
		clear(symmetric[i*dim:][:i])
		logDet += math.Log(symmetric[i*dim+i])
	}
	u.Data = slices.Clone(symmetric)
	return u.Data, logDet, lapack64.Trtri(u) && vec.AllFinite(u.Data)
}

// fromPrecision returns the component whose scale matrix is the inverse of
// precision, which it overwrites.
func fromPrecision(centre, precision []float64) (component, bool) {
	factor, logDet, ok := triangles(precision, len(centre))
	return component{centre: slices.Clone(centre), factor: factor, inverse: precision, logDet: -logDet}, ok
}

// fromScale returns the component with that scale matrix, which it overwrites.
// Its factor is lower triangular.
func fromScale(centre, scale []float64) (component, bool) {
	dim := len(centre)
	inverse, logDet, ok := triangles(scale, dim)
	if !ok {
		return component{}, false
	}
	transposed := func(m []float64) []float64 { return mat.DenseCopyOf(mat.NewDense(dim, dim, m).T()).RawMatrix().Data }
	return component{centre: slices.Clone(centre), factor: transposed(scale), inverse: transposed(inverse), logDet: logDet}, true
}

// scale returns the scale matrix.
func (c *component) scale() *mat.Dense {
	factor := mat.NewDense(len(c.centre), len(c.centre), c.factor)
	var scale mat.Dense
	scale.Mul(factor, factor.T())
	return &scale
}

// distance returns the squared Mahalanobis distance of u. work has twice u's
// length, and its second half is left holding the whitened coordinates.
func (c *component) distance(u, work []float64) float64 {
	offset, white := work[:len(u)], work[len(u):2*len(u)]
	vec.Sub(offset, u, c.centre)
	vec.MatVec(white, c.inverse, offset)
	return vec.Dot(white, white)
}

// logKernel returns the log density at u, less logNormaliser.
func (c *component) logKernel(u, work []float64) float64 {
	nu := degrees(len(u))
	return -c.logDet - (nu+float64(len(u)))/2*math.Log(1+c.distance(u, work)/nu)
}

func logNormaliser(dim int) float64 {
	nu := degrees(dim)
	above, _ := math.Lgamma((nu + float64(dim)) / 2)
	below, _ := math.Lgamma(nu / 2)
	return above - below - float64(dim)/2*math.Log(nu*math.Pi)
}

// draw stores a draw in u. work has u's length at least.
func (c *component) draw(u, work []float64, r *rand.Rand) {
	half := degrees(len(u)) / 2
	stretch := 1 / math.Sqrt(dist.Fixed(dist.Gamma, half, half, 0).Sample(r))
	white := work[:len(u)]
	for i := range white {
		white[i] = stretch * r.NormFloat64()
	}
	vec.MatVec(u, c.factor, white)
	vec.Add(u, u, c.centre)
}
