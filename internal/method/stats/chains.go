package stats

import (
	"math"

	"gonum.org/v1/gonum/mathext"

	"github.com/metappl/metappl/internal/running/vec"
)

// minHalf is the shortest half chain that says anything about autocorrelation.
const minHalf = 6

// Mixing holds the diagnostics of Vehtari, Gelman, Simpson, Carpenter and
// Bürkner, "Rank-Normalization, Folding, and Localization: An Improved R-hat for
// Assessing Convergence of MCMC". A figure is NaN if the draws are constant or
// the chains have fewer than 12 draws.
type Mixing struct {
	RHat, BulkESS, TailESS float64
	// MeanESS is the effective sample size for the mean of the raw draws.
	MeanESS float64
}

// RHat returns Mixing.RHat of chains of equal length laid end to end.
func RHat(x []float64, chains int) float64 { return mix(x, chains).RHat }

// BulkESS returns Mixing.BulkESS of chains of equal length laid end to end.
func BulkESS(x []float64, chains int) float64 { return mix(x, chains).BulkESS }

// TailESS returns Mixing.TailESS of chains of equal length laid end to end.
func TailESS(x []float64, chains int) float64 { return mix(x, chains).TailESS }

func mix(x []float64, chains int) Mixing {
	return new(Chains).Mixing(x, chains, new(Sorter).Order(x))
}

// Chains diagnoses one variable after another, reusing its memory and its table
// of normal scores. The zero value is ready to use.
type Chains struct {
	halves   halves
	scores   []float64 // by twice the rank; 0 until needed
	series   []float64
	distance []float64
	folded   []int32
	kept     []int32
}

// Mixing diagnoses chains of equal length laid end to end in x, which has no NaN
// and is sorted by order.
func (c *Chains) Mixing(x []float64, chains int, order []int32) Mixing {
	nan := math.NaN()
	if chains < 1 || len(x)/chains/2 < minHalf || x[order[0]] == x[order[len(x)-1]] {
		return Mixing{nan, nan, nan, nan}
	}
	length := len(x) / chains
	c.series = resize(c.series, len(x))
	h, m := &c.halves, Mixing{TailESS: nan}

	h.split(x, chains)
	m.MeanESS = h.ess()

	c.normalScores(x, order, length)
	h.split(c.series, chains)
	m.RHat, m.BulkESS = h.rHat(), h.ess()

	// The folded draws and an indicator can be constant when x is discrete.
	// They then have nothing to say, and the comparisons pass over their NaN.
	c.fold(x, order)
	c.normalScores(c.distance, c.folded, length)
	h.split(c.series, chains)
	if folded := h.rHat(); folded > m.RHat {
		m.RHat = folded
	}
	for _, p := range []float64{0.05, 0.95} {
		vec.GreaterEq(c.series, []float64{interpolate(p, x, order)}, x)
		h.split(c.series, chains)
		if ess := h.ess(); ess < m.TailESS || math.IsNaN(m.TailESS) {
			m.TailESS = ess
		}
	}
	return m
}

// fold finds each draw's distance from the median, and sorts the distances by
// merging from both ends of order.
func (c *Chains) fold(x []float64, order []int32) {
	c.distance, c.folded = resize(c.distance, len(x)), resize(c.folded, len(x))
	distance, folded := c.distance, c.folded
	median := interpolate(0.5, x, order)
	if !(math.Abs(median) <= math.MaxFloat64) {
		median = 0
	}
	vec.Sub(distance, x, []float64{median})
	vec.Abs(distance, distance)
	left, right := 0, len(x)-1
	for at := right; at >= 0; at-- {
		i, j, step := order[left], order[right], 0
		if distance[i] > distance[j] {
			step = 1
		}
		folded[at] = j + (i-j)*int32(step) // arithmetic, as a branch here is a coin toss
		left, right = left+step, right+step-1
	}
}

// normalScores sets series to the normal quantiles of the ranks of x, ties
// sharing their mean rank. The middle draw of a chain of odd length is left out.
func (c *Chains) normalScores(x []float64, order []int32, length int) {
	if length%2 == 1 {
		c.kept = c.kept[:0]
		for _, i := range order {
			if uint32(i)%uint32(length) != uint32(length/2) {
				c.kept = append(c.kept, i)
			}
		}
		order = c.kept
	}
	n := len(order)
	if len(c.scores) != 2*n+2 {
		c.scores = make([]float64, 2*n+2)
	}
	scores, series := c.scores, c.series
	for from := 0; from < n; {
		to, v := from+1, x[order[from]]
		for to < n && x[order[to]] == v {
			to++
		}
		twice := from + to + 1
		if scores[twice] == 0 {
			z := mathext.NormalQuantile((float64(twice)/2 - 0.375) / (float64(n) + 0.25))
			scores[twice], scores[2*n+2-twice] = z, -z
		}
		for ; from < to; from++ {
			series[order[from]] = scores[twice]
		}
	}
}
