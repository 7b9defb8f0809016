package amortise

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/network/layers"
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
	// Whitening is of a reading of the whole.
	layers.Whitening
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
	// typicalShare of the class's data sets are within the radius.
	typicalShare = 0.995
	// inputLimit clips the network's inputs, in sds.
	inputLimit = 6
)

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
			centre, scale := layers.Spread(values)
			s.RowColumns, s.RowCentre, s.RowScale = append(s.RowColumns, column), append(s.RowCentre, centre), append(s.RowScale, scale)
		}
	}
	for k := range readings[0].latents {
		values = values[:0]
		for _, r := range readings {
			values = append(values, r.latents[k])
		}
		centre, scale := layers.Spread(values)
		s.LatentCentre, s.LatentScale = append(s.LatentCentre, centre), append(s.LatentScale, scale)
	}
	return s, s.fitWhole(readings, probes)
}

func (s *Scaling) fitWhole(readings []reading, probes int) (err error) {
	s.Whitening, err = layers.NewWhitening(len(readings), func(i int) []float64 { return readings[i].whole })
	if err != nil {
		return err
	}
	size, column := len(s.Mean), make([]float64, len(readings))
	for k := probes; k < size; k++ {
		for i, r := range readings {
			column[i] = r.whole[k]
		}
		s.Least, s.Most = append(s.Least, slices.Min(column)), append(s.Most, slices.Max(column))
	}
	white, work := make([]float64, size), make([]float64, size)
	for i, r := range readings {
		column[i] = s.Whiten(white, r.whole, work)
	}
	slices.Sort(column)
	s.Radius = stat.Quantile(typicalShare, stat.Empirical, column, nil)
	return nil
}

// typical reports whether a reading of the whole is like those of the class.
func (s *Scaling) typical(whole []float64) bool {
	for k, x := range whole[len(whole)-len(s.Least):] {
		slack := 0.02*(s.Most[k]-s.Least[k]) + 1e-6*(1+math.Abs(x))
		if !(x >= s.Least[k]-slack && x <= s.Most[k]+slack) {
			return false
		}
	}
	return s.Whiten(make([]float64, len(whole)), whole, make([]float64, len(whole))) <= s.Radius
}

// example is a reading as the network takes it.
type example struct {
	whole, rows []float32
	latents     []float64
}

// apply scales a reading whose rows have that width. work is grown as needed, and returned.
func (s *Scaling) apply(out *example, in *reading, width int, work []float64) []float64 {
	size := len(in.whole)
	work = slices.Grow(work[:0], 2*size)[:2*size]
	s.Whiten(work[:size], in.whole, work[size:])
	out.whole = out.whole[:0]
	for _, x := range work[:size] {
		out.whole = append(out.whole, clipped(x, inputLimit))
	}
	out.rows = s.squash(out.rows, in.rows, width)
	out.latents = out.latents[:0]
	for k, z := range in.latents {
		out.latents = append(out.latents, (z-s.LatentCentre[k])/s.LatentScale[k])
	}
	return work
}

// squash returns the network's inputs for some rows of that width, in the memory of dst.
func (s *Scaling) squash(dst []float32, rows []float64, width int) []float32 {
	const signBit = 1 << 31
	columns, limit := len(s.RowColumns), math.Expm1(inputLimit)
	cells := len(rows) / width * columns
	dst = slices.Grow(dst[:0], 2*cells)[:2*cells]
	signed, logs := dst[:cells], dst[cells:]
	for k, column := range s.RowColumns {
		centre, scale := s.RowCentre[k], 1/s.RowScale[k]
		for from, to := column, k; to < len(signed); from, to = from+width, to+columns {
			signed[to] = clipped((rows[from]-centre)*scale, limit)
			logs[to] = 1 + math.Float32frombits(math.Float32bits(signed[to])&^signBit)
		}
	}
	vec.Log32(logs, logs)
	for i, x := range signed {
		signed[i] = math.Float32frombits(math.Float32bits(logs[i]) | math.Float32bits(x)&signBit)
	}
	return signed
}

// clipped brings x within a limit of zero. NaN counts as far below.
func clipped(x, limit float64) float32 {
	switch {
	case math.Abs(x) < limit:
		return float32(x)
	case x > 0:
		return float32(limit)
	}
	return float32(-limit)
}
