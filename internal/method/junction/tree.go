package junction

import (
	"context"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/running/vec"
)

// Tree is a normalised product of tables, as the distribution of each variable given
// those that were eliminated after it. It is immutable.
type Tree struct {
	// LogTotal is the log of the product's sum over all states.
	LogTotal float64

	plan *Plan
	// conditionals holds, for each bucket, the probability of its variable's state
	// given the rest of its scope.
	conditionals [][]float64
}

// Solve eliminates every variable from the tables that the plan was made for. They
// hold logarithms, none of them NaN or +Inf.
func (p *Plan) Solve(ctx context.Context, tables []Table[float64]) (*Tree, error) {
	t := &Tree{plan: p, conditionals: make([][]float64, len(p.Buckets))}
	messages, memory := make([]Table[float64], len(p.Buckets)), make([]float64, p.Size)
	var a aligner
	for k, b := range p.Buckets {
		joint := memory[:b.Size]
		memory = memory[b.Size:]
		add := func(table Table[float64]) {
			a.align(p.States, b.Scope, table.Scope, func(at, from int, offsets []int32) {
				sums, values := joint[at:][:len(offsets)], table.Values[from:]
				for i, offset := range offsets {
					sums[i] += values[offset]
				}
			})
		}
		for _, table := range b.Tables {
			add(tables[table])
		}
		for _, child := range b.Children {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			add(messages[child])
			messages[child].Values = nil
		}
		messages[k] = Table[float64]{b.Scope[1:], normalise(joint, p.States[b.Scope[0]])}
		t.conditionals[k] = joint
		if len(b.Scope) == 1 {
			t.LogTotal += messages[k].Values[0]
		}
	}
	return t, nil
}

// normalise turns the log values of a table into probabilities of its first variable,
// which has so many states, and returns the logs of their sums.
func normalise(joint []float64, states int) []float64 {
	size := len(joint) / states
	message := vec.Uncleared(size)
	if size == 1 {
		// A finite floor keeps an impossible table from becoming NaN.
		top := max(vec.MaxOf(joint), -math.MaxFloat64)
		vec.Sub(joint, joint, []float64{top})
		vec.Exp(joint, joint)
		sum := vec.Sum(joint)
		vec.Div(joint, joint, []float64{max(sum, 0.5)})
		message[0] = top + math.Log(sum)
		return message
	}
	// The contexts go a stretch at a time, which stays in cache through all the passes.
	var buffer, logs [256]float64
	for from := 0; from < size; from += len(buffer) {
		top := message[from:min(from+len(buffer), size)]
		sum, block := buffer[:len(top)], func(state int) []float64 { return joint[state*size+from:][:len(top)] }
		vec.Fill(top, -math.MaxFloat64)
		for state := range states {
			vec.Max(top, top, block(state))
		}
		clear(sum)
		for state := range states {
			vec.Sub(block(state), block(state), top)
			vec.Exp(block(state), block(state))
			vec.Add(sum, sum, block(state))
		}
		vec.Log(logs[:len(top)], sum)
		vec.Add(top, top, logs[:len(top)])
		vec.Max(sum, sum, []float64{0.5})
		for state := range states {
			vec.Div(block(state), block(state), sum)
		}
	}
	return message
}

// Marginals returns the probability of each state of each variable.
func (t *Tree) Marginals() [][]float64 {
	p := t.plan
	marginals, contexts := make([][]float64, len(p.States)), make([][]float64, len(p.Buckets))
	largest := slices.MaxFunc(p.Buckets, func(a, b Bucket) int { return a.Size - b.Size })
	memory := vec.Uncleared(largest.Size)
	var a aligner
	for k, b := range slices.Backward(p.Buckets) {
		v, context := b.Scope[0], contexts[k]
		contexts[k] = nil
		if context == nil {
			context = []float64{1}
		}
		joint := memory[:b.Size]
		for at := 0; at < b.Size; at += len(context) {
			block := joint[at:][:len(context)]
			vec.Mul(block, t.conditionals[k][at:][:len(context)], context)
			marginals[v] = append(marginals[v], vec.Sum(block))
		}
		vec.Div(marginals[v], marginals[v], []float64{vec.Sum(marginals[v])})
		for _, child := range b.Children {
			scope := p.Buckets[child].Scope[1:]
			sums := make([]float64, Size(p.States, scope))
			a.align(p.States, b.Scope, scope, func(at, from int, offsets []int32) {
				vec.ScatterAdd(sums[from:], joint[at:][:len(offsets)], offsets)
			})
			contexts[child] = sums
		}
	}
	return marginals
}

// Probability returns the probability of one state of all the variables.
func (t *Tree) Probability(state []int) float64 {
	probability := 1.0
	for k, b := range t.plan.Buckets {
		at := 0
		for _, v := range b.Scope {
			at = at*t.plan.States[v] + state[v]
		}
		probability *= t.conditionals[k][at]
	}
	return probability
}

// Draw fills a column for each variable with the numbers of its states in independent
// joint draws. LogTotal must be finite.
func (t *Tree) Draw(ctx context.Context, columns [][]float64, r *vec.Rand) error {
	p := t.plan
	contexts := make([]float64, len(columns[0]))
	for k, b := range slices.Backward(p.Buckets) {
		if err := ctx.Err(); err != nil {
			return err
		}
		clear(contexts)
		for _, v := range b.Scope[1:] {
			vec.MulAdd(contexts, contexts, []float64{float64(p.States[v])}, columns[v])
		}
		column, size := columns[b.Scope[0]], b.Size/p.States[b.Scope[0]]
		r.Uniform(column)
		if size == 1 {
			invertAll(column, t.conditionals[k])
			continue
		}
		for i, u := range column {
			column[i] = invert(u, t.conditionals[k][int(contexts[i]):], size)
		}
	}
	return nil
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
