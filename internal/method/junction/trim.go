package junction

import (
	"math"
	"slices"
)

// span is the states from lo up to but not including hi.
type span struct{ lo, hi int }

// Trim narrows each variable to the states between its first and its last that no one table rules out, given the
// others' spans. A network with deterministic rows can shrink many times over. The tables hold logarithms, and
// are replaced. It returns each variable's new number of states, and the old number of its new state 0.
func Trim(states []int, tables []Table[float64]) (counts, origins []int) {
	counts, origins = slices.Clone(states), make([]int, len(states))
	t := trimmer{states: states, spans: make([]span, len(states))}
	for v, count := range states {
		t.spans[v].hi = count
	}
	// Tables mostly come with causes first, so one pass each way finds nearly all that more would.
	var sparse []Table[float64]
	for _, table := range tables {
		if slices.Contains(table.Values, math.Inf(-1)) {
			sparse = append(sparse, table)
			t.narrow(table)
		}
	}
	for _, table := range slices.Backward(sparse) {
		t.narrow(table)
	}
	for v, s := range t.spans {
		counts[v], origins[v] = s.hi-s.lo, s.lo
	}
	for k, table := range tables {
		tables[k] = t.cut(table)
		// A variable with one state would join its neighbours for nothing.
		fixed := func(v Var) bool { return counts[v] == 1 }
		if len(tables[k].Values) == 1 {
			tables[k].Scope = table.Scope[:1]
		} else if slices.ContainsFunc(table.Scope, fixed) {
			tables[k].Scope = slices.DeleteFunc(slices.Clone(table.Scope), fixed)
		}
	}
	return counts, origins
}

type trimmer struct {
	aligner
	states []int
	spans  []span
}

// cut returns the part of a table that lies within the spans.
func (t *trimmer) cut(table Table[float64]) Table[float64] {
	t.axes = t.axes[:0]
	from, stride, size := 0, 1, 1
	for _, v := range slices.Backward(table.Scope) {
		s := t.spans[v]
		t.axes = append(t.axes, axis{s.hi - s.lo, stride})
		from, stride, size = from+s.lo*stride, stride*t.states[v], size*(s.hi-s.lo)
	}
	if size == len(table.Values) {
		return table
	}
	values, visit := gather(table.Values, size)
	t.walk(from, visit)
	return Table[float64]{table.Scope, values}
}

// narrow shrinks the spans of a table's variables to those of its possible states, if it has any.
func (t *trimmer) narrow(table Table[float64]) {
	values := t.cut(table).Values
	if !slices.ContainsFunc(values, isPossible) {
		return
	}
	stride := len(values)
	for _, v := range table.Scope {
		s, block := &t.spans[v], stride
		stride /= s.hi - s.lo
		occurs := func(state int) bool {
			for at := state * stride; at < len(values); at += block {
				if slices.ContainsFunc(values[at:at+stride], isPossible) {
					return true
				}
			}
			return false
		}
		first, last := 0, s.hi-s.lo-1
		for !occurs(first) {
			first++
		}
		for !occurs(last) {
			last--
		}
		*s = span{s.lo + first, s.lo + last + 1}
	}
}

func isPossible(logProbability float64) bool { return logProbability > math.Inf(-1) }
