package algebra

import (
	"math"

	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/vec"
)

// summary returns, for each cell, two values that have the same mean sufficient
// statistics as its rows. Scored with half of the rows' weight each, they have the
// rows' log density at any parameters, constant included. Other families' rows are
// only counted by value.
type summary func(cells partition, tallies []point, y, counts []float64) (low, high []float64)

var summaries = map[dist.Family]summary{
	dist.Normal: meanAndSpread, dist.NormalVar: meanAndSpread,
	dist.LogNormal:   through(vec.Log, math.Exp, meanAndSpread),
	dist.Exponential: meanAlone,
	dist.HalfNormal:  through(func(dst, y []float64) { vec.Mul(dst, y, y) }, math.Sqrt, meanAlone),
	dist.Gamma:       meanAndMeanLog,
	dist.InvGamma:    through(reciprocals, func(y float64) float64 { return 1 / y }, meanAndMeanLog),
	dist.Beta:        meanLogs,
}

func reciprocals(dst, y []float64) { vec.Div(dst, []float64{1}, y) }

// points reports false if a statistic is not finite.
func (s summary) points(cells partition, y, counts []float64) (points []point, ok bool) {
	tallies := cells.tally(len(y), counts)
	low, high := s(cells, tallies, y, counts)
	for cell, t := range tallies {
		if t.weight == 0 {
			continue
		}
		for _, value := range []float64{low[cell], high[cell]} {
			if value-value != 0 {
				return nil, false
			}
			points = append(points, point{row: t.row, weight: t.weight / 2, value: value})
		}
	}
	return points, true
}

// through summarises a function of values that are not negative.
func through(forward func(dst, y []float64), back func(float64) float64, inner summary) summary {
	return func(cells partition, tallies []point, y, counts []float64) (low, high []float64) {
		low, high = inner(cells, tallies, mapped(forward, positive(y)), counts)
		for cell := range low {
			low[cell], high[cell] = back(low[cell]), back(high[cell])
		}
		return low, high
	}
}

// positive returns y, or NaNs if a value is negative and so outside the support.
func positive(y []float64) []float64 {
	for _, x := range y {
		if x < 0 {
			return mapped(func(dst, _ []float64) { vec.Fill(dst, math.NaN()) }, y)
		}
	}
	return y
}

func meanAlone(cells partition, tallies []point, y, counts []float64) (low, high []float64) {
	low = cells.means(tallies, positive(y), counts)
	return low, append(high, low...)
}

func meanAndSpread(cells partition, tallies []point, y, counts []float64) (low, high []float64) {
	low, high = cells.means(tallies, y, counts), make([]float64, cells.cells)
	for row, x := range y {
		cell := cells.of(row)
		high[cell] += orOne(counts, row) * (x - low[cell]) * (x - low[cell])
	}
	for cell, mean := range low {
		sd := math.Sqrt(high[cell] / max(tallies[cell].weight, 1))
		low[cell], high[cell] = mean-sd, mean+sd
	}
	return low, high
}

// roots returns the two numbers with that mean and geometric mean.
func roots(mean, geometric float64) (low, high float64) {
	high = mean + math.Sqrt(max(mean-geometric, 0))*math.Sqrt(mean+geometric)
	low = geometric * (geometric / high)
	if low == 0 {
		return math.NaN(), high
	}
	return low, high
}

func meanAndMeanLog(cells partition, tallies []point, y, counts []float64) (low, high []float64) {
	low, high = cells.means(tallies, y, counts), cells.means(tallies, mapped(vec.Log, y), counts)
	for cell := range low {
		low[cell], high[cell] = roots(low[cell], math.Exp(high[cell]))
	}
	return low, high
}

// meanLogs matches the means of log y and log(1 - y), which give the product of
// the two values and that of their complements, and so their sum.
func meanLogs(cells partition, tallies []point, y, counts []float64) (low, high []float64) {
	low, high = cells.means(tallies, mapped(vec.Log, y), counts), cells.means(tallies, mapped(vec.Log1p, mapped(vec.Neg, y)), counts)
	for cell := range low {
		logRest := 2 * high[cell]
		low[cell], high[cell] = roots((math.Exp(2*low[cell])-math.Expm1(logRest))/2, math.Exp(low[cell]))
		// A value within rounding of 1 has lost the second statistic.
		if !(math.Abs(math.Log1p(-low[cell])+math.Log1p(-high[cell])-logRest) < 1e-11) {
			low[cell] = math.NaN()
		}
	}
	return low, high
}
