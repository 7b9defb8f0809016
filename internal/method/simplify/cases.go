package simplify

import (
	"slices"

	"github.com/metappl/metappl/internal/graph/algebra"
)

// A switch is a discrete latent with at most mostSwitchStates values, and a part is split
// into at most mostCases.
const (
	mostSwitchStates = 16
	mostCases        = 64
)

// cases returns a plan for each possible joint state of a part's switches, or nil.
//
// Summing out a switch that turns a continuous latent off leaves a narrow peak on a
// plateau, which no search is sure to find. Each case is an ordinary program, and is
// weighed by its evidence however rare it is under the prior.
func (s *simplifier) cases(factors []factor) (plans []*plan) {
	switches := s.switches(factors)
	if s.inCase || len(switches) == 0 {
		return nil
	}
	s.inCase = true
	defer func() { s.inCase = false }()
	values := map[variable]term{}
	var visit func(switches []variable)
	visit = func(switches []variable) {
		if len(switches) > 0 {
			for state := range int(s.states(switches[0])) {
				values[switches[0]] = algebra.Number(s.least(switches[0]) + float64(state))
				visit(switches[1:])
			}
		} else if p := s.given(factors, values); p.possible() {
			plans = append(plans, p)
		}
	}
	visit(switches)
	return plans
}

// given returns the plan for a part in which some latents have known values.
func (s *simplifier) given(factors []factor, values map[variable]term) *plan {
	replace := s.Substitution(values)
	var fixed []variable
	factors = slices.Clone(factors)
	for k, f := range factors {
		if _, ok := values[f.Of]; ok {
			fixed, factors[k].Of = append(fixed, f.Of), algebra.NoVar
		}
		factors[k].Term = replace(f.Term)
	}
	p := s.plan(factors)
	for _, v := range fixed {
		p.assign(v, values[v])
	}
	return p
}

// switches returns all of a part's discrete latents if they have few joint states, and
// otherwise those that many factors depend on, if they have.
func (s *simplifier) switches(factors []factor) []variable {
	var all []variable
	for _, f := range factors {
		if f.Of != algebra.NoVar && s.states(f.Of) <= mostSwitchStates {
			all = append(all, f.Of)
		}
	}
	if s.few(all) {
		return all
	}
	// A sample of the factors shows which latents a quarter of them depend on.
	const sampled = 32
	counts, total := map[variable]int{}, 0
	for k := len(factors) - 1; k >= 0; k -= 1 + len(factors)/sampled {
		if factors[k].Of == algebra.NoVar {
			total++
			for _, v := range s.VarsOf(factors[k].Term) {
				counts[v]++
			}
		}
	}
	shared := slices.DeleteFunc(all, func(v variable) bool { return counts[v] < max(4, total/4) })
	if !s.few(shared) {
		return nil
	}
	return shared
}

func (s *simplifier) few(vars []variable) bool {
	states := 1.0
	for _, v := range vars {
		states *= s.states(v)
	}
	return states <= mostCases
}
