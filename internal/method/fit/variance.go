package fit

import (
	"math"

	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// Spread holds the mean and variance of the inverse hyperbolic sine of each latent in some weighted draws. That has
// a variance however heavy the tails are, and a far part of little mass can hold most of it.
type Spread struct {
	means, variances []float64
	// Error is the greatest relative standard error of a variance, roughly.
	Error float64
}

// SpreadOf is given a column per slot.
func SpreadOf(latents [][]float64, logWeights []float64) Spread {
	columns := engine.UnclearedColumns(3, len(logWeights))
	weights, terms, work := columns[0], columns[1], columns[2]
	sum, _ := vec.ExpShift(weights, logWeights, vec.MaxOf(logWeights))
	vec.Mul(weights, weights, []float64{1 / sum})
	s := Spread{means: make([]float64, len(latents)), variances: make([]float64, len(latents))}
	for k, column := range latents {
		asinh(terms, column, work)
		s.means[k] = vec.Dot(weights, terms)
		vec.Sub(terms, terms, s.means[k:k+1])
		vec.Mul(terms, terms, terms)
		vec.Mul(terms, terms, weights)
		s.variances[k] = vec.Sum(terms)
		if s.variances[k] > 0 {
			vec.Mul(terms, terms, []float64{1 / s.variances[k]})
			s.Error = max(s.Error, math.Sqrt(vec.Dot(terms, terms)))
		}
	}
	return s
}

// Concentrated reports whether SpreadOf would give an Error above some limit. It is several times quicker, since it passes over
// each latent whose own variance is shared among many draws.
func Concentrated(latents [][]float64, logWeights []float64, limit float64) bool {
	columns := engine.UnclearedColumns(2, len(logWeights))
	weights, terms := columns[0], columns[1]
	sum, _ := vec.ExpShift(weights, logWeights, vec.MaxOf(logWeights))
	for k, column := range latents {
		vec.Sub(terms, column, []float64{vec.Dot(weights, column) / sum})
		vec.Mul(terms, terms, terms)
		vec.Mul(terms, terms, weights)
		diffuse := math.Sqrt(vec.Dot(terms, terms)) <= limit*vec.Sum(terms)
		if !diffuse && SpreadOf(latents[k:k+1], logWeights).Error > limit {
			return true
		}
	}
	return false
}

// Influences returns, for each of some further points, the greatest of its latents' squared distances from the mean,
// in variances. That times a point's mass is the share by which it would raise a variance.
func (s Spread) Influences(latents [][]float64) []float64 {
	columns := engine.Columns(3, len(latents[0]))
	greatest, terms, work := columns[0], columns[1], columns[2]
	for k, column := range latents {
		if s.variances[k] > 0 {
			asinh(terms, column, work)
			vec.Sub(terms, terms, s.means[k:k+1])
			vec.Mul(terms, terms, terms)
			vec.Div(terms, terms, s.variances[k:k+1])
			vec.Max(greatest, greatest, terms)
		}
	}
	return greatest
}

// asinh gives 0 for NaN, which only a draw of no weight has.
func asinh(dst, x, work []float64) {
	const largest = 1e150 // whose square is finite
	one, zero := []float64{1}, []float64{0}
	vec.Abs(dst, x)
	vec.Select(dst, dst, zero, dst, zero)
	vec.Min(dst, dst, []float64{largest})
	// asinh x = log(1 + x + x² / (1 + sqrt(1 + x²)))
	vec.MulAdd(work, dst, dst, one)
	vec.Sqrt(work, work)
	vec.Add(work, work, one)
	vec.Div(work, dst, work)
	vec.MulAdd(dst, work, dst, dst)
	vec.Log1p(dst, dst)
	vec.Neg(work, dst)
	vec.Select(dst, x, zero, dst, work)
}
