package junction

import "slices"

// Table holds a value for each joint state of its scope. The last variable changes fastest.
type Table[T any] struct {
	Scope  []Var
	Values []T
}

// An axis is a variable, or neighbouring ones, with the distance between its states in some table.
type axis struct{ size, stride int }

// An aligner matches the states of a table with those of a smaller one. The zero value is ready to use.
type aligner struct {
	axes    []axis // the fastest first
	counts  []int
	offsets []int32
}

// leastRun is the length of run from which the cost of starting one no longer shows.
const leastRun = 128

// align visits the joint states of a scope in runs. The run's state at+i is, in a table over part of that
// scope, the state from+offsets[i].
func (a *aligner) align(states []int, scope, part []Var, visit func(at, from int, offsets []int32)) {
	a.axes = a.axes[:0]
	for _, v := range slices.Backward(scope) {
		stride := 0
		if k := slices.Index(part, v); k >= 0 {
			stride = Size(states, part[k+1:])
		}
		a.axes = append(a.axes, axis{states[v], stride})
	}
	a.walk(0, visit)
}

// walk visits every combination of the axes' states, in a table that they enter at from.
func (a *aligner) walk(from int, visit func(at, from int, offsets []int32)) {
	slow, offsets := a.axes, append(a.offsets[:0], 0)
	for ; len(slow) > 0 && len(offsets) < leastRun; slow = slow[1:] {
		run := len(offsets)
		offsets = slices.Grow(offsets, run*(slow[0].size-1))
		for i := range run * (slow[0].size - 1) {
			offsets = append(offsets, offsets[i]+int32(slow[0].stride))
		}
	}
	a.offsets, a.counts = offsets, append(a.counts[:0], make([]int, len(slow))...)
	for at := 0; ; at += len(offsets) {
		visit(at, from, offsets)
		k := 0
		for ; k < len(slow) && a.counts[k] == slow[k].size-1; k++ {
			from, a.counts[k] = from-a.counts[k]*slow[k].stride, 0
		}
		if k == len(slow) {
			return
		}
		from, a.counts[k] = from+slow[k].stride, a.counts[k]+1
	}
}

// gather returns room for the values of a walk, and the visitor that fills it.
func gather[T any](values []T, size int) (gathered []T, visit func(at, from int, offsets []int32)) {
	gathered = make([]T, size)
	return gathered, func(at, from int, offsets []int32) {
		for i, offset := range offsets {
			gathered[at+i] = values[from+int(offset)]
		}
	}
}

// Spread returns t's values for each state of a scope that includes its own. The
// caller must not change them.
func (t Table[T]) Spread(states []int, scope []Var) []T {
	if slices.Equal(t.Scope, scope) {
		return t.Values
	}
	var a aligner
	values, visit := gather(t.Values, Size(states, scope))
	a.align(states, scope, t.Scope, visit)
	return values
}
