package marginal

import (
	"math"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/ppl"
)

// table holds runs of a model, with a column for each variable that any reached.
type table struct {
	columns []*column
	index   map[columnKey]*column
	// logWeights come from observations and factors, and are -Inf for a run
	// that has probability zero or is invalid. logRatios are the logs of the
	// prior over what the run was drawn from.
	logWeights, logRatios []float64
	// observations is the most that one run had, and weighted says whether any
	// had an observation or a factor.
	observations int
	weighted     bool
}

type columnKey struct {
	site ppl.Site
	role Role
}

type column struct {
	columnKey
	values []float64 // NaN where a run lacks the variable
	support
	observed float64 // the model's value, if the role is Observed
}

// support sums up the distributions that a site was drawn from.
type support struct {
	lo, hi                       float64
	moves                        bool // a bound is a parameter
	categories, counts, interval bool
}

func supportOf(d dist.Dist) support {
	f := d.Family()
	lo, hi := d.Support()
	lower, upper := f.Bounds()
	return support{
		lo: lo, hi: hi, moves: lower >= 0 || upper >= 0,
		categories: categories(f, d.NumParams()) > 0,
		counts:     f.Discrete() && categories(f, d.NumParams()) == 0, interval: !f.Discrete(),
	}
}

// categories returns how many unordered values a family has, or 0 if its values
// are not of that sort.
func categories(f dist.Family, params int) int {
	switch f {
	case dist.Bernoulli, dist.BernoulliLogit:
		return 2
	case dist.Categorical:
		return params
	}
	return 0
}

// widen adds o to s. A bound that was seen to move may move further.
func (s *support) widen(o support) {
	if *s == (support{}) {
		*s = o
	}
	if *s == o || o == (support{}) {
		return
	}
	s.moves = s.moves || o.moves
	if s.moves && s.lo != o.lo {
		s.lo = math.Inf(-1)
	}
	if s.moves && s.hi != o.hi {
		s.hi = math.Inf(1)
	}
	s.lo, s.hi = min(s.lo, o.lo), max(s.hi, o.hi)
	s.categories, s.counts, s.interval = s.categories || o.categories, s.counts || o.counts, s.interval || o.interval
}

const (
	maxSites   = 2048 // latents, and likewise simulated observations
	maxDerived = 256
)

var (
	// errDead ends a run whose weight has become zero.
	errDead = errors.New("the run has weight zero")
	// errIrregular means that the observations cannot be inputs of the network.
	errIrregular = errors.New("the observations differ among runs")
)

func tooManySites() error {
	return fault.Errorf(fault.ErrLimit,
		"the model has more than %d sites: a marginaliser needs a bounded set, and no larger one", maxSites)
}

func possible(logWeight float64) bool { return logWeight-logWeight == 0 }

func endIfImpossible(logWeight float64) error {
	if !possible(logWeight) {
		return errDead
	}
	return nil
}

func newTable(runs int) *table {
	return &table{index: map[columnKey]*column{}, logWeights: make([]float64, runs), logRatios: make([]float64, runs)}
}

// column returns a variable's column, which is added if it is new.
func (t *table) column(site ppl.Site, role Role) *column {
	key := columnKey{site, role}
	c := t.index[key]
	if c == nil {
		c = &column{columnKey: key, values: make([]float64, len(t.logWeights)), observed: math.NaN()}
		vec.Fill(c.values, math.NaN())
		t.columns, t.index[key] = append(t.columns, c), c
	}
	return c
}

// observe notes the value that the model observes, which must never change.
func (c *column) observe(x float64) error {
	if !math.IsNaN(c.observed) && c.observed != x {
		return errIrregular
	}
	c.observed = x
	return nil
}

func (t *table) count(role Role) (n int) {
	for _, c := range t.columns {
		n += count(c.role == role)
	}
	return n
}

// join lays tables end to end, emptying them. vet may stop it after each.
func join(parts []*table, vet func(*table) error) (*table, error) {
	runs := 0
	for _, part := range parts {
		runs += len(part.logWeights)
	}
	t, at := newTable(runs), 0
	for _, part := range parts {
		for _, from := range part.columns {
			c := t.column(from.site, from.role)
			copy(c.values[at:], from.values)
			c.widen(from.support)
			if c.role == Observed {
				if err := c.observe(from.observed); err != nil {
					return nil, err
				}
			}
		}
		if err := vet(t); err != nil {
			return nil, err
		}
		copy(t.logRatios[at:], part.logRatios)
		at += copy(t.logWeights[at:], part.logWeights)
		t.observations, t.weighted = max(t.observations, part.observations), t.weighted || part.weighted
		*part = table{}
	}
	return t, nil
}

// effectiveRuns returns the effective sample size of the runs as draws from the
// model's posterior.
func (t *table) effectiveRuns() float64 {
	logWeights := slices.Clone(t.logWeights)
	vec.Add(logWeights, logWeights, t.logRatios)
	top := vec.MaxOf(logWeights)
	if !possible(top) {
		return 0
	}
	sum, squares := vec.SumExp(logWeights, top)
	return sum * sum / squares
}

// discardInvalid gives weight zero to the runs with a term that is not finite.
func (t *table) discardInvalid() {
	for i := range t.logWeights {
		if !possible(t.logWeights[i] + t.logRatios[i]) {
			t.logWeights[i], t.logRatios[i] = math.Inf(-1), 0
		}
	}
}
