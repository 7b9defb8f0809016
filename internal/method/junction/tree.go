package junction

import (
	"context"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/running/vec"
)

// Table holds a value for each joint state of its scope. The last variable changes fastest.
type Table[T any] struct {
	Scope  []Var
	Values []T
}

// Align visits the joint states of a scope in runs. A run is n states from the one at,
// and in a table over part of that scope they are from, from+stride and so on.
func Align(states []int, scope, part []Var, visit func(at, n, from, stride int)) {
	type axis struct{ size, stride, count int }
	var buffer [8]axis
	axes := buffer[:0] // the fastest first
	for _, v := range slices.Backward(scope) {
		stride := 0
		if k := slices.Index(part, v); k >= 0 {
			stride = Size(states, part[k+1:])
		}
		if last := len(axes) - 1; last >= 0 && axes[last].stride*axes[last].size == stride {
			axes[last].size *= states[v]
		} else {
			axes = append(axes, axis{size: states[v], stride: stride})
		}
	}
	if len(axes) == 0 {
		axes = append(axes, axis{size: 1})
	}
	for at, from := 0, 0; ; at += axes[0].size {
		visit(at, axes[0].size, from, axes[0].stride)
		k := 1
		for ; k < len(axes) && axes[k].count == axes[k].size-1; k++ {
			from, axes[k].count = from-axes[k].count*axes[k].stride, 0
		}
		if k == len(axes) {
			return
		}
		from, axes[k].count = from+axes[k].stride, axes[k].count+1
	}
}

// Spread returns t's values for each state of a scope that includes its own. The
// caller must not change them.
func (t Table[T]) Spread(states []int, scope []Var) []T {
	if slices.Equal(t.Scope, scope) {
		return t.Values
	}
	values := make([]T, Size(states, scope))
	Align(states, scope, t.Scope, func(at, n, from, stride int) {
		for i := range n {
			values[at+i] = t.Values[from+i*stride]
		}
	})
	return values
}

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
	for k, b := range p.Buckets {
		joint := memory[:b.Size]
		memory = memory[b.Size:]
		for _, table := range b.Tables {
			p.addTo(joint, b.Scope, tables[table])
		}
		for _, child := range b.Children {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			p.addTo(joint, b.Scope, messages[child])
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

func (p *Plan) addTo(joint []float64, scope []Var, table Table[float64]) {
	Align(p.States, scope, table.Scope, func(at, n, from, stride int) {
		for i := range joint[at : at+n] {
			joint[at+i] += table.Values[from+i*stride]
		}
	})
}

// normalise turns the log values of a table into probabilities of its first variable,
// which has so many states, and returns the logs of their sums.
func normalise(joint []float64, states int) []float64 {
	size := len(joint) / states
	top, sum := make([]float64, size), make([]float64, size)
	// A finite floor keeps an impossible context from becoming NaN.
	vec.Fill(top, -math.MaxFloat64)
	for block := range slices.Chunk(joint, size) {
		vec.Max(top, top, block)
	}
	for block := range slices.Chunk(joint, size) {
		vec.Sub(block, block, top)
	}
	vec.Exp(joint, joint)
	for block := range slices.Chunk(joint, size) {
		vec.Add(sum, sum, block)
	}
	message := make([]float64, size)
	vec.Log(message, sum)
	vec.Add(message, message, top)
	vec.Max(sum, sum, []float64{0.5})
	for block := range slices.Chunk(joint, size) {
		vec.Div(block, block, sum)
	}
	return message
}

// Marginals returns the probability of each state of each variable.
func (t *Tree) Marginals() [][]float64 {
	p := t.plan
	marginals, contexts := make([][]float64, len(p.States)), make([][]float64, len(p.Buckets))
	var joint []float64
	for k, b := range slices.Backward(p.Buckets) {
		v, context := b.Scope[0], contexts[k]
		contexts[k] = nil
		if context == nil {
			context = []float64{1}
		}
		joint = append(joint[:0], t.conditionals[k]...)
		for block := range slices.Chunk(joint, len(context)) {
			vec.Mul(block, block, context)
			marginals[v] = append(marginals[v], vec.Sum(block))
		}
		vec.Div(marginals[v], marginals[v], []float64{vec.Sum(marginals[v])})
		for _, child := range b.Children {
			scope := p.Buckets[child].Scope[1:]
			sums := make([]float64, Size(p.States, scope))
			Align(p.States, b.Scope, scope, func(at, n, from, stride int) {
				for i, x := range joint[at : at+n] {
					sums[from+i*stride] += x
				}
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
