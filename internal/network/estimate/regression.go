package estimate

import (
	"math"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/mat"
)

// Regression is the least-squares fit of the scores on the inputs. The network learns the distribution
// of its whitened residuals, so it starts near the answer that is exact for a linear-Gaussian model.
type Regression struct {
	// Slopes has, for each score, an intercept and then a slope on each input, or on none.
	Slopes [][]float64 `json:"slopes"`
	// Factor holds the rows of the lower Cholesky factor of the residuals' covariance.
	Factor [][]float64 `json:"factor"`
}

func fitRegression(examples []example, scores func(i int) []float64) (Regression, error) {
	const (
		mostWork = 2e8 // multiplications
		// With fewer examples for each input, the fit would make its residuals look too small.
		leastPerInput = 20
		// leastVariance keeps the factor invertible where the inputs determine a score.
		leastVariance = 1e-8
	)
	dim, inputs := len(scores(0)), len(examples[0].inputs)
	count := min(len(examples), int(mostWork/math.Pow(float64(1+inputs+dim), 2)))
	if count < leastPerInput*inputs {
		count, inputs = min(len(examples), mostWork/((1+dim)*(1+dim))), 0
	}
	known := 1 + inputs
	table := mat.NewDense(count, known+dim, nil)
	for i := range count {
		row := table.RawRowView(i)
		row[0] = 1
		for j, x := range examples[i].inputs[:inputs] {
			row[1+j] = float64(x)
		}
		copy(row[known:], scores(i))
	}
	var products mat.SymDense
	products.SymOuterK(1/float64(count), table.T())
	for j := range known + dim {
		ridge := leastVariance
		if j < known {
			ridge = 1 / float64(count)
		}
		products.SetSym(j, j, products.At(j, j)+ridge)
	}
	// The factor of all the products has the residuals' in its last rows and columns.
	var whole mat.Cholesky
	if !whole.Factorize(&products) {
		return Regression{}, errors.New("the simulations have no finite covariance")
	}
	var upper mat.TriDense
	whole.UTo(&upper)
	var slopes mat.Dense
	cross := mat.DenseCopyOf(&upper).Slice(0, known, known, known+dim)
	err := upper.SliceTri(0, known).(*mat.TriDense).SolveTo(&slopes, false, cross)
	if err != nil {
		return Regression{}, errors.Wrap(err, "regressing the latents on the outputs")
	}
	var fit Regression
	for k := range dim {
		fit.Slopes = append(fit.Slopes, mat.Col(nil, k, &slopes))
		fit.Factor = append(fit.Factor, mat.Col(nil, known+k, &upper)[known:known+k+1])
	}
	return fit, nil
}

func (g *Regression) fits(dim, inputs int) bool {
	if len(g.Slopes) != dim || len(g.Factor) != dim {
		return false
	}
	for k, row := range g.Factor {
		if len(row) != k+1 || !(row[k] > 0) || len(g.Slopes[k]) != 1 && len(g.Slopes[k]) != 1+inputs {
			return false
		}
	}
	return true
}

// predict sets dst to the fitted scores.
func (g *Regression) predict(dst []float64, inputs []float32) {
	for k, slopes := range g.Slopes {
		dst[k] = slopes[0]
		for j, slope := range slopes[1:] {
			dst[k] += slope * float64(inputs[j])
		}
	}
}

// whiten sets residuals to those of some scores.
func (g *Regression) whiten(residuals []float32, scores, fitted []float64) {
	for k, row := range g.Factor {
		x := scores[k] - fitted[k]
		for j, earlier := range residuals[:k] {
			x -= row[j] * float64(earlier)
		}
		residuals[k] = float32(x / row[k])
	}
}

// colour undoes whiten.
func (g *Regression) colour(scores []float64, residuals []float32, fitted []float64) {
	for k, row := range g.Factor {
		scores[k] = fitted[k]
		for j, x := range row {
			scores[k] += x * float64(residuals[j])
		}
	}
}

// logDeterminant returns that of colour.
func (g *Regression) logDeterminant() (sum float64) {
	for k, row := range g.Factor {
		sum += math.Log(row[k])
	}
	return sum
}
