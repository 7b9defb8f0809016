package marginal

import (
	"context"
	"math"
	"slices"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/running/vec"
)

// contrast is a further input: how far a site lies from a line in an earlier one.
// Such distances are what a model's noise levels are inferred from. They are small
// differences of large values, which the hidden layers are very slow to find.
type contrast struct {
	Site      int     `json:"site"`
	On        int     `json:"on"`
	Intercept float64 `json:"intercept"`
	Slope     float64 `json:"slope"`
	// Spread is the mean distance over the training runs.
	Spread float64 `json:"spread"`
}

const (
	// contrastInputs counts a flag and the distance.
	contrastInputs = 2
	mostDistance   = 6 // in units of Spread

	// A site is compared with contrastReach earlier ones over contrastRuns runs, of
	// which leastPairs must have both on their Scales.
	contrastReach    = 32
	contrastRuns     = 4096
	leastPairs       = 100
	leastCorrelation = 0.5
)

func (c *contrast) distance(x, on float64) float64 { return math.Abs(x - c.Intercept - c.Slope*on) }

// check vets a contrast that may have come from a file.
func (c *contrast) check(sites []Site) error {
	if c.On < 0 || c.On >= c.Site || c.Site >= len(sites) || !sites[c.On].scaledInput() || !sites[c.Site].scaledInput() {
		return errors.Errorf("the contrast of site %d on site %d needs two inputs, in order, that have a scale", c.Site, c.On)
	}
	if !possible(c.Intercept) || !possible(c.Slope) || !possible(c.Spread) || c.Spread <= 0 {
		return errors.Errorf("the contrast of %s needs a finite line and a positive spread", sites[c.Site].Name)
	}
	return nil
}

func (s *Site) scaledInput() bool { return s.Role != Derived && s.Scale != nil }

// shownValue returns the value on its Scale that a row of inputs shows, if any.
func (s *Site) shownValue(row []float32) (float64, bool) {
	in := row[s.input+len(s.Atoms):]
	return s.Scale.value(float64(in[1])), in[0] != 0
}

// showContrasts completes inputs that show the sites. A contrast's inputs stay zero
// unless both of its sites are shown.
func (n *Net) showContrasts(inputs vec.Matrix32) {
	contrasts := n.arch.Contrasts
	for k := range contrasts {
		c, at := &contrasts[k], n.inputs-contrastInputs*(len(contrasts)-k)
		for i := range inputs.Rows {
			row := inputs.Row(i)
			x, shown := n.arch.Sites[c.Site].shownValue(row)
			if on, both := n.arch.Sites[c.On].shownValue(row); shown && both {
				if d := c.distance(x, on) / c.Spread; d < mostDistance {
					row[at], row[at+1] = 1, float32(d-1)
				} else {
					row[at], row[at+1] = 1, mostDistance-1
				}
			}
		}
	}
}

// findContrasts gives each input that has a Scale a contrast with the recent one
// whose scores are most correlated with its own.
func (e *Examples) findContrasts(ctx context.Context, workers int) error {
	var scaled []int
	for i := range e.arch.Sites {
		if e.arch.Sites[i].scaledInput() {
			scaled = append(scaled, i)
		}
	}
	found := make([]contrast, len(scaled))
	_, err := par.Do(ctx, workers, len(scaled), func(_, k int) error {
		found[k] = e.contrastOf(scaled[k], scaled[max(k-contrastReach, 0):k])
		return nil
	})
	e.arch.Contrasts = slices.DeleteFunc(found, func(c contrast) bool { return c.check(e.arch.Sites) != nil })
	return err
}

// contrastOf returns the zero contrast if no candidate says enough about the site.
func (e *Examples) contrastOf(site int, candidates []int) contrast {
	var xs, ons []float64
	gather := func(on int) {
		xs, ons = xs[:0], ons[:0]
		for run := range min(e.runs(), contrastRuns) {
			if codes := e.row(run); codes[site].isScore() && codes[on].isScore() {
				xs, ons = append(xs, float64(codes[site])), append(ons, float64(codes[on]))
			}
		}
	}
	c, best := contrast{Site: site, On: -1}, leastCorrelation
	for _, on := range candidates {
		gather(on)
		if len(xs) >= leastPairs {
			if r := math.Abs(stat.Correlation(xs, ons, nil)); r > best {
				c.On, best = on, r
			}
		}
	}
	if c.On < 0 {
		return contrast{}
	}
	gather(c.On)
	for i := range xs {
		xs[i], ons[i] = e.arch.Sites[site].Scale.value(xs[i]), e.arch.Sites[c.On].Scale.value(ons[i])
	}
	c.Intercept, c.Slope = stat.LinearRegression(ons, xs, nil, false)
	for i, x := range xs {
		c.Spread += c.distance(x, ons[i]) / float64(len(xs))
	}
	return c
}
