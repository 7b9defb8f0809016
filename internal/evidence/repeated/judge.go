package repeated

import (
	"math"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/sampler"
)

// Moments holds the mean and sd of the asinh of each of some latents.
type Moments map[string][2]float64

// weightsOf returns the draws' weights, the greatest being 1, or nil if they are equal.
func weightsOf(d *sampler.Draws) []float64 {
	weights, top := d.LogWeights(), math.Inf(-1)
	for _, w := range weights {
		top = max(top, w)
	}
	for i, w := range weights {
		weights[i] = math.Exp(w - top)
	}
	return weights
}

// MomentsOf summarises the named latents.
func MomentsOf(d *sampler.Draws, names []string) (Moments, error) {
	moments, weights := Moments{}, weightsOf(d)
	for _, name := range names {
		v, err := d.Var(name)
		if err != nil {
			return nil, err
		}
		x := v.Values()
		for i := range x {
			x[i] = math.Asinh(x[i])
			if weights != nil && weights[i] == 0 {
				x[i] = 0
			}
		}
		mean, sd := stat.PopMeanStdDev(x, weights)
		moments[name] = [2]float64{mean, sd}
	}
	return moments, nil
}

// WrongFrom is the error beyond which an answer is wrong.
const WrongFrom = 0.25

// Error returns the greatest error of a mean, in the reference's sds, or of an sd, as a share of the
// reference's.
func (m Moments) Error(reference Moments) (worst float64) {
	for name, want := range reference {
		got := m[name]
		worst = max(worst, math.Abs(got[0]-want[0])/want[1], math.Abs(got[1]/want[1]-1))
	}
	return worst
}

// Share returns the posterior probability that holds is true of the named variables.
func Share(d *sampler.Draws, holds func(x ...float64) bool, names ...string) (float64, error) {
	columns := make([][]float64, len(names))
	for k, name := range names {
		v, err := d.Var(name)
		if err != nil {
			return 0, err
		}
		columns[k] = v.Values()
	}
	held, x := make([]float64, d.Len()), make([]float64, len(names))
	for i := range held {
		for k, column := range columns {
			x[k] = column[i]
		}
		if holds(x...) {
			held[i] = 1
		}
	}
	return stat.Mean(held, weightsOf(d)), nil
}
