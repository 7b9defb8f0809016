package plot

import (
	"cmp"

	"github.com/pkg/errors"
	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"

	"github.com/metappl/metappl/sampler"
)

// Intervals draws the median and the central 50% and 90% of each named variable, one above the
// other on one axis. The name of an array stands for its elements, which show their labels.
// Without names it draws the first twelve variables.
func Intervals(draws *sampler.Draws, names ...string) (*Figure, error) {
	const rowHeight, mostRows = 15, 300
	if all := draws.Names(); len(names) == 0 {
		names = all[:min(len(all), defaultPanels)]
	}
	table, err := estimates(draws, names)
	if err != nil {
		return nil, err
	}
	if len(table) > mostRows {
		return nil, errors.Errorf("there are %d variables to plot: want from 1 to %d", len(table), mostRows)
	}
	f := &Figure{width: 460, height: vg.Length(50 + rowHeight*len(table)), columns: 1}
	return f.addPanels([]string{"the intervals"}, nil, func(string) (*plot.Plot, error) {
		c := chart{Plot: newPanel("", "", "")}
		var labels []string
		for _, e := range table {
			c.x.cover(e.Intervals[1].Lo, e.Intervals[1].Hi)
		}
		if c.x.lo < 0 && c.x.hi > 0 {
			c.Add(line{points: []point{{0, 0.5}, {0, -float64(len(table))}}, style: stroke(faint, 1)})
		}
		for i, e := range table {
			y, inner, outer := -float64(i), e.Intervals[0], e.Intervals[1]
			labels = append(labels, cmp.Or(e.Label, e.Name))
			f.explain("90%", c.add(line{points: []point{{outer.Lo, y}, {outer.Hi, y}}, style: stroke(colour(0, 255), 1)}))
			bar := box(inner.Lo, y-0.16, inner.Hi, y+0.16, colour(0, 255))
			c.Add(bar)
			f.explain("50%", bar)
			f.explain("median", c.scatter(dots{points: []point{{e.Median, y}}, radius: 2.8, fill: ink}))
		}
		c.y.cover(0.5, 0.5-float64(len(table)))
		nameTicks(&c.Y, labels, -1)
		return c.finish(setPadded, setRange)
	})
}
