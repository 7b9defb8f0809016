package adapt

import (
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// spread holds the mean and the inverse variance of each coordinate of a sample.
type spread struct{ means, precisions []float64 }

func spreadOf(s *Sample) (sp spread) {
	n := s.Len()
	columns := engine.UnclearedColumns(2, n)
	weights, squares := columns[0], columns[1]
	vec.ExpShift(weights, s.LogWeights, s.LogTotal())
	for _, u := range s.Coordinates {
		mean := vec.SumProduct(n, weights, u)
		vec.Sub(squares, u, []float64{mean})
		vec.Mul(squares, squares, squares)
		sp.means, sp.precisions = append(sp.means, mean), append(sp.precisions, 1/max(vec.SumProduct(n, weights, squares), 1e-300))
	}
	return sp
}

// logInfluences returns the log of each point's influence.
func (sp spread) logInfluences(points [][]float64) []float64 {
	columns := engine.UnclearedColumns(2, len(points[0]))
	greatest, squares := columns[0], columns[1]
	vec.Fill(greatest, 1)
	for k, u := range points {
		vec.Sub(squares, u, sp.means[k:k+1])
		vec.Mul(squares, squares, squares)
		vec.Mul(squares, squares, []float64{sp.precisions[k] / usualSquare})
		vec.Max(greatest, greatest, squares)
	}
	vec.Log(greatest, greatest)
	return greatest
}
