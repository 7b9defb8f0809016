package plot

import (
	"github.com/pkg/errors"
	"gonum.org/v1/plot"
)

// Panel is one chart of Lines.
type Panel struct {
	// Title stands above the chart, and X and Y label its axes.
	Title, X, Y string
	Series      []Series
}

// Series is a line through the points (X[i], Y[i]). NaN marks a gap.
type Series struct {
	// Name labels the line in the legend. Lines of one name have one colour.
	Name string
	X, Y []float64
}

// Lines draws the panels, three to a row. An axis is logarithmic if its values are
// positive and span a long way.
func Lines(panels ...Panel) (*Figure, error) {
	f, colours, titles := &Figure{width: 260, height: 200, columns: 3}, map[string]int{}, []string{}
	for _, panel := range panels {
		titles = append(titles, panel.Title)
	}
	return f.addPanels(titles, nil, func(string) (*plot.Plot, error) {
		panel := panels[len(f.panels)]
		c := chart{Plot: newPanel(panel.Title, panel.X, panel.Y)}
		for _, s := range panel.Series {
			if len(s.X) != len(s.Y) {
				return nil, errors.Errorf("the series %q has %d values of x and %d of y", s.Name, len(s.X), len(s.Y))
			}
			if _, ok := colours[s.Name]; !ok {
				colours[s.Name] = len(colours)
			}
			path := line{points: make([]point, len(s.X)), style: stroke(colour(colours[s.Name], 255), 1)}
			for i := range path.points {
				path.points[i] = point{s.X[i], s.Y[i]}
			}
			f.explain(s.Name, c.add(path))
		}
		return c.finish(setScale, setScale)
	})
}
