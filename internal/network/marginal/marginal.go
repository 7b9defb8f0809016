package marginal

import (
	"math"
	"slices"
)

// Marginal is the distribution of one variable, given that a run has it. The
// summaries of the zero Marginal are NaN.
type Marginal struct {
	head  head // has no values if the variable is evidence
	given float64
}

// certain returns the variable's only value, if it has one.
func (m Marginal) certain() (float64, bool) {
	if m.head.Site == nil {
		return math.NaN(), true
	}
	return m.given, m.head.values == nil
}

// present returns the probability of the classes that are values.
func (h head) present() float64 { return h.total(0, len(h.Atoms)+h.components) }

// Presence returns the probability that a run has the variable.
func (m Marginal) Presence() float64 {
	if x, ok := m.certain(); ok {
		return float64(count(!math.IsNaN(x)))
	}
	return m.head.present() / m.head.total(0, m.head.classes())
}

// Prob returns the probability of exactly x.
func (m Marginal) Prob(x float64) float64 {
	if value, ok := m.certain(); ok {
		return float64(count(x == value))
	}
	h := m.head
	if k, ok := slices.BinarySearch(h.Atoms, x); ok {
		return float64(h.values[k]) / h.present()
	}
	if h.Whole && h.Scale != nil && h.allows(x) == nil {
		return h.below(x) - h.below(x-1)
	}
	return 0
}

// below returns the probability of at most x. What the components put beyond a
// bound of the support counts as lying on it.
func (h head) below(x float64) float64 {
	switch {
	case x < h.Lo:
		return 0
	case x >= h.Hi:
		return 1
	}
	k, isAtom := slices.BinarySearch(h.Atoms, x)
	p := h.total(0, k+count(isAtom))
	if h.Scale != nil {
		if h.Whole {
			x = math.Floor(x) + 0.5
		}
		p += h.between(math.Inf(-1), x)
	}
	return p / h.present()
}

// expect returns the mean of f.
func (h head) expect(f func(x float64) float64) (sum float64) {
	for k, x := range h.Atoms {
		sum += float64(h.values[k]) * f(x)
	}
	slack := h.slack()
	for j := range h.components {
		weight, mean, sd := h.component(j)
		for _, node := range normalRule {
			score := min(max(mean+sd*node.at, -maxScore), maxScore)
			sum += weight * node.weight * f(min(max(h.Scale.value(score), h.Lo-slack), h.Hi+slack))
		}
	}
	return sum / h.present()
}

// normalRule is the trapezoid rule for a standard normal. A Scale's kinks would
// spoil a rule of higher order.
var normalRule = func() (rule [41]struct{ at, weight float64 }) {
	total := 0.0
	for i := range rule {
		at := float64(i-len(rule)/2) / 4
		rule[i].at, rule[i].weight = at, math.Exp(-at*at/2)
		total += rule[i].weight
	}
	for i := range rule {
		rule[i].weight /= total
	}
	return rule
}()

// Mean returns the mean.
func (m Marginal) Mean() float64 {
	if x, ok := m.certain(); ok {
		return x
	}
	return min(max(m.head.expect(func(x float64) float64 { return x }), m.head.Lo), m.head.Hi)
}

// SD returns the standard deviation.
func (m Marginal) SD() float64 {
	if x, ok := m.certain(); ok {
		return 0 * math.Abs(x)
	}
	// Measuring in mean absolute deviations keeps the squares in range.
	h, mean := m.head, m.Mean()
	unit := h.expect(func(x float64) float64 { return math.Abs(x - mean) })
	if unit == 0 {
		return 0
	}
	variance := h.expect(func(x float64) float64 { d := (x - mean) / unit; return d * d })
	if h.Whole && h.Scale != nil {
		variance -= 1 / (12 * unit * unit) // that of the unit interval around a value
	}
	return unit * math.Sqrt(max(variance, 0))
}

// Quantile returns the least value at or below which lies a share p.
func (m Marginal) Quantile(p float64) float64 {
	if x, ok := m.certain(); ok {
		return x
	}
	if math.IsNaN(p) {
		return p
	}
	h, least := m.head, math.Inf(1)
	if h.Scale != nil {
		lo, hi := float64(-maxScore), float64(maxScore)
		for range 52 {
			if mid := (lo + hi) / 2; h.below(h.Scale.value(mid)) >= p {
				hi = mid
			} else {
				lo = mid
			}
		}
		least = min(max(h.Scale.value(hi), h.Lo), h.Hi)
		if h.Whole {
			least = math.Round(least)
		}
	}
	for k, x := range h.Atoms {
		if h.below(x) >= p || h.Scale == nil && k == len(h.Atoms)-1 {
			if x <= least || math.Abs(x-least) < 1e-9 {
				return x
			}
			break
		}
	}
	return least
}
