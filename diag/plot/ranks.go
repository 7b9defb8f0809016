package plot

import (
	"fmt"
	"slices"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/stat/distuv"
	"gonum.org/v1/plot"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/sampler"
)

// Ranks draws a histogram of the calibration ranks of each named variable, or of
// the first twelve, over the band that holds 99% of the bars of uniform ranks.
// A U means that the posteriors are too narrow, a hump that they are too wide,
// and a slope that they are biased.
func Ranks(c diag.Calibration, names ...string) (*Figure, error) {
	var all []string
	for _, v := range c.Variables {
		all = append(all, v.Name)
	}
	f := &Figure{width: 220, height: 160, columns: 3}
	return f.addPanels(names, all, func(name string) (*plot.Plot, error) {
		i := slices.Index(all, name)
		if i < 0 || len(c.Variables[i].Values) == 0 {
			return nil, errors.Wrap(sampler.ErrNoVariable, "it was not ranked")
		}
		ranks := c.Variables[i].Values
		n := min(max(len(ranks)/20, 4), 20)
		b, expected := bins{0, 1 / float64(n), n}, distuv.Binomial{N: float64(len(ranks)), P: 1 / float64(n)}
		quantile := func(p float64) (count float64) {
			for expected.CDF(count) < p {
				count++
			}
			return count
		}
		p, counts, top := newPanel(fmt.Sprintf("%s, p = %.2g", name, c.Variables[i].P), "", ""), b.sums(ranks, nil),
			quantile(0.995)
		band, bars := box(0, quantile(0.005), 1, top, faint), area{b.outline(counts), colour(0, 120)}
		p.Add(band, bars, line{points: []point{{0, expected.Mean()}, {1, expected.Mean()}}, style: stroke(ink, 0.5)})
		f.explain("ranks", bars)
		f.explain("99% band", band)
		p.X.Min, p.X.Max = 0, 1
		return p, setRange(&p.Y, 0, 1.03*max(top, slices.Max(counts)))
	})
}
