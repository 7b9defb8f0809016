package layers

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/vec"
)

// Outputs returns the number of a component's outputs. They are its log weight, its centre, the logs
// of a diagonal D, and by rows the upper part of a triangle U whose diagonal is 1. DU whitens it.
func Outputs(dim int) int { return 1 + 2*dim + dim*(dim-1)/2 }

// sharpest bounds the log of D, so that an untrained or misled network stays finite.
const sharpest = 12

// Head reads a network's outputs as a mixture of Student t distributions. It is the working memory
// of one goroutine.
type Head struct {
	dim, components        int
	degrees, logNormaliser float64
	// diagonal has dim elements for each component.
	diagonal, offset, logWeights []float64
	// columns is the memory of Losses.
	columns []float64
}

// NewHead returns a head whose components have those degrees of freedom.
func NewHead(dim, components int, degrees float64) *Head {
	above, _ := math.Lgamma((degrees + float64(dim)) / 2)
	below, _ := math.Lgamma(degrees / 2)
	return &Head{
		dim: dim, components: components, degrees: degrees, logNormaliser: above - below - float64(dim)/2*math.Log(degrees*math.Pi),
		diagonal: make([]float64, dim*components), offset: make([]float64, dim), logWeights: make([]float64, components),
	}
}

// decode sets the diagonals and the log weights, which it does not normalise.
func (h *Head) decode(out []float32) {
	for k := range h.components {
		own := out[k*Outputs(h.dim):]
		h.logWeights[k] = float64(own[0])
		for i, x := range own[1+h.dim:][:h.dim] {
			h.diagonal[k*h.dim+i] = min(max(float64(x), -sharpest), sharpest)
		}
	}
	vec.Exp(h.diagonal, h.diagonal)
}

// softmax turns logs into shares.
func softmax(logs []float64) {
	sum, _ := vec.ExpShift(logs, logs, vec.MaxOf(logs))
	for k := range logs {
		logs[k] /= sum
	}
}

// Mixture returns the components that have any weight, over the coordinates centre + scale * z. Their
// methods assume the degrees of freedom of package adapt.
func (h *Head) Mixture(out []float32, centre, scale []float64) (components []adapt.Component, masses []float64) {
	const leastMass = 1e-5
	dim := h.dim
	h.decode(out)
	softmax(h.logWeights)
	mean := make([]float64, dim)
	for k, mass := range h.logWeights {
		if !(mass > leastMass) {
			continue
		}
		own, root := out[k*Outputs(dim):], make([]float64, dim*dim)
		upper := own[1+2*dim:]
		for i := range dim {
			d := h.diagonal[k*dim+i]
			mean[i], root[i*dim+i] = centre[i]+scale[i]*float64(own[1+i]), d/scale[i]
			for j := i + 1; j < dim; j++ {
				root[i*dim+j], upper = d*float64(upper[0])/scale[j], upper[1:]
			}
		}
		if c, ok := adapt.FromRoot(mean, root); ok {
			components, masses = append(components, c), append(masses, mass)
		}
	}
	return components, masses
}

// Draw fills points, a row at a time, with draws from the mixture.
func (h *Head) Draw(points, out []float32, r *rand.Rand) {
	dim := h.dim
	h.decode(out)
	softmax(h.logWeights)
	precision, offset := dist.Fixed(dist.Gamma, h.degrees/2, h.degrees/2, 0), h.offset[:dim]
	for point := range slices.Chunk(points, dim) {
		k := 0
		for u := r.Float64(); k < h.components-1 && u >= h.logWeights[k]; k++ {
			u -= h.logWeights[k]
		}
		own, stretch := out[k*Outputs(dim):][:Outputs(dim)], 1/math.Sqrt(precision.Sample(r))
		// Back substitution, which meets the rows of U from the last.
		for i, end := dim-1, len(own); i >= 0; i-- {
			x := stretch * r.NormFloat64() / h.diagonal[k*dim+i]
			end -= dim - i - 1
			for j, later := range offset[i+1:] {
				x -= float64(own[end+j]) * later
			}
			offset[i], point[i] = x, own[1+i]+float32(x)
		}
	}
}

// Sharpen adds to the logs of D in some outputs, or in the biases that make them, which narrows every component.
func Sharpen(out []float32, dim int, by float32) {
	for own := range slices.Chunk(out, Outputs(dim)) {
		vec.Affine32(own[1+dim:][:dim], own[1+dim:][:dim], 1, by)
	}
}
