package simplify

import (
	"context"
	"slices"

	"github.com/metappl/metappl/internal/graph/algebra"
	"github.com/metappl/metappl/internal/graph/ir"
)

// A switch is a discrete latent with at most mostSwitchStates values. A part has at most
// mostSwitches, and if they have at most fewCases joint states, each is solved.
const (
	mostSwitchStates = 16
	mostSwitches     = 40
	fewCases         = 64
)

// switches are the discrete latents of a part that is solved case by case.
//
// Summing out a switch that turns a continuous latent off leaves a narrow peak on a
// plateau, which no search is sure to find. Each case is an ordinary program, and is
// weighed by its evidence however rare it is under the prior.
type switches struct {
	// The slot of each in the part's graph, its least value and its number of states.
	slots  []variable
	least  []float64
	counts []int

	offsetData bool
}

func (s *simplifier) newSwitches(chosen, bySlot []variable) *switches {
	w := &switches{offsetData: s.offsetData}
	for _, v := range chosen {
		w.slots = append(w.slots, variable(slices.Index(bySlot, v)))
		w.least, w.counts = append(w.least, s.least(v)), append(w.counts, int(s.states(v)))
	}
	return w
}

// given returns the plan for a part's graph with the switches in a state, which has a byte
// for each. If the state is empty they are summed out. The plan's variables are the slots.
func (w *switches) given(ctx context.Context, g *ir.Graph, state string) (p *plan, err error) {
	values := map[variable]term{}
	for k := range len(state) {
		values[w.slots[k]] = algebra.Number(w.least[k] + float64(state[k]))
	}
	s := &simplifier{ctx: ctx, maxFlat: g.MaxFlat, offsetData: w.offsetData, noCases: true}
	err = s.expand(g, func(factors []factor) {
		replace := s.Substitution(values)
		for k, f := range factors {
			if _, ok := values[f.Of]; ok {
				factors[k].Of = algebra.NoVar
			}
			factors[k].Term = replace(f.Term)
		}
		p = s.plan(factors)
		for _, v := range w.slots[:len(state)] {
			p.assign(v, values[v])
		}
	})
	return p, err
}

// small returns the latents that could be switches.
func (s *simplifier) small(factors []factor) (vars []variable) {
	for _, f := range factors {
		if f.Of != algebra.NoVar && s.states(f.Of) <= mostSwitchStates {
			vars = append(vars, f.Of)
		}
	}
	return vars
}

func (s *simplifier) few(vars []variable) bool {
	states := 1.0
	for _, v := range vars {
		states *= s.states(v)
	}
	return states <= fewCases
}

// gates returns those of some discrete latents on which a continuous one's prior depends, or in
// some state of which nothing else depends on it. It returns nil if they are too many.
func (s *simplifier) gates(factors []factor, candidates []variable) (gates []variable) {
	var priors, others []term
	for _, f := range factors {
		if f.Of != algebra.NoVar && !s.Vars[f.Of].Range.Whole {
			priors = append(priors, params(s.Node(f.Term))...)
		} else {
			others = append(others, f.Term)
		}
	}
	inPriors := s.VarsOf(priors...)
	continuous := func(terms []term) int {
		return len(slices.DeleteFunc(s.VarsOf(terms...), func(v variable) bool { return s.Vars[v].Range.Whole }))
	}
	all := continuous(others)
	for _, v := range candidates {
		_, gate := slices.BinarySearch(inPriors, v)
		for state := 0.0; state < s.states(v) && !gate; state++ {
			replace, terms := s.Substitution(map[variable]term{v: algebra.Number(s.least(v) + state)}), slices.Clone(others)
			for k, t := range terms {
				terms[k] = replace(t)
			}
			gate = continuous(terms) < all
		}
		if gate {
			gates = append(gates, v)
		}
	}
	return gates
}

// shared returns those of some latents that a quarter of the factors depend on, by a sample of them.
func (s *simplifier) shared(factors []factor, candidates []variable) []variable {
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
	return slices.DeleteFunc(slices.Clone(candidates), func(v variable) bool { return counts[v] < max(4, total/4) })
}

// chooseSwitches returns the switches of a part whose discrete latents have many joint states.
func (s *simplifier) chooseSwitches(factors []factor, candidates []variable) (chosen []variable) {
	s.attempt(exactWork, func() bool {
		if len(candidates) <= mostSwitches {
			chosen = s.gates(factors, candidates)
		}
		if shared := s.shared(factors, candidates); chosen == nil && s.few(shared) {
			chosen = shared
		}
		return true
	})
	return chosen
}
