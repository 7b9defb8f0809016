package plot

import (
	"cmp"
	"math"
	"slices"

	"github.com/pkg/errors"
	"gonum.org/v1/plot"

	"github.com/metappl/metappl/sampler"
)

// PredictiveCheck draws observations beside their replicates, which are the array of that name
// in the draws of sampler.Predictive. On the left is the observations' distribution function, over
// those of some replicated data sets. On the right each observation stands against its own
// intervals, in the order of their medians. A row that is NaN in observed is left out.
func PredictiveCheck(replicates *sampler.Draws, name string, observed []float64) (*Figure, error) {
	rows, err := predictedRows(replicates, name)
	if err != nil {
		return nil, errors.WithMessagef(err, "plotting %s", name)
	}
	if last := rows[len(rows)-1].row; last >= len(observed) || rows[0].row < 0 {
		return nil, errors.Errorf("there are %d observations, and %s has a row %d, counting from 0", len(observed), name, last)
	}
	rows = slices.DeleteFunc(rows, func(r predictedRow) bool { return math.IsNaN(observed[r.row]) })
	if len(rows) == 0 {
		return nil, errors.Errorf("no element of %s has an observation", name)
	}
	f := &Figure{width: 320, height: 240, columns: 2}
	return f.addPanels([]string{name, name}, nil, func(string) (*plot.Plot, error) {
		if len(f.panels) == 0 {
			return f.distributions(replicates, name, rows, observed)
		}
		slices.SortStableFunc(rows, func(a, b predictedRow) int {
			return cmp.Or(cmp.Compare(a.Median, b.Median), cmp.Compare(a.Mean, b.Mean))
		})
		c, seen := chart{Plot: newPanel("", "rows, by predicted median", printable(name))}, dots{radius: 1.4, fill: ink}
		for i := range rows {
			rows[i].x, seen.points = float64(i+1), append(seen.points, point{float64(i + 1), observed[rows[i].row]})
		}
		f.addBands(&c, rows)
		c.scatter(seen)
		return c.finish(setPadded, setPadded)
	})
}

func (f *Figure) distributions(replicates *sampler.Draws, name string, rows []predictedRow, observed []float64) (*plot.Plot, error) {
	const shown = 40
	some, err := replicates.Resample(min(shown, replicates.Len()), 0)
	if err != nil {
		return nil, err
	}
	sets, own := make([][]float64, some.Len()), make([]float64, len(rows))
	for i, r := range rows {
		v, err := some.Var(r.Name)
		if err != nil {
			return nil, err
		}
		for k, x := range v.Values() {
			sets[k] = append(sets[k], x)
		}
		own[i] = observed[r.row]
	}
	c := chart{Plot: newPanel("", printable(name), "share of rows at or below")}
	for _, set := range sets {
		f.explain("replicated", c.add(line{points: staircase(set), style: stroke(colour(0, 60), 0.7)}))
	}
	f.explain("observed", c.add(line{points: staircase(own), style: stroke(ink, 1.5)}))
	// A wild replicate must not squeeze the observations into a corner.
	if lo, hi := slices.Min(own), slices.Max(own); lo < hi {
		c.x.lo, c.x.hi = max(c.x.lo, lo-(hi-lo)/2), min(c.x.hi, hi+(hi-lo)/2)
	}
	return c.finish(setPadded, setPadded)
}

// staircase returns the distribution function of the values that are not NaN.
func staircase(values []float64) (points []point) {
	sorted := slices.DeleteFunc(slices.Sorted(slices.Values(values)), math.IsNaN)
	below := 0.0
	for i, x := range sorted {
		if i+1 == len(sorted) || sorted[i+1] > x {
			share := float64(i+1) / float64(len(sorted))
			points, below = append(points, point{x, below}, point{x, share}), share
		}
	}
	return points
}
