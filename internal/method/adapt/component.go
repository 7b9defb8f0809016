package adapt

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/lapack/lapack64"

	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/vec"
)

// Component is a multivariate Student t.
type Component struct {
	Centre []float64
	// Factor is a square root of the scale matrix, and Inverse is its inverse.
	// Both are triangular, and stored by rows.
	Factor, Inverse []float64
	LogDet          float64 // of Factor
	lower           bool
	// support is the number of effective draws that its shape is worth.
	support float64
	// An anchor is the Laplace approximation at a mode. No refit moves or drops it, and it always
	// has some of the draws. copied says that a component that can move has been made from it.
	anchor, copied bool
}

// Degrees returns the degrees of freedom of a component. They grow with the
// dimension so that the heavy tails cost a Gaussian target about the same share
// of its ESS in any.
func Degrees(dim int) float64 { return float64(6 + dim) }

// cholesky factorises a symmetric matrix as UᵀU in place.
func cholesky(symmetric []float64, dim int) bool {
	if !vec.AllFinite(symmetric) {
		return false
	}
	_, ok := lapack64.Potrf(blas64.Symmetric{Uplo: blas.Upper, N: dim, Stride: dim, Data: symmetric})
	for i := range dim {
		clear(symmetric[i*dim:][:i])
	}
	return ok
}

// FromRoot returns the component whose scale matrix is the inverse of UᵀU, for
// the upper triangular root U, which it keeps.
func FromRoot(centre, root []float64) (Component, bool) {
	dim := len(centre)
	c := Component{Centre: slices.Clone(centre), Factor: slices.Clone(root), Inverse: root}
	for i := range dim {
		c.LogDet -= math.Log(root[i*dim+i])
	}
	ok := lapack64.Trtri(blas64.Triangular{Uplo: blas.Upper, Diag: blas.NonUnit, N: dim, Stride: dim, Data: c.Factor})
	return c, ok && vec.AllFinite(c.Factor) && vec.AllFinite(root) && vec.AllFinite(centre)
}

// FromPrecision returns the component whose scale matrix is the inverse of
// precision, which it overwrites.
func FromPrecision(centre, precision []float64) (Component, bool) {
	if !cholesky(precision, len(centre)) {
		return Component{}, false
	}
	return FromRoot(centre, precision)
}

// FromScale returns the component with that scale matrix, which it overwrites.
// Its factor is lower triangular.
func FromScale(centre, scale []float64) (Component, bool) {
	c, ok := FromPrecision(centre, scale)
	if !ok {
		return c, false
	}
	dim := len(centre)
	c.Factor, c.Inverse, c.LogDet, c.lower = c.Inverse, c.Factor, -c.LogDet, true
	for i := range dim {
		for j := range i {
			c.Factor[i*dim+j], c.Factor[j*dim+i] = c.Factor[j*dim+i], 0
			c.Inverse[i*dim+j], c.Inverse[j*dim+i] = c.Inverse[j*dim+i], 0
		}
	}
	return c, true
}

// scale returns the scale matrix, by rows.
func (c *Component) scale() []float64 {
	dim := len(c.Centre)
	scale := make([]float64, dim*dim)
	for i := range dim {
		vec.MatVec(scale[i*dim:][:dim], c.Factor, c.Factor[i*dim:][:dim])
	}
	return scale
}

// sds returns the roots of the scale matrix's diagonal.
func (c *Component) sds() (sds []float64) {
	for row := range slices.Chunk(c.Factor, len(c.Centre)) {
		sds = append(sds, math.Sqrt(vec.Dot(row, row)))
	}
	return sds
}

// At returns a new component of the same shape at another centre.
func (c *Component) At(centre []float64) Component {
	return Component{Centre: slices.Clone(centre), Factor: c.Factor, Inverse: c.Inverse, LogDet: c.LogDet, lower: c.lower}
}

// Axes returns some directions that whiten the component: each is one unit of its scale long.
func (c *Component) Axes() [][]float64 {
	dim := len(c.Centre)
	axes := make([][]float64, dim)
	for k := range axes {
		for i := range dim {
			axes[k] = append(axes[k], c.Factor[i*dim+k])
		}
	}
	return axes
}

// Marginal returns the component over some of the coordinates, in the given order.
func (c *Component) Marginal(coordinates []int) (Component, bool) {
	var centre, scale []float64
	whole := c.scale()
	for _, i := range coordinates {
		centre = append(centre, c.Centre[i])
		for _, j := range coordinates {
			scale = append(scale, whole[i*len(c.Centre)+j])
		}
	}
	return FromScale(centre, scale)
}

// Distance returns the squared Mahalanobis distance of u. work has twice u's length.
func (c *Component) Distance(u, work []float64) float64 {
	offset, white := work[:len(u)], work[len(u):2*len(u)]
	vec.Sub(offset, u, c.Centre)
	vec.MatVec(white, c.Inverse, offset)
	return vec.Dot(white, white)
}

// LogDensity returns the log density at u. work has twice u's length.
func (c *Component) LogDensity(u, work []float64) float64 {
	nu := Degrees(len(u))
	return LogNormaliser(len(u)) - c.LogDet - (nu+float64(len(u)))/2*math.Log(1+c.Distance(u, work)/nu)
}

// LogNormaliser returns the log density at its centre of a component of unit scale.
func LogNormaliser(dim int) float64 {
	nu := Degrees(dim)
	above, _ := math.Lgamma((nu + float64(dim)) / 2)
	below, _ := math.Lgamma(nu / 2)
	return above - below - float64(dim)/2*math.Log(nu*math.Pi)
}

// Draw stores a draw in u. work has u's length at least.
func (c *Component) Draw(u, work []float64, r *rand.Rand) {
	half := Degrees(len(u)) / 2
	stretch := 1 / math.Sqrt(dist.Fixed(dist.Gamma, half, half, 0).Sample(r))
	white := work[:len(u)]
	for i := range white {
		white[i] = stretch * r.NormFloat64()
	}
	vec.MatVec(u, c.Factor, white)
	vec.Add(u, u, c.Centre)
}

// span returns the columns in which row i of either triangle is not zero.
func (c *Component) span(i int) (from, to int) {
	if c.lower {
		return 0, i + 1
	}
	return i, len(c.Centre)
}

// whiten sets dst to one whitened coordinate of the points that start at row at.
func (c *Component) whiten(dst []float64, i int, points [][]float64, at int) {
	from, to := c.span(i)
	row, bias := c.Inverse[i*len(c.Centre):][from:to], 0.0
	for j, x := range row {
		bias -= x * c.Centre[from+j]
	}
	vec.Linear(dst, bias, row, points[from:to], at)
}

// colour sets n points from row at on, given whitened ones from row whiteAt on.
func (c *Component) colour(points [][]float64, at int, white [][]float64, whiteAt, n int) {
	for i, column := range points {
		from, to := c.span(i)
		vec.Linear(column[at:at+n], c.Centre[i], c.Factor[i*len(points):][from:to], white[from:to], whiteAt)
	}
}

// logDensities sets dst to offset plus the log density of the points that start at
// row at, less LogNormaliser. work is as long as dst.
func (c *Component) logDensities(dst []float64, offset float64, points [][]float64, at int, work []float64) {
	dim, nu := len(points), Degrees(len(points))
	vec.Fill(dst, nu)
	for i := range dim {
		c.whiten(work, i, points, at)
		vec.MulAdd(dst, work, work, dst)
	}
	power := (nu + float64(dim)) / 2
	vec.Log(dst, dst)
	vec.MulAdd(dst, dst, []float64{-power}, []float64{offset - c.LogDet + power*math.Log(nu)})
}
