package selection

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// Data holds the sufficient statistics of a regression.
type Data struct {
	// gram is X'X, cross is X'y and squares is y'y, each row divided by its own sd.
	gram    [][]float64
	cross   []float64
	squares float64
	rows    float64
}

// NewData returns the statistics of no rows.
func NewData(predictors int) *Data {
	d := &Data{gram: make([][]float64, predictors), cross: make([]float64, predictors)}
	for j := range d.gram {
		d.gram[j] = make([]float64, predictors)
	}
	return d
}

// Add takes in a row so many times. Its variance is a known multiple of the noise.
func (d *Data) Add(x []float64, y, variance, weight float64) {
	precision := weight / variance
	for j, xj := range x {
		if xj != 0 {
			floats.AddScaled(d.gram[j], precision*xj, x)
		}
	}
	floats.AddScaled(d.cross, precision*y, x)
	d.squares, d.rows = d.squares+precision*y*y, d.rows+weight
}

// Precise reports whether the statistics keep enough digits of the rows. They do not where a
// column, or the response, differs from a multiple of another by a millionth or less.
func (d *Data) Precise() bool {
	const least = 1e-12
	for j, row := range d.gram {
		for k, g := range row[:j] {
			if gap := 1 - g/row[j]*g/d.gram[k][k]; gap < least && g != row[j] {
				return false
			}
		}
		if 1-d.cross[j]/row[j]*d.cross[j]/d.squares < least || math.IsNaN(row[j]-row[j]) {
			return false
		}
	}
	return d.squares-d.squares == 0
}

// factorisation is the Cholesky factor of the posterior precision of the coefficients that
// are in the model, times the noise. A coefficient comes or goes in quadratic time.
type factorisation struct {
	data  *Data
	noise float64
	// members lists the coefficients, and lower holds their rows of the factor. solved is the
	// factor's inverse times the posterior's natural mean.
	members []int
	lower   [][]float64
	solved  []float64
}

func newFactorisation(d *Data) *factorisation {
	return &factorisation{data: d, lower: make([][]float64, len(d.cross))}
}

func (f *factorisation) truncate(size int) { f.members, f.solved = f.members[:size], f.solved[:size] }

// reset empties the model, and returns its log likelihood up to a constant.
func (f *factorisation) reset(noise float64) float64 {
	f.truncate(0)
	f.noise = noise
	return -(f.data.rows*math.Log(noise) + f.data.squares/noise) / 2
}

// add puts in a coefficient with a normal prior, and returns the gain in log marginal
// likelihood. One of variance 0 is 0 and stays out. An infinite variance is a flat prior.
func (f *factorisation) add(j int, mean, variance float64) float64 {
	if variance == 0 {
		return 0
	}
	size, ridge := len(f.members), f.noise/variance
	row := slices.Grow(f.lower[size][:0], size+1)[:size+1]
	for k, member := range f.members {
		row[k] = (f.data.gram[j][member] - floats.Dot(f.lower[k][:k], row[:k])) / f.lower[k][k]
	}
	// What the others leave of a column is not negative, though it may round so.
	pivot := max(f.data.gram[j][j]-floats.Dot(row[:size], row[:size]), 0) + ridge
	row[size] = math.Sqrt(pivot)
	solved := (f.data.cross[j] + ridge*mean - floats.Dot(row[:size], f.solved)) / row[size]
	f.lower[size], f.members, f.solved = row, append(f.members, j), append(f.solved, solved)
	if math.IsInf(variance, 1) {
		ridge = f.noise
	}
	return (math.Log(ridge/pivot) + solved*solved/f.noise - mean*mean/variance) / 2
}

// remove takes out a coefficient, if it is in. Rotations clear what that leaves above the diagonal.
func (f *factorisation) remove(j int) {
	at, last := slices.Index(f.members, j), len(f.members)-1
	if at < 0 {
		return
	}
	spare := f.lower[at]
	copy(f.lower[at:], f.lower[at+1:last+1])
	copy(f.members[at:], f.members[at+1:])
	f.lower[last] = spare
	for k := at; k < last; k++ {
		length := math.Hypot(f.lower[k][k], f.lower[k][k+1])
		cos, sin := f.lower[k][k]/length, f.lower[k][k+1]/length
		for _, row := range f.lower[k:last] {
			row[k], row[k+1] = cos*row[k]+sin*row[k+1], cos*row[k+1]-sin*row[k]
		}
		f.solved[k], f.solved[k+1] = cos*f.solved[k]+sin*f.solved[k+1], cos*f.solved[k+1]-sin*f.solved[k]
	}
	f.truncate(last)
}

// draw returns a posterior draw of the members.
func (f *factorisation) draw(r *rand.Rand) []float64 {
	values := make([]float64, len(f.members))
	for k := range values {
		values[k] = f.solved[k] + math.Sqrt(f.noise)*r.NormFloat64()
	}
	for k := len(values) - 1; k >= 0; k-- {
		values[k] /= f.lower[k][k]
		floats.AddScaled(values[:k], -values[k], f.lower[k][:k])
	}
	return values
}
