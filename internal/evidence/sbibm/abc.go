package sbibm

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/method/simulator"
)

// Rejection returns so many draws, as a column for each slot of the prior, by approximate Bayesian computation.
// It keeps the runs whose outputs are nearest to x, moves their normal scores along a linear regression to x
// (Beaumont, Zhang and Balding, "Approximate Bayesian Computation in Population Genetics"), and smooths them by
// the normal kernel that predicts them best.
func Rejection(prior *simulator.Prior, runs []simulator.Run, x []float64, draws int, r *rand.Rand) ([][]float64, error) {
	// The benchmark keeps 100, and a regression needs more for each output.
	kept, dim := min(100+20*len(x), len(runs)), len(prior.Names)
	offsets := offsetsFrom(runs, x)
	order, distances := make([]int, len(runs)), make([]float64, len(runs))
	for i := range order {
		order[i], distances[i] = i, floats.Norm(offsets.RawRowView(i), 2)
	}
	slices.SortFunc(order, func(i, j int) int { return cmp.Compare(distances[i], distances[j]) })
	// The last rows of the design are a slight ridge, for outputs that do not vary among the kept runs.
	const ridge = 1e-3
	design, scores := mat.NewDense(kept+len(x), 1+len(x), nil), mat.NewDense(kept+len(x), dim, nil)
	for i, run := range order[:kept] {
		design.SetRow(i, append([]float64{1}, offsets.RawRowView(run)...))
		scores.SetRow(i, runs[run].Scores)
	}
	for j := range x {
		design.Set(kept+j, 1+j, ridge)
	}
	var slopes, points mat.Dense
	if err := slopes.Solve(design, scores); err != nil {
		return nil, errors.WithStack(err)
	}
	points.Mul(design.Slice(0, kept, 0, 1+len(x)), &slopes)
	points.Sub(scores.Slice(0, kept, 0, dim), &points)

	var covariance mat.SymDense
	var factor mat.Cholesky
	stat.CovarianceMatrix(&covariance, &points, nil)
	if !factor.Factorize(&covariance) {
		return nil, errors.New("the kept runs have no spread")
	}
	var root, inverse mat.TriDense
	factor.UTo(&root)
	if err := inverse.InverseTri(&root); err != nil {
		return nil, errors.WithStack(err)
	}
	var white mat.Dense
	white.Mul(&points, &inverse)
	width := bandwidth(&white)
	columns, latents, work := make([][]float64, dim), make([]float64, dim), prior.NewWork()
	point, z := mat.NewVecDense(dim, nil), mat.NewVecDense(dim, nil)
	for range draws {
		for k, centre := range white.RawRowView(r.IntN(kept)) {
			point.SetVec(k, math.Sqrt(1-width*width)*centre+width*r.NormFloat64())
		}
		z.MulVec(root.T(), point)
		z.AddVec(z, slopes.RowView(0))
		prior.Latents(latents, z.RawVector().Data, work)
		for slot, value := range latents {
			columns[slot] = append(columns[slot], value)
		}
	}
	return columns, nil
}

// offsetsFrom returns each run's outputs less x, in sds. Outputs that are always positive are taken as logarithms.
func offsetsFrom(runs []simulator.Run, x []float64) *mat.Dense {
	offsets, column := mat.NewDense(len(runs), len(x), nil), make([]float64, len(runs))
	for j, observed := range x {
		for i := range runs {
			column[i] = runs[i].Outputs[0][j]
		}
		if slices.Min(column) > 0 && observed > 0 {
			observed = math.Log(observed)
			for i := range column {
				column[i] = math.Log(column[i])
			}
		}
		floats.AddConst(-observed, column)
		floats.Scale(1/cmp.Or(stat.StdDev(column, nil), 1), column)
		offsets.SetCol(j, column)
	}
	return offsets
}

// bandwidth returns the sd of the kernel that gives each white point the greatest density from the others. The
// kernels' centres are shrunk so that the variance stays 1.
func bandwidth(points *mat.Dense) (best float64) {
	count, dim := points.Dims()
	logs, shrunk, greatest := make([]float64, count), make([]float64, dim), math.Inf(-1)
	for width := 1.0; width > 0.01; width *= 0.8 {
		total := -float64(count*dim) * math.Log(width)
		for i := range count {
			for j := range count {
				floats.AddScaledTo(shrunk, points.RawRowView(i), -math.Sqrt(1-width*width), points.RawRowView(j))
				logs[j] = -floats.Dot(shrunk, shrunk) / (2 * width * width)
			}
			logs[i] = math.Inf(-1)
			total += floats.LogSumExp(logs)
		}
		if total > greatest {
			best, greatest = width, total
		}
	}
	return best
}
