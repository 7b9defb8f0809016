package adapt

import (
	"slices"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/engine"
)

// Layered returns the lower layer of Martino, Elvira, Luengo and Corander's
// "Layered Adaptive Importance Sampling": an even mixture of components centred
// on states of Markov chains. latents has a column per slot, with the chains end
// to end. Each component has its own chain's covariance, so chains that sit in
// different modes each cover theirs.
func Layered(g *ir.Graph, latents [][]float64, chains, perChain int) (*Mixture, error) {
	density, err := engine.NewDensity(g)
	if err != nil {
		return nil, err
	}
	dim, length := g.Latents, len(latents[0])/chains
	perChain = min(perChain, length)
	var components []Component
	x := make([]float64, dim)
	for chain := range chains {
		points := mat.NewDense(length, dim, nil)
		for i := range length {
			for slot := range x {
				x[slot] = latents[slot][chain*length+i]
			}
			density.Unconstrain(points.RawRowView(i), x)
		}
		var covariance mat.SymDense
		stat.CovarianceMatrix(&covariance, points, nil)
		shape, ok := FromScale(x, mat.DenseCopyOf(&covariance).RawMatrix().Data)
		if !ok {
			continue
		}
		for k := range perChain {
			shape.Centre = slices.Clone(points.RawRowView(k * length / perChain))
			components = append(components, shape)
		}
	}
	if components == nil {
		return nil, errors.New("the chains have not moved in every direction, so they cannot place a proposal: run them longer")
	}
	return New(g, components, slices.Repeat([]float64{1}, len(components))), nil
}
