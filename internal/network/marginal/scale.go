package marginal

import (
	"math"
	"slices"
)

// Scale maps a site's values to scores that are about standard normal over the
// training runs, whatever the site's units, bounds or tails. It holds the values
// at evenly spaced scores, and is linear between and beyond them.
type Scale []float64

const (
	knots     = 65
	knotStep  = 0.125
	firstKnot = -knotStep * (knots - 1) / 2
	// maxScore bounds the scores that the network sees.
	maxScore = 5
)

// newScale fits a Scale to at least one finite value. It overwrites values.
func newScale(values []float64) Scale {
	for i, x := range values {
		values[i] = min(max(x, -1e300), 1e300) // so that no difference overflows
	}
	slices.Sort(values)
	values = slices.Compact(values)
	if len(values) == 1 {
		spread := max(math.Abs(values[0]), 1)
		values = []float64{values[0] - spread, values[0] + spread}
	}
	s := make(Scale, knots)
	for k := range s {
		rank := normalCDF(firstKnot+knotStep*float64(k)) * float64(len(values)-1)
		i := int(rank)
		s[k] = values[i] + (rank-float64(i))*(values[i+1]-values[i])
		if k > 0 {
			s[k] = max(s[k], math.Nextafter(s[k-1], math.Inf(1)))
		}
	}
	return s
}

// locate returns the score of x, and the change in value per unit of score there.
func (s Scale) locate(x float64) (score, slope float64) {
	k := 0
	for step := (knots - 1) / 2; step > 0; step /= 2 {
		if s[k+step] <= x {
			k += step
		}
	}
	width := s[k+1] - s[k]
	return firstKnot + knotStep*(float64(k)+(x-s[k])/width), width / knotStep
}

func (s Scale) score(x float64) float64 {
	score, _ := s.locate(x)
	return score
}

// value is the inverse of score.
func (s Scale) value(score float64) float64 {
	at := (score - firstKnot) / knotStep
	k := min(max(int(at), 0), knots-2)
	return s[k] + (at-float64(k))*(s[k+1]-s[k])
}

// covers reports whether x is among the training values, or little beyond them:
// for a normal site, within about 4.6 standard deviations of the mean.
func (s Scale) covers(x float64) bool {
	const margin = 0.15
	least, median, most := s[0], s[knots/2], s[knots-1]
	return x >= least-margin*(median-least) && x <= most+margin*(most-median)
}

func normalCDF(z float64) float64 { return math.Erfc(-z/math.Sqrt2) / 2 }
