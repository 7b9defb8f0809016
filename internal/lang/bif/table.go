package bif

import (
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/internal/fault"
)

// tolerance is how far from 1 a row may sum. It allows for probabilities that were
// rounded to two places, and catches a table in the wrong order.
const tolerance = 0.0101

// define gives a variable its parents and its table.
func (p *parser) define(b block) {
	family, seen := make([]*Variable, len(b.names)), map[*Variable]bool{}
	for i, name := range b.names {
		family[i] = p.byName[name.text]
		if family[i] == nil {
			fail(name.pos, "the variable %v is not declared", name)
		}
		if seen[family[i]] {
			fail(name.pos, "the variable %v is named twice", name)
		}
		seen[family[i]] = true
	}
	v := family[0]
	if v.Table != nil {
		fail(b.names[0].pos, "%v has two probability blocks", b.names[0])
	}
	v.Parents, v.defined = family[1:], b.names[0].pos
	v.Table = make([][]float64, p.reserve(family)/len(v.States))
	var fallback []float64
	for _, e := range b.entries {
		switch {
		case e.keyword == "table":
			v.setTable(e)
		case e.keyword == "default" && fallback != nil:
			fail(e.pos, "%s has two defaults", quote(v.Name))
		case e.keyword == "default":
			fallback = v.checked(e.pos, e.numbers)
		default:
			v.setRow(e.pos, v.rowOf(e), e.numbers)
		}
	}
	for row := range v.Table {
		if v.Table[row] == nil && fallback == nil {
			fail(v.defined, "%s has no probabilities%s", quote(v.Name), v.describeRow(row))
		}
		if v.Table[row] == nil {
			v.Table[row] = fallback
		}
	}
}

// reserve returns the size of a table, after taking that from the room that is left. A
// default lets a short text stand for a huge one.
func (p *parser) reserve(family []*Variable) int {
	size := 1
	for _, v := range family {
		if len(v.States) > p.room/size {
			fault.Throw(family[0].defined.Errorf(fault.ErrLimit,
				"with that of %s, the tables hold over %d probabilities: raise Limits.Commands",
				quote(family[0].Name), p.limit))
		}
		size *= len(v.States)
	}
	p.room -= size
	return size
}

// setTable reads a whole table, in which the variable's own state varies slowest.
func (v *Variable) setTable(e entry) {
	rows := len(v.Table)
	if len(e.numbers) != rows*len(v.States) {
		fail(e.pos, "the table of %s has %d probabilities, and needs %d", quote(v.Name), len(e.numbers), rows*len(v.States))
	}
	for row := range rows {
		numbers := make([]float64, len(v.States))
		for state := range numbers {
			numbers[state] = e.numbers[state*rows+row]
		}
		v.setRow(e.pos, row, numbers)
	}
}

func (v *Variable) setRow(pos fault.Pos, row int, numbers []float64) {
	if v.Table[row] != nil {
		fail(pos, "%s has two sets of probabilities%s", quote(v.Name), v.describeRow(row))
	}
	v.Table[row] = v.checked(pos, numbers)
}

func (v *Variable) checked(pos fault.Pos, row []float64) []float64 {
	if len(row) != len(v.States) {
		fail(pos, "%s has %d states, and this row %d probabilities", quote(v.Name), len(v.States), len(row))
	}
	if sum := floats.Sum(row); math.Abs(sum-1) > tolerance {
		fail(pos, "the probabilities of %s sum to %.6g, not 1", quote(v.Name), sum)
	}
	return row
}

func (v *Variable) rowOf(e entry) (row int) {
	if len(e.states) != len(v.Parents) {
		fail(e.pos, "%s has %d parent(s), and this row names %d state(s)", quote(v.Name), len(v.Parents), len(e.states))
	}
	for i, parent := range v.Parents {
		state, ok := parent.stateIndex[e.states[i].text]
		if !ok {
			fail(e.states[i].pos, "%s has no state %v", quote(parent.Name), e.states[i])
		}
		row = row*len(parent.States) + state
	}
	return row
}

// describeRow returns the end of a message about a row.
func (v *Variable) describeRow(row int) string {
	if len(v.Parents) == 0 {
		return ""
	}
	states := make([]string, len(v.Parents))
	for i, parent := range slices.Backward(v.Parents) {
		states[i], row = quote(parent.States[row%len(parent.States)]), row/len(parent.States)
	}
	return " for (" + strings.Join(states, ", ") + ")"
}

// parentsFirst keeps the order of the file wherever it can.
func parentsFirst(variables []*Variable) (sorted []*Variable) {
	type visit struct {
		*Variable
		next int // of its parents
	}
	begun, finished := map[*Variable]bool{}, map[*Variable]bool{}
	var path []visit
	begin := func(v *Variable) {
		switch {
		case finished[v]:
		case begun[v]:
			fail(v.defined, "%s is its own ancestor", quote(v.Name))
		case v.Table == nil:
			fail(v.declared, "%s has no probability block", quote(v.Name))
		default:
			begun[v], path = true, append(path, visit{Variable: v})
		}
	}
	for _, v := range variables {
		begin(v)
		for len(path) > 0 {
			top := &path[len(path)-1]
			if top.next < len(top.Parents) {
				top.next++
				begin(top.Parents[top.next-1])
				continue
			}
			sorted, finished[top.Variable], path = append(sorted, top.Variable), true, path[:len(path)-1]
		}
	}
	return sorted
}
