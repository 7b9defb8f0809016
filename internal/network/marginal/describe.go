package marginal

import (
	"math"
	"math/rand/v2"
	"slices"
)

const (
	// A count or a derived variable with more values than maxLevels gets a Scale.
	maxLevels = 32
	// So does a categorical site with more than maxCategories.
	maxCategories = 4096
	// scaleSample is how many values a Scale is fitted to.
	scaleSample = 1 << 16
)

// describe returns the site that suits a column's values in the kept runs, and
// their codes. It releases the values.
func (c *column) describe(kept []int, r *rand.Rand) (Site, []code) {
	s := Site{Name: c.site.String(), Role: c.role, Lo: math.Inf(1), Hi: math.Inf(-1), Whole: !c.interval}
	if c.role == Observed {
		s.Value = c.observed
	}
	most := maxLevels
	if c.categories && !c.counts {
		most = maxCategories
	}
	hasAtoms := c.categories || c.counts || c.role == Derived
	values := make([]float64, len(kept))
	for k, i := range kept {
		x := c.values[i]
		if !possible(x) {
			values[k], s.Optional = math.NaN(), true
			continue
		}
		whole := x == math.Floor(x)
		values[k], s.Lo, s.Hi, s.Whole = x, min(s.Lo, x), max(s.Hi, x), s.Whole && whole
		if hasAtoms && (whole || c.role == Derived) {
			if at, found := slices.BinarySearch(s.Atoms, x); !found {
				s.Atoms, hasAtoms = slices.Insert(s.Atoms, at, x), len(s.Atoms) < most
			}
		}
	}
	c.values = nil
	if !hasAtoms {
		s.Atoms = nil
	}
	if c.role != Derived {
		s.Lo, s.Hi = max(c.lo, -math.MaxFloat64), min(c.hi, math.MaxFloat64)
	}
	if c.interval || !hasAtoms {
		s.Scale = s.fitScale(values, r)
	}
	s.Ordered = c.counts && s.Scale == nil
	codes := make([]code, len(values))
	for k, x := range values {
		codes[k], _ = s.encode(x)
	}
	return s, codes
}

// fitScale returns a Scale for the values that are not atoms, or nil if there are
// none. It first spreads whole numbers over the unit interval around them.
func (s *Site) fitScale(values []float64, r *rand.Rand) Scale {
	var sample []float64
	for k, x := range values {
		if _, isAtom := slices.BinarySearch(s.Atoms, x); isAtom || math.IsNaN(x) {
			continue
		}
		if s.Whole {
			values[k] += r.Float64() - 0.5
		}
		if len(sample) < scaleSample {
			sample = append(sample, values[k])
		}
	}
	if sample == nil {
		return nil
	}
	return newScale(sample)
}
