package plot

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/pkg/errors"
	"gonum.org/v1/plot"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/internal/base/label"
	"github.com/metappl/metappl/sampler"
)

// ForecastConfig configures Forecast. The zero value plots the band against the elements' indices.
type ForecastConfig struct {
	// Title stands above the chart. XLabel and YLabel label the axes, and are by default
	// "index" or "date", and the array's name.
	Title, XLabel, YLabel string
	// X holds the place of each row on the horizontal axis. Dates says that it is in days
	// since 1970, as Program.Values gives them.
	X     []float64
	Dates bool
	// Observed holds the value of each row from the first, with NaN where there is none.
	Observed []float64
	// Offset is the row of the array's first element. It is len(Observed) for an array that
	// holds only the future, and 0 for one that is indexed like the data.
	Offset int
}

// Forecast draws the median of an array's elements, with their central 50% and 90% as bands,
// and the observations as dots. The array may lack elements, as one of missing cells does.
func Forecast(draws *sampler.Draws, name string, cfg ForecastConfig) (*Figure, error) {
	f := &Figure{width: 520, height: 280, columns: 1}
	return f.addPanels([]string{name}, nil, func(string) (*plot.Plot, error) {
		rows, err := predictedRows(draws, name)
		if err != nil {
			return nil, err
		}
		across := "index"
		if cfg.Dates {
			across = "date"
		}
		c := chart{Plot: newPanel(cfg.Title, printable(cmp.Or(cfg.XLabel, across)), printable(cmp.Or(cfg.YLabel, name)))}
		for i := range rows {
			rows[i].row += cfg.Offset
			rows[i].x, err = cfg.place(rows[i].row)
			if err != nil {
				return nil, err
			}
		}
		observed := dots{radius: 1.6, fill: ink}
		for row, y := range cfg.Observed {
			x, err := cfg.place(row)
			if err != nil {
				return nil, err
			}
			observed.points = append(observed.points, point{x, y})
		}
		for _, stretch := range stretches(rows) {
			f.addBands(&c, stretch)
		}
		if len(observed.points) > 0 {
			f.explain("observed", c.scatter(observed))
		}
		if cfg.Dates {
			c.X.Tick.Marker = plot.TickerFunc(dateTicks)
		}
		return c.finish(setPadded, setPadded)
	})
}

func (cfg *ForecastConfig) place(row int) (float64, error) {
	switch {
	case cfg.X == nil:
		return float64(row), nil
	case row < 0 || row >= len(cfg.X):
		return 0, errors.Errorf("X has %d values, and there is a row %d, counting from 0", len(cfg.X), row)
	}
	return cfg.X[row], nil
}

// The shares of the posterior that the inner and the outer band or bar hold.
const innerShare, outerShare = 0.5, 0.9

// estimates returns variables with their inner and outer intervals.
func estimates(draws *sampler.Draws, names []string) (diag.Estimates, error) {
	return diag.Summarise(draws, diag.SummaryConfig{Names: names, Intervals: []float64{innerShare, outerShare}})
}

// predictedRow is an element of a vector, whose index counts from 0.
type predictedRow struct {
	diag.Estimate
	row int
	x   float64
}

// predictedRows returns the elements that a vector has, in order.
func predictedRows(draws *sampler.Draws, name string) (rows []predictedRow, _ error) {
	table, err := estimates(draws, []string{name})
	if err != nil {
		return nil, err
	}
	var vector string
	for _, e := range table {
		base, indices := label.Split(e.Name)
		if e.Name == name || e.Label == name || len(indices) == 0 {
			return nil, errors.New("it is one variable: want an array")
		}
		last := len(indices) - 1
		vector = cmp.Or(vector, label.Join(base, indices[:last], 0))
		if vector != label.Join(base, indices[:last], 0) {
			return nil, errors.Errorf("it has more than one dimension: name a row, such as %s", vector)
		}
		row := indices[last]
		if draws.CountsFromOne() {
			row--
		}
		rows = append(rows, predictedRow{Estimate: e, row: row})
	}
	slices.SortFunc(rows, func(a, b predictedRow) int { return a.row - b.row })
	return rows, nil
}

// stretches cuts rows where one is lacking, and sorts each part from left to right.
func stretches(rows []predictedRow) (parts [][]predictedRow) {
	from := 0
	for i := range rows {
		if i+1 == len(rows) || rows[i+1].row != rows[i].row+1 {
			parts, from = append(parts, rows[from:i+1]), i+1
		}
	}
	for _, part := range parts {
		slices.SortStableFunc(part, func(a, b predictedRow) int { return cmp.Compare(a.x, b.x) })
	}
	return parts
}

// addBands draws the median and both intervals of some rows. One row alone gets bars.
func (f *Figure) addBands(c *chart, rows []predictedRow) {
	median := line{style: stroke(colour(0, 255), 1.3)}
	for _, r := range rows {
		median.points = append(median.points, point{r.x, r.Median})
	}
	for _, band := range []struct {
		interval int
		name     string
		opacity  uint8
	}{{1, "90%", 55}, {0, "50%", 85}} {
		shape := area{make([]point, 2*len(rows)), colour(0, band.opacity)}
		for i, r := range rows {
			in := r.Intervals[band.interval]
			shape.points[i], shape.points[len(shape.points)-1-i] = point{r.x, in.Lo}, point{r.x, in.Hi}
			c.y.cover(in.Lo, in.Hi)
		}
		if len(rows) == 1 {
			c.Add(line{points: shape.points, style: stroke(shape.fill, 4)})
		} else {
			c.Add(shape)
		}
		f.explain(band.name, area{fill: colour(0, 55+(band.opacity-55)*2)})
	}
	f.explain("median", c.add(median))
}

// setPadded is setRange with a margin, so that no dot is cut in half.
func setPadded(axis *plot.Axis, lo, hi float64) error {
	return setRange(axis, lo-0.02*(hi-lo), hi+0.02*(hi-lo))
}

// dateTicks marks a few whole hours, days, Mondays, months or years on an axis of days since 1970.
func dateTicks(lo, hi float64) (ticks []plot.Tick) {
	const (
		mostTicks, secondsPerDay, daysPerMonth = 7, 24 * 60 * 60, 30.44
		firstMonday, farthest                  = 4, 2e6 // in days
	)
	if max(math.Abs(lo), math.Abs(hi)) > farthest {
		return roundTicks(lo, hi)
	}
	at := func(days float64) time.Time { return time.Unix(int64(math.Round(days*secondsPerDay)), 0).UTC() }
	for _, step := range []float64{1.0 / 1440, 1.0 / 288, 1.0 / 96, 1.0 / 24, 1.0 / 8, 1.0 / 4, 1.0 / 2, 1, 2, 7, 14} {
		if (hi-lo)/step > mostTicks {
			continue
		}
		layout := "2 Jan 2006"
		if step < 1 {
			layout = "2 Jan 15:04"
		}
		for k := math.Ceil((lo - firstMonday) / step); firstMonday+k*step <= hi; k++ {
			ticks = append(ticks, plot.Tick{Value: firstMonday + k*step, Label: at(firstMonday + k*step).Format(layout)})
		}
		return ticks
	}
	steps := []int{1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200, 6000, 24000}
	months := steps[slices.IndexFunc(steps, func(step int) bool { return (hi-lo)/daysPerMonth <= float64(mostTicks*step) })]
	layout := "Jan 2006"
	if months >= 12 {
		layout = "2006"
	}
	for month := at(lo).Year() * 12 / months * months; ; month += months {
		t := time.Date(0, time.Month(month+1), 1, 0, 0, 0, 0, time.UTC)
		if days := float64(t.Unix()) / secondsPerDay; days > hi {
			return ticks
		} else if days >= lo {
			ticks = append(ticks, plot.Tick{Value: days, Label: t.Format(layout)})
		}
	}
}
