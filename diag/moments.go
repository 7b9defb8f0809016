package diag

import (
	"fmt"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/method/stats"
	"github.com/metappl/metappl/internal/running/vec"
)

// A moment about the median is a weighted sum. These bound its concentration: the
// root of the sum of its terms' squared shares, which is about its relative error.
const (
	// Below diffuse, so many draws share the sum that its tail needs no closer look.
	diffuse = 0.12
	// Above concentrated, about four draws make the sum.
	concentrated = 0.5
	// maxTailShape is the Pareto k of the terms above which their sum does not settle.
	maxTailShape = 0.7
	// smallStep is the distance within which whole numbers, such as those of a rare
	// event's indicator, have no tail.
	smallStep = 10
)

// usableMoments returns Summary.Moments for values that are not all equal.
func (s *summariser) usableMoments(values, weights []float64, summary *Summary) int {
	if !vec.AllFinite(values) {
		return 0
	}
	moments := min(s.settledMoments(values, weights, summary.Median), momentsByDecay(values, weights, summary))
	// An unsettled sd that dwarfs the central range comes from a tail too heavy for the mean as well.
	const dwarfs = 30
	if central := summary.Q95 - summary.Q5; moments == 1 && central > 0 && summary.SD > dwarfs*central {
		return 0
	}
	return moments
}

// momentsByDecay returns the number of finite moments, up to 2, of a power law that falls as the tail does over one decade
// far out. Only weighted draws reach so far, and their sums can look settled while the moment is infinite.
func momentsByDecay(values, weights []float64, summary *Summary) int {
	// The decade begins at nearRanges times the central 90% range. It needs leastFar draws past its end. If over level of
	// the mass is still there, that is another mode and no tail.
	const nearRanges, leastFar, level = 3, 3, 0.5
	near := nearRanges * (summary.Q95 - summary.Q5)
	// A normal's sd is under a third of that range.
	if weights == nil || near == 0 || summary.SD < near/(3*nearRanges) {
		return 2
	}
	var beyondNear, beyondFar float64
	count := 0
	for i, x := range values {
		if distance := math.Abs(x - summary.Median); distance > 10*near {
			beyondFar, count = beyondFar+weights[i], count+1
		} else if distance > near {
			beyondNear += weights[i]
		}
	}
	share := beyondFar / (beyondNear + beyondFar)
	if count < leastFar || !(share < level) {
		return 2
	}
	return int(min(-math.Log10(share), 2))
}

// settledMoments returns how many moments the draws estimate well.
func (s *summariser) settledMoments(values, weights []float64, median float64) int {
	if s.settles(values, weights, median, 2) {
		return 2
	}
	vec.Sub(s.work, values, []float64{median})
	vec.Abs(s.work, s.work)
	if furthest := vec.MaxOf(s.work); furthest <= smallStep && furthest == math.Floor(furthest) {
		return 2
	}
	if s.settles(values, weights, median, 1) {
		return 1
	}
	return 0
}

// settles reports whether the draws estimate the first or second absolute moment.
func (s *summariser) settles(values, weights []float64, median float64, power int) bool {
	terms := s.work
	vec.Sub(terms, values, []float64{median})
	vec.Abs(terms, terms)
	// Weighing before squaring keeps a draw of no weight from overflowing.
	weighed := terms
	if weights != nil {
		s.weighed = slices.Grow(s.weighed[:0], len(terms))[:len(terms)]
		weighed = s.weighed
		vec.Mul(weighed, terms, weights)
	}
	if power == 2 {
		vec.Mul(weighed, weighed, terms)
	}
	sum := vec.Sum(weighed)
	if sum == 0 {
		return true
	}
	vec.Mul(terms, weighed, []float64{1 / sum})
	switch concentration := math.Sqrt(vec.Dot(terms, terms)); {
	case concentration < diffuse || s.draws.ESS() < minESS: // in a small sample every sum is concentrated
		return true
	case !(concentration <= concentrated):
		return false
	}
	vec.Log(terms, terms)
	k := stats.ParetoK(terms)
	return k <= maxTailShape || math.IsInf(k, 1) || stats.AtBound(terms)
}

// cautionAboutTails names the variables whose means or sds are not to be used.
func (r *Report) cautionAboutTails() {
	for moments, kind := range []struct {
		problem Problem
		lacks   string
	}{{NoMean, "mean or sd"}, {NoSD, "sd"}} {
		var names []string
		for _, v := range r.Variables {
			if v.Moments == moments {
				names = append(names, v.shown())
			}
		}
		if names != nil {
			list := listOf(len(names), func(i int) string { return names[i] })
			message := fmt.Sprintf("There is no usable %s for %s: a few far draws decide it, and it may be infinite. "+
				"The quantiles hold, so use those.", kind.lacks, list)
			r.Cautions = append(r.Cautions, Warning{kind.problem, message})
		}
	}
}
