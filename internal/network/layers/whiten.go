package layers

import (
	"math"
	"slices"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/running/vec"
)

// OneSigma is the probability below one sd of a normal.
const OneSigma = 0.8413447460685429

// Spread returns the median of the finite values, which it reorders, and a robust sd.
func Spread(values []float64) (centre, scale float64) {
	values = slices.DeleteFunc(values, func(x float64) bool { return x-x != 0 })
	if len(values) == 0 {
		return 0, 1
	}
	slices.Sort(values)
	at := func(p float64) float64 { return stat.Quantile(p, stat.Empirical, values, nil) }
	for _, p := range []float64{OneSigma, 0.98, 1} {
		if scale = (at(p) - at(1-p)) / 2; scale > 1e-300 && scale < 1e300 {
			return at(0.5), scale
		}
	}
	return at(0.5), 1
}

// Whitening decorrelates vectors, and gives their parts about unit variance. A part that never
// varied counts for nothing.
type Whitening struct {
	Mean []float64 `json:"mean"`
	// Whitener is a square matrix, by rows, that multiplies a vector less Mean.
	Whitener []float64 `json:"whitener"`
}

// ridge is added to the correlations, so that whitening does not magnify rounding.
const ridge = 0.003

// NewWhitening fits the whitening of so many vectors.
func NewWhitening(count int, vector func(i int) []float64) (w Whitening, err error) {
	size := len(vector(0))
	table, inverseSD := mat.NewDense(count, size, nil), make([]float64, size)
	column := make([]float64, count)
	for k := range size {
		for i := range column {
			column[i] = vector(i)[k]
		}
		mean, sd := stat.MeanStdDev(column, nil)
		if slices.Max(column)-slices.Min(column) > 1e-9*math.Abs(mean) && sd > 1e-100 {
			inverseSD[k] = 1 / sd
		}
		w.Mean = append(w.Mean, mean)
		for i, x := range column {
			table.Set(i, k, (x-mean)*inverseSD[k])
		}
	}
	var correlation mat.SymDense
	correlation.SymOuterK(1/float64(count), table.T())
	for k := range size {
		correlation.SetSym(k, k, correlation.At(k, k)+ridge)
	}
	var eigen mat.EigenSym
	if !vec.AllFinite(correlation.RawSymmetric().Data) || !eigen.Factorize(&correlation, true) {
		return w, errors.New("the simulations have no finite covariance")
	}
	// The symmetric inverse root, unlike the eigenvectors alone, is continuous in the vectors.
	var vectors, scaled, root mat.Dense
	eigen.VectorsTo(&vectors)
	values := eigen.Values(nil)
	scaled.Apply(func(_, j int, x float64) float64 { return x / math.Sqrt(values[j]) }, &vectors)
	root.Mul(&scaled, vectors.T())
	root.Apply(func(_, j int, x float64) float64 { return x * inverseSD[j] }, &root)
	w.Whitener = root.RawMatrix().Data
	return w, nil
}

// Fits reports whether w is for vectors of that size.
func (w *Whitening) Fits(size int) bool { return len(w.Mean) == size && len(w.Whitener) == size*size }

// Whiten sets dst to x whitened, and returns its squared length. work is as long as x.
func (w *Whitening) Whiten(dst, x, work []float64) float64 {
	vec.Sub(work, x, w.Mean)
	vec.MatVec(dst, w.Whitener, work)
	return vec.Dot(dst, dst)
}
