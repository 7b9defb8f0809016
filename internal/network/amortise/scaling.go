package amortise

import (
	"math"
	"slices"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/running/vec"
)

// Scaling brings readings to the range that a network learns best from, and knows what
// those of the class look like.
type Scaling struct {
	// RowColumns lists the parts of a row's description that differ within a data set. Each
	// is centred, scaled, and then squashed by a signed logarithm.
	RowColumns []int     `json:"row_columns"`
	RowCentre  []float64 `json:"row_centre"`
	RowScale   []float64 `json:"row_scale"`
	// Whitener is a square matrix, by rows, that decorrelates a reading of the whole less Mean.
	Mean     []float64 `json:"mean"`
	Whitener []float64 `json:"whitener"`
	// Least and Most bound the parts of a reading that come after the probes, and Radius the
	// squared length of nearly all the whitened readings.
	Least  []float64 `json:"least"`
	Most   []float64 `json:"most"`
	Radius float64   `json:"radius"`
	// LatentCentre and LatentScale standardise the standard coordinates again, over the class.
	LatentCentre []float64 `json:"latent_centre"`
	LatentScale  []float64 `json:"latent_scale"`
}

const (
	// ridge is added to the correlations, so that whitening does not magnify rounding.
	ridge = 0.003
	// typicalShare of the class's data sets are within the radius.
	typicalShare = 0.995
	// inputLimit clips the network's inputs, in sds.
	inputLimit = 6
)

// spread returns the median of the finite values, which it reorders, and a robust sd.
func spread(values []float64) (centre, scale float64) {
	values = slices.DeleteFunc(values, func(x float64) bool { return x-x != 0 })
	if len(values) == 0 {
		return 0, 1
	}
	slices.Sort(values)
	at := func(p float64) float64 { return stat.Quantile(p, stat.Empirical, values, nil) }
	for _, p := range []float64{oneSigma, 0.98, 1} {
		if scale = (at(p) - at(1-p)) / 2; scale > 1e-300 && scale < 1e300 {
			return at(0.5), scale
		}
	}
	return at(0.5), 1
}

// newScaling fits the scaling of some readings that have so many probes, and rows of that width.
func newScaling(readings []reading, probes, width int) (s Scaling, err error) {
	var values []float64
	for column := range width {
		varies := false
		values = values[:0]
		for i, r := range readings {
			for at := column; at < len(r.rows); at += width {
				varies = varies || r.rows[at] != r.rows[column]
			}
			if len(r.rows) > 0 {
				values = append(values, r.rows[i*width%len(r.rows)+column])
			}
		}
		// A value tells something even where there is only one row.
		if varies || column == 0 {
			centre, scale := spread(values)
			s.RowColumns, s.RowCentre, s.RowScale = append(s.RowColumns, column), append(s.RowCentre, centre), append(s.RowScale, scale)
		}
	}
	for k := range readings[0].latents {
		values = values[:0]
		for _, r := range readings {
			values = append(values, r.latents[k])
		}
		centre, scale := spread(values)
		s.LatentCentre, s.LatentScale = append(s.LatentCentre, centre), append(s.LatentScale, scale)
	}
	return s, s.fitWhole(readings, probes)
}

func (s *Scaling) fitWhole(readings []reading, probes int) error {
	size := len(readings[0].whole)
	table, inverseSD := mat.NewDense(len(readings), size, nil), make([]float64, size)
	column := make([]float64, len(readings))
	for k := range size {
		for i, r := range readings {
			column[i] = r.whole[k]
		}
		least, most := slices.Min(column), slices.Max(column)
		mean, sd := stat.MeanStdDev(column, nil)
		if most-least > 1e-9*math.Abs(mean) && sd > 1e-100 {
			inverseSD[k] = 1 / sd
		}
		s.Mean = append(s.Mean, mean)
		if k >= probes {
			s.Least, s.Most = append(s.Least, least), append(s.Most, most)
		}
		for i, x := range column {
			table.Set(i, k, (x-mean)*inverseSD[k])
		}
	}
	var correlation mat.SymDense
	correlation.SymOuterK(1/float64(len(readings)), table.T())
	for k := range size {
		correlation.SetSym(k, k, correlation.At(k, k)+ridge)
	}
	var eigen mat.EigenSym
	if !vec.AllFinite(correlation.RawSymmetric().Data) || !eigen.Factorize(&correlation, true) {
		return errors.New("the simulations have no finite covariance")
	}
	// The symmetric inverse root, unlike the eigenvectors alone, is continuous in the readings.
	var vectors, scaled, root mat.Dense
	eigen.VectorsTo(&vectors)
	values := eigen.Values(nil)
	scaled.Apply(func(_, j int, x float64) float64 { return x / math.Sqrt(values[j]) }, &vectors)
	root.Mul(&scaled, vectors.T())
	root.Apply(func(_, j int, x float64) float64 { return x * inverseSD[j] }, &root)
	s.Whitener = root.RawMatrix().Data

	white, work := make([]float64, size), make([]float64, size)
	for i, r := range readings {
		column[i] = s.whiten(white, r.whole, work)
	}
	slices.Sort(column)
	s.Radius = stat.Quantile(typicalShare, stat.Empirical, column, nil)
	return nil
}

// whiten sets dst to a whitened reading of the whole, and returns its squared length.
func (s *Scaling) whiten(dst, whole, work []float64) float64 {
	vec.Sub(work, whole, s.Mean)
	vec.MatVec(dst, s.Whitener, work)
	return vec.Dot(dst, dst)
}

// typical reports whether a reading of the whole is like those of the class.
func (s *Scaling) typical(whole []float64) bool {
	for k, x := range whole[len(whole)-len(s.Least):] {
		slack := 0.02*(s.Most[k]-s.Least[k]) + 1e-6*(1+math.Abs(x))
		if !(x >= s.Least[k]-slack && x <= s.Most[k]+slack) {
			return false
		}
	}
	return s.whiten(make([]float64, len(whole)), whole, make([]float64, len(whole))) <= s.Radius
}

// example is a reading as the network takes it.
type example struct {
	whole, rows []float32
	latents     []float64
}

// apply scales a reading whose rows have that width. work is grown as needed, and returned.
func (s *Scaling) apply(out *example, in *reading, width int, work []float64) []float64 {
	size, cells := len(in.whole), len(in.rows)/width*len(s.RowColumns)
	work = slices.Grow(work[:0], 2*max(size, cells))[:2*max(size, cells)]
	s.whiten(work[:size], in.whole, work[size:2*size])
	out.whole = appendClipped(out.whole[:0], work[:size], work[:size])

	signed, squashed := work[:0], work[cells:2*cells]
	for row := range slices.Chunk(in.rows, width) {
		for k, column := range s.RowColumns {
			signed = append(signed, (row[column]-s.RowCentre[k])/s.RowScale[k])
		}
	}
	vec.Abs(squashed, signed)
	vec.Log1p(squashed, squashed)
	out.rows = appendClipped(out.rows[:0], squashed, signed)

	out.latents = out.latents[:0]
	for k, z := range in.latents {
		out.latents = append(out.latents, (z-s.LatentCentre[k])/s.LatentScale[k])
	}
	return work
}

// appendClipped appends sizes with the signs of signs. NaN counts as far below.
func appendClipped(dst []float32, sizes, signs []float64) []float32 {
	for i, x := range sizes {
		switch {
		case x != x:
			x = -inputLimit
		case math.Abs(x) < inputLimit:
			x = math.Copysign(x, signs[i])
		default:
			x = math.Copysign(inputLimit, signs[i])
		}
		dst = append(dst, float32(x))
	}
	return dst
}
