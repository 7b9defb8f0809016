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

// strideOf returns the distance between a variable's states in a table, or 0 if that lacks it.
func strideOf(states []int, scope []Var, v Var) int {
	if k := slices.Index(scope, v); k >= 0 {
		return Size(states, scope[k+1:])
	}
	return 0
}

// appendAxes appends, the fastest first, the axes of a scope in a table over another.
func appendAxes(axes []axis, states []int, scope, other []Var) []axis {
	for _, v := range slices.Backward(scope) {
		axes = append(axes, axis{states[v], strideOf(states, other, v)})
	}
	return axes
}

// extend repeats some offsets once for each further state of a slower axis.
func extend(offsets []int32, a axis) []int32 {
	run := len(offsets)
	offsets = slices.Grow(offsets, run*(a.size-1))[:run*a.size]
	for i := run; i < len(offsets); i++ {
		offsets[i] = offsets[i-run] + int32(a.stride)
	}
	return offsets
}

// walk visits every combination of the axes' states in runs, in a table that they enter at from. A run's
// combination at+i is the table's state from+offsets[i].
func (a *aligner) walk(from int, visit func(at, from int, offsets []int32)) {
	slow, offsets := a.axes, append(a.offsets[:0], 0)
	for ; len(slow) > 0 && len(offsets) < leastRun; slow = slow[1:] {
		offsets = extend(offsets, slow[0])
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
	a := aligner{axes: appendAxes(nil, states, scope, t.Scope)}
	values, visit := gather(t.Values, Size(states, scope))
	a.walk(0, visit)
	return values
}
