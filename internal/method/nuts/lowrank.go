package nuts

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/internal/running/vec"
)

const (
	// mostRows is the number of a window's points that a low-rank metric reads.
	mostRows = 128
	// mostDirections caps the wide directions, and the narrow ones. Each costs two passes
	// over the coordinates in every step.
	mostDirections = 8
	// standsOut is the multiple of the greatest variance that noise would show, at which
	// a direction is worth that cost.
	standsOut = 2
)

// lowRank improves a diagonal metric in the directions where the draws vary most, which
// are wide, and those where the gradients do, which are narrow. A sum that the data pin
// down is narrow, and an intercept that trades off against many effects is wide.
func (w *window) lowRank(diagonal Metric) Metric {
	dim := len(diagonal.scales)
	count := len(w.rows[0]) / dim
	var directions [2][][]float64
	var residual [2][]float64
	for k := range 2 {
		directions[k], residual[k] = principal(standardised(w.rows[k], diagonal.scales, k), dim)
	}
	if rank := len(directions[0]) + len(directions[1]); rank == 0 || count < 2*rank+4 {
		return diagonal
	}
	// The scales were distorted by those directions, and are taken again without them.
	m, change := unitMetric(dim), make([]float64, dim)
	for i := range dim {
		change[i] = math.Pow(residual[0][i]/residual[1][i], 0.25)
		m.scales[i] = diagonal.scales[i] * change[i]
		if !(change[i] > 1e-8 && change[i] < 1e8) {
			return diagonal
		}
	}
	for _, narrow := range directions[1] {
		vec.Mul(narrow, narrow, change)
		m.directions = extendBasis(m.directions, narrow)
	}
	for _, wide := range directions[0] {
		vec.Div(wide, wide, change)
		m.directions = extendBasis(m.directions, wide)
	}
	var projected [2][]float64
	for k := range 2 {
		for row := range slices.Chunk(standardised(w.rows[k], m.scales, k), dim) {
			for _, direction := range m.directions {
				projected[k] = append(projected[k], vec.Dot(row, direction))
			}
		}
	}
	factor, _ := denseFactor(projected, unitMetric(len(m.directions)).scales)
	if factor == nil {
		return diagonal
	}
	for j, own := range m.directions {
		image := make([]float64, dim)
		for i, direction := range m.directions {
			floats.AddScaled(image, factor.At(i, j), direction)
		}
		floats.Sub(image, own)
		m.images = append(m.images, image)
	}
	return m
}

// standardised returns centred rows of draws (kind 0) or gradients (kind 1), in the
// coordinates that are divided by scales.
func standardised(rows, scales []float64, kind int) []float64 {
	dim := len(scales)
	out, mean := slices.Clone(rows), make([]float64, dim)
	for row := range slices.Chunk(rows, dim) {
		floats.AddScaled(mean, float64(dim)/float64(len(rows)), row)
	}
	for row := range slices.Chunk(out, dim) {
		vec.Sub(row, row, mean)
		if kind == 0 {
			vec.Div(row, row, scales)
		} else {
			vec.Mul(row, row, scales)
		}
	}
	return out
}

// principal takes out of centred rows the principal components that stand out, which it
// finds by power iteration. It returns them, and each coordinate's remaining sum of squares.
func principal(rows []float64, dim int) (directions [][]float64, residual []float64) {
	const iterations = 8
	count := len(rows) / dim
	// Marchenko and Pastur's edge, as a multiple of the mean variance.
	edge := math.Pow(1+math.Sqrt(float64(dim)/float64(count)), 2)
	scores := make([]float64, count)
	for len(directions) < min(mostDirections, count/5) {
		direction := slices.Clone(rows[len(directions)*dim:][:dim])
		for range iterations {
			vec.MatVec(scores, rows, direction)
			clear(direction)
			for i, score := range scores {
				floats.AddScaled(direction, score, rows[i*dim:][:dim])
			}
			floats.Scale(1/floats.Norm(direction, 2), direction)
		}
		vec.MatVec(scores, rows, direction)
		along := vec.Dot(scores, scores)
		if !(along > standsOut*edge*(vec.Dot(rows, rows)-along)/float64(dim)) {
			break
		}
		for i, score := range scores {
			floats.AddScaled(rows[i*dim:][:dim], -score, direction)
		}
		directions = append(directions, direction)
	}
	residual = make([]float64, dim)
	for row := range slices.Chunk(rows, dim) {
		vec.MulAdd(residual, row, row, residual)
	}
	return directions, residual
}

// extendBasis adds to an orthonormal basis what it lacks of v, if that is much.
func extendBasis(basis [][]float64, v []float64) [][]float64 {
	const leastNew = 0.01
	floats.Scale(1/floats.Norm(v, 2), v)
	for _, b := range basis {
		floats.AddScaled(v, -vec.Dot(v, b), b)
	}
	length := floats.Norm(v, 2)
	if !(length > leastNew) {
		return basis
	}
	floats.Scale(1/length, v)
	return append(basis, v)
}
