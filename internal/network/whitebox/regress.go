package whitebox

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/metappl/metappl/internal/graph/ir"
)

// regress returns the mean of a deterministic command, its slopes in its operands
// and the variance that they leave, taking the operands as independent. values is
// room for Node.Eval.
func regress(n *ir.Node, means, sds [4]float64, values []float64) (mean float64, slopes [4]float64, rest float64) {
	var results [len(normalPoints[0])]float64
	sum, count := 0.0, 0.0
	for j := range results {
		for k, arg := range n.Args {
			values[arg] = means[k] + sds[k]*normalPoints[k][j]
		}
		results[j] = n.Eval(values)
		if math.Abs(results[j]) < 1e100 {
			sum, count = sum+results[j], count+1
		}
	}
	// A point outside a procedure's domain counts as its mean.
	mean = sum / max(count, 1)
	for j, y := range results {
		results[j] = 0
		if math.Abs(y) < 1e100 {
			results[j] = y - mean
		}
	}
	for k := range n.Args {
		if sds[k] > 0 {
			effect := floats.Dot(results[:], normalPoints[k][:]) / float64(len(results))
			floats.AddScaled(results[:], -effect, normalPoints[k][:])
			slopes[k] = effect / sds[k]
		}
	}
	return mean, slopes, floats.Dot(results[:], results[:]) / float64(len(results))
}

// normalPoints holds 16 points that stand for four independent standard normals. Their
// means and covariances are exact, and so is the regression of a linear command.
var normalPoints = func() (columns [4][16]float64) {
	for k := range columns {
		column := columns[k][:]
		for j := range column {
			// Powers of 3 modulo 17 shuffle the quantiles differently in each column.
			rank := (j + 1) * [...]int{1, 3, 10, 13}[k] % 17
			column[j] = distuv.UnitNormal.Quantile((float64(rank) - 0.5) / 16)
		}
		for _, earlier := range columns[:k] {
			floats.AddScaled(column, -floats.Dot(column, earlier[:])/16, earlier[:])
		}
		floats.Scale(4/floats.Norm(column, 2), column)
	}
	return columns
}()
