package plot

import (
	"math/rand/v2"

	"github.com/pkg/errors"
	"gonum.org/v1/plot"

	"github.com/metappl/metappl/sampler"
)

// Pairs draws each named variable against each other, with their histograms on the diagonal.
// Without names it draws the first four. The dots are up to 1,000 resampled draws, and those of
// whole numbers are spread a little so that they show.
func Pairs(draws *sampler.Draws, names ...string) (*Figure, error) {
	const usual, most, mostDots = 4, 8, 1000
	if all := draws.Names(); len(names) == 0 {
		names = all[:min(len(all), usual)]
	}
	if len(names) < 2 || len(names) > most {
		return nil, errors.Errorf("there are %d variables to plot: want from 2 to %d", len(names), most)
	}
	some, err := draws.Resample(min(draws.Len(), mostDots), 0)
	if err != nil {
		return nil, err
	}
	f, n := &Figure{width: 165, height: 145, columns: len(names)}, len(names)
	axes := make([]pairAxis, n)
	for k, name := range names {
		if err := axes[k].set(draws, some, name, uint64(k)); err != nil {
			return nil, errors.WithMessagef(err, "plotting %s", name)
		}
	}
	f.panels = make([]*plot.Plot, n*n)
	for row, y := range axes {
		for column, x := range axes[:row+1] {
			p := newPanel("", "", "")
			p.X.Min, p.X.Max, p.X.Tick.Marker = x.Min, x.Max, x.ticks
			if row == n-1 {
				p.X.Label.Text = x.label
			}
			if column == row {
				var heights extent
				heights.cover(x.densities...)
				p.Add(area{x.bins.outline(x.densities), colour(0, 120)})
				p.HideY()
				p.Title.Text, p.Y.Min, p.Y.Max = x.label, 0, 1.03*max(heights.hi, 1e-300)
			} else {
				p.Y.Min, p.Y.Max, p.Y.Tick.Marker = y.Min, y.Max, y.ticks
				p.Add(x.against(y))
			}
			if column == 0 && row > 0 {
				p.Y.Label.Text = y.label
			}
			f.panels[row*n+column] = p
		}
	}
	return f, nil
}

// pairAxis is what the panels of one variable share.
type pairAxis struct {
	plot.Axis
	ticks     plot.Ticker
	label     string
	bins      bins
	densities []float64
	values    []float64
}

func (a *pairAxis) set(all, some *sampler.Draws, name string, seed uint64) error {
	samples, err := weightedSamples(name, all)
	if err != nil {
		return err
	}
	a.Tick.Marker = plot.TickerFunc(roundTicks)
	b, whole, err := chooseBins(&a.Axis, samples)
	if err != nil {
		return err
	}
	v, err := some.Var(name)
	if err != nil {
		return err
	}
	a.label, a.bins, a.densities, a.values = printable(v.Label()), b, samples[0].densities(b), v.Values()
	a.ticks = plot.TickerFunc(func(lo, hi float64) (few []plot.Tick) {
		ticks := a.Tick.Marker.Ticks(lo, hi)
		for i := 0; i < len(ticks); i += 1 + len(ticks)/5 {
			few = append(few, ticks[i])
		}
		return few
	})
	r := rand.New(rand.NewPCG(seed, 0))
	for i := 0; whole && i < len(a.values); i++ {
		a.values[i] += 0.6 * (r.Float64() - 0.5)
	}
	return nil
}

func (a pairAxis) against(y pairAxis) dots {
	cloud := dots{radius: 1, fill: colour(0, 90)}
	for i, x := range a.values {
		cloud.points = append(cloud.points, point{x, y.values[i]})
	}
	return cloud
}
