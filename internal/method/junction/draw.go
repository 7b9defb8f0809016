package junction

import (
	"context"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/running/vec"
)

// Probability returns the probability of one state of all the variables.
func (t *Tree) Probability(state []int) float64 {
	probability := 1.0
	for k, b := range t.plan.Buckets {
		if t.conditionals[k] == nil {
			probability *= t.given(k, 1, func(v Var) []float64 { return []float64{float64(state[v])} })[state[b.Scope[0]]]
			continue
		}
		at := 0
		for _, v := range b.Scope {
			at = at*t.plan.States[v] + state[v]
		}
		probability *= t.conditionals[k][at]
	}
	return probability
}

// given returns the conditionals of a bucket that has not kept its own, in just so many contexts. column gives a
// variable's state in each.
func (t *Tree) given(bucket, count int, column func(Var) []float64) []float64 {
	states, own := t.plan.States, t.plan.Buckets[bucket].Scope[0]
	factors, places := t.factors[bucket], make([]float64, count)
	joint, values := make([]float64, states[own]*count), make([]float64, states[own]*count)
	for _, table := range factors.tables {
		clear(places)
		for _, v := range table.Scope {
			if v != own {
				vec.MulAdd(places, column(v), []float64{float64(strideOf(states, table.Scope, v))}, places)
			}
		}
		stride := strideOf(states, table.Scope, own)
		for i, place := range places {
			for state := range states[own] {
				values[state*count+i] = table.Values[int(place)+state*stride]
			}
		}
		if factors.plain {
			vec.Log(values, values)
		}
		vec.Add(joint, joint, values)
	}
	normalise(joint, places)
	return joint
}

// Draw fills a column for each variable with the numbers of its states in independent
// joint draws. LogTotal must be finite.
func (t *Tree) Draw(ctx context.Context, columns [][]float64, r *vec.Rand) error {
	p := t.plan
	contexts := vec.Uncleared(len(columns[0]))
	for k, b := range slices.Backward(p.Buckets) {
		if err := ctx.Err(); err != nil {
			return err
		}
		column, states := columns[b.Scope[0]], p.States[b.Scope[0]]
		r.Uniform(column)
		switch {
		case t.conditionals[k] == nil:
			t.drawAfresh(k, columns)
		case b.Size == states && states > fewStates:
			invertAll(column, t.conditionals[k])
		default:
			clear(contexts)
			for _, v := range b.Scope[1:] {
				vec.MulAdd(contexts, contexts, []float64{float64(p.States[v])}, columns[v])
			}
			invertEach(column, contexts, t.conditionals[k], states)
		}
	}
	return nil
}

// drawAfresh turns the uniform numbers in the column of a bucket's variable into states, and computes the
// conditionals of just the contexts that were drawn.
func (t *Tree) drawAfresh(bucket int, columns [][]float64) {
	const together = 128
	column := columns[t.plan.Buckets[bucket].Scope[0]]
	for from := 0; from < len(column); from += together {
		own := column[from:min(from+together, len(column))]
		conditionals := t.given(bucket, len(own), func(v Var) []float64 { return columns[v][from:][:len(own)] })
		for i, u := range own {
			own[i] = invert(u, conditionals[i:], len(own))
		}
	}
}

// fewStates is the most for which passing them all is quicker than a mispredicted branch.
const fewStates = 8

// invertEach is invert for a column of uniform numbers, each in its own context.
func invertEach(column, contexts, conditionals []float64, states int) {
	stride := len(conditionals) / states
	for i, u := range column {
		own := conditionals[int(contexts[i]):]
		if states <= fewStates {
			state, left := 0, u
			for at := 0; at < len(own)-stride; at += stride {
				left -= own[at]
				state += int(^math.Float64bits(left) >> 63)
			}
			if own[state*stride] > 0 {
				column[i] = float64(state)
				continue
			}
		}
		column[i] = invert(u, own, stride)
	}
}

// invert returns the state at which the running sum of every stride'th probability
// passes u. Rounding never takes it to an impossible state.
func invert(u float64, probabilities []float64, stride int) float64 {
	last := 0
	for state, at := 0, 0; at < len(probabilities) && u >= 0; state, at = state+1, at+stride {
		if p := probabilities[at]; p > 0 {
			last, u = state, u-p
		}
	}
	return float64(last)
}

// invertAll is invert for many draws from one distribution, which may have many states.
func invertAll(column, probabilities []float64) {
	sums, total := make([]float64, len(probabilities)), 0.0
	for state, p := range probabilities {
		total += p
		sums[state] = total
	}
	for i, u := range column {
		state, _ := slices.BinarySearch(sums, max(u*total, math.SmallestNonzeroFloat64))
		column[i] = float64(state)
	}
}
