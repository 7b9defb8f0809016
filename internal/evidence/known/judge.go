package known

import (
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/metappl/metappl/sampler"
)

// The limits beyond which an answer is wrong.
const (
	meanLimit = 0.25 // in true sds
	sdLimit   = 0.25 // as a share of the true sd
)

// Miss returns the greatest error of draws that claim that effective sample size, as
// a multiple of its limit, and says what it is. The draws are wrong if it is over 1.
// A probability p has the limit 5 sqrt(p (1 - p) / ess) + 3 / ess.
func (c Case) Miss(d *sampler.Draws, ess float64) (worst float64, what string) {
	if c.Improper {
		return math.Inf(1), "the posterior is improper"
	}
	record := func(miss float64, format string, args ...any) {
		if math.IsNaN(miss) {
			miss = math.Inf(1)
		}
		if miss > worst {
			worst, what = miss, fmt.Sprintf(format, args...)
		}
	}
	compare := func(answer map[string]Moments, label string, f func(float64) float64) {
		for _, name := range slices.Sorted(maps.Keys(answer)) {
			got, want := momentsOf(d, name, f), answer[name]
			record(math.Abs(got.Mean-want.Mean)/want.SD/meanLimit, "%s%s has mean %.6g, want %.6g", label, name, got.Mean, want)
			if !c.ByForce {
				record(math.Abs(got.SD/want.SD-1)/sdLimit, "%s%s has sd %.4g, want %.6g", label, name, got.SD, want)
			}
		}
	}
	compare(c.Answer, "", func(x float64) float64 { return x })
	compare(c.Asinh, "asinh ", math.Asinh)
	for _, e := range c.Events {
		got := momentsOf(d, e.Name, func(x float64) float64 { return indicator(x <= e.AtMost) }).Mean
		limit := 5*math.Sqrt(max(e.Chance*(1-e.Chance), 0)/ess) + 3/ess
		record(math.Abs(got-e.Chance)/limit, "P(%s <= %v) is %.4g, want %.4g", e.Name, e.AtMost, got, e.Chance)
	}
	return worst, what
}

func momentsOf(d *sampler.Draws, name string, f func(float64) float64) Moments {
	v, err := d.Var(name)
	if err != nil {
		return Moments{math.NaN(), math.NaN()}
	}
	values, logWeights := v.Values(), d.LogWeights()
	if logWeights == nil {
		logWeights = make([]float64, len(values))
	}
	top := slices.Max(logWeights)
	origin := f(values[slices.Index(logWeights, top)])
	for i, x := range values {
		values[i] = f(x) - origin
		if math.Exp(logWeights[i]-top) == 0 {
			values[i] = 0
		}
	}
	m := weighted(values, logWeights)
	return Moments{origin + m.Mean, m.SD}
}

func indicator(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}
