package adapt

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// Curvatures are in units of the parent's.
const (
	// leastCurvature keeps a child from being much longer than its parent in any direction.
	leastCurvature = 0.4
	// A direction of more than stiffCurvature runs across a ridge.
	stiffCurvature = 2
)

// child returns a component for the neighbourhood of u, which c covers too thinly. It takes its
// shape from the curvature of the log density there, so that children follow a bent ridge or a
// funnel, and it moves across the ridge to the crest. Failing that it has c's shape.
func (c *Component) child(density *engine.Density, u []float64) Component {
	plain := c.At(u)
	if density == nil {
		return plain
	}
	dim := len(u)
	factor := mat.NewDense(dim, dim, c.Factor)
	// Row 0 of gradients is at u, and the others a small step along each of c's axes.
	const step = 1e-4
	gradients, point := mat.NewDense(dim+1, dim, nil), make([]float64, dim)
	for k := range dim + 1 {
		copy(point, u)
		for i := 0; i < dim && k > 0; i++ {
			point[i] += step * factor.At(i, k-1)
		}
		if math.IsInf(density.Gradient(point, gradients.RawRowView(k)), -1) || !vec.AllFinite(gradients.RawRowView(k)) {
			return plain
		}
	}
	var white, axes mat.Dense
	white.Mul(gradients, factor)
	curvature := mat.NewSymDense(dim, nil)
	for i := range dim {
		for j := range i + 1 {
			curvature.SetSym(j, i, (white.At(0, j)-white.At(1+i, j)+white.At(0, i)-white.At(1+j, i))/(2*step))
		}
	}
	var eigen mat.EigenSym
	if !vec.AllFinite(curvature.RawSymmetric().Data) || !eigen.Factorize(curvature, true) {
		return plain
	}
	var vectors, scale mat.Dense
	eigen.VectorsTo(&vectors)
	axes.Mul(factor, &vectors)
	copy(point, u)
	for k, value := range eigen.Values(nil) {
		shift := 0.0
		if value > stiffCurvature {
			shift = mat.Dot(white.RowView(0), vectors.ColView(k)) / value
		}
		for i := range dim {
			point[i] += shift * axes.At(i, k)
			axes.Set(i, k, axes.At(i, k)/math.Sqrt(max(math.Abs(value), leastCurvature)))
		}
	}
	scale.Mul(&axes, axes.T())
	if child, ok := FromScale(point, scale.RawMatrix().Data); ok {
		return child
	}
	return plain
}

// mostBirths is the most children that are made at once.
const mostBirths = 3

// childrenAt returns children of a mixture's components at the heaviest of some points that are
// apart from each other and from the components to avoid, and above a log weight.
func (a *Sampler) childrenAt(parents *Mixture, p *engine.Points, logWeights []float64, least float64, avoid ...Component) (children []Component) {
	dim := len(p.Coordinates)
	u, work := make([]float64, dim), make([]float64, 2*dim)
	for _, i := range heaviest(logWeights, 8*mostBirths) {
		if len(children) == mostBirths || !(logWeights[i] >= least) {
			break
		}
		engine.Row(u, p.Coordinates, i)
		near := func(c Component) bool { return c.Distance(u, work) < float64(dim)+2 }
		if slices.ContainsFunc(children, near) || slices.ContainsFunc(avoid, near) {
			continue
		}
		if a.density == nil && !a.Marginal {
			a.density, _ = engine.NewDensity(parents.graph) // the graph has been drawn from, so it has one
		}
		children = append(children, parents.likeliest(u, work).child(a.density, u))
	}
	return children
}

// likeliest returns the component that is most likely to draw u.
func (m *Mixture) likeliest(u, work []float64) *Component {
	best, highest := 0, math.Inf(-1)
	for k := range m.components {
		if height := math.Log(m.shares[k]) + m.components[k].LogDensity(u, work); height > highest {
			best, highest = k, height
		}
	}
	return &m.components[best]
}
