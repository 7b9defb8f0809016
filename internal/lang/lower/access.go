package lower

import (
	"fmt"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/internal/running/proc"
)

// read returns the elements at index. An index that depends on a draw picks
// among all the elements along its dimension; those are optional, so that a
// hole in an array matters only to a run that picks it.
func (l *lowerer) read(e *syntax.Expr, array *entity, index []value, optional bool) value {
	drawn := slices.IndexFunc(index, func(v value) bool { return v.known == nil })
	if drawn >= 0 {
		l.spend(e.Pos, array.shape[drawn], 0)
		if l.isLongTable(array, index, drawn) {
			return l.pickFromTable(e, array, index, drawn)
		}
		args, fixed := []value{index[drawn]}, slices.Clone(index)
		for k := range l.extentOf(array, drawn) {
			fixed[drawn] = l.number(float64(k))
			args = append(args, l.read(e, array, fixed, true))
		}
		return l.command(ir.Node{Op: ir.Pick, Pos: e.Pos}, args...)
	}
	if array.data == nil {
		return l.readVariables(e, array, index, optional)
	}
	out := l.result(e.Pos, index)
	for row := range out {
		offset := 0
		for dimension, v := range index {
			x := proc.At(v.known, row)
			i, ok := ir.Option(x, array.shape[dimension])
			if !ok {
				l.badIndex(e, array, index, row)
			}
			offset = offset*array.shape[dimension] + i
			array.reach[dimension] = max(array.reach[dimension], i+1)
		}
		out[row] = array.data.values[offset]
	}
	if array.gaps != nil {
		return l.filled(e, array.gaps, l.constant(out))
	}
	return l.constant(out)
}

// keyAt returns a row's key, if its indices are whole and not negative.
func keyAt(index []value, row int) (k key, ok bool) {
	for dimension, v := range index {
		i, ok := ir.Option(proc.At(v.known, row), math.MaxInt32)
		if !ok {
			return k, false
		}
		k[dimension] = int32(i)
	}
	return k, true
}

// located says where some elements are: at offsets into the rows of the sources,
// laid end to end.
type located struct {
	sources []ir.ID
	offsets []int32
	// identity means that each row is the same row of the first source.
	identity bool
	// known holds the elements' values, unless one depends on a draw.
	known []float64
}

// locate finds the elements at index for so many rows. If one is not defined it
// returns that row, and otherwise -1.
func (l *lowerer) locate(array *entity, index []value, rows int) (found located, missing int) {
	found = located{offsets: make([]int32, rows), identity: true}
	var (
		starts       map[ir.ID]int32
		start, total int32
		previous     = noNode
	)
	for row := range rows {
		k, ok := keyAt(index, row)
		at, defined := array.elements.get(k)
		if !ok || !defined {
			return found, row
		}
		if at.node != previous {
			if previous != noNode && starts == nil {
				starts = map[ir.ID]int32{previous: 0}
			}
			start, ok = starts[at.node]
			if !ok {
				found.sources, start = append(found.sources, at.node), total
				total += int32(l.graph.Rows(at.node))
			}
			if starts != nil {
				starts[at.node] = start
			}
			previous = at.node
		}
		found.offsets[row] = start + at.row
		found.identity = found.identity && found.offsets[row] == int32(row)
		if len(found.known) == row {
			if x := l.constantAt(at.node, int(at.row)); !math.IsNaN(x) || l.graph.Nodes[at.node].Known() {
				found.known = append(found.known, x)
			}
		}
	}
	if len(found.known) < rows {
		found.known = nil
	}
	return found, -1
}

func (l *lowerer) readVariables(e *syntax.Expr, array *entity, index []value, optional bool) value {
	rows := 1
	if slices.ContainsFunc(index, func(v value) bool { return v.frame != l.root }) {
		rows = l.frame.rows
		l.spend(e.Pos, 0, rows)
	}
	found, missing := l.locate(array, index, rows)
	switch {
	case missing >= 0 && array.growing:
		return l.recall(e.Pos, array, index)
	case missing >= 0 && optional:
		return l.number(math.NaN())
	case missing >= 0:
		l.badIndex(e, array, index, missing)
	}
	return l.fetch(e.Pos, found, array.growing)
}

// fetch returns the elements that were found. Those of an array that a recurrence
// is writing get a Gather even if they are known, so that their order is checked.
func (l *lowerer) fetch(pos fault.Pos, found located, growing bool) value {
	sources, offsets := found.sources, found.offsets
	first := l.graph.Nodes[sources[0]].Plate
	inPlace := len(sources) == 1 && first == l.frame.plate && found.identity && len(offsets) == l.frame.rows
	switch {
	case len(sources) == 1 && first == 0:
		v := value{frame: l.root, node: sources[0]}
		if found.known != nil {
			v.known = found.known[:1]
		}
		return v
	case found.known != nil && (inPlace || !growing):
		return l.constant(found.known)
	case inPlace:
		return value{frame: l.frame, node: sources[0]}
	case len(offsets) == 1 && found.known == nil && (l.frame == l.root || sources[0] < l.opened):
		return l.gather(l.root, pos, sources, offsets)
	case len(offsets) == 1:
		offsets = slices.Repeat(offsets, l.frame.rows)
	}
	v := l.gather(l.frame, pos, sources, offsets)
	if found.known != nil {
		return l.constant(found.known)
	}
	return v
}

func elementName(base string, index []value, row int) string {
	for _, v := range index {
		base += "[" + syntax.FormatNumber(proc.At(v.known, row)) + "]"
	}
	return base
}

func (l *lowerer) badIndex(e *syntax.Expr, array *entity, index []value, row int) {
	hidden := len(array.prefix)
	name := elementName(array.name, index[hidden:], row)
	if text := e.String(); text != name {
		name = fmt.Sprintf("%.80s is %s, which", text, name)
	}
	for dimension, v := range index {
		switch x, n := proc.At(v.known, row), array.shape[dimension]; {
		case x != math.Trunc(x):
			l.fail(e.Pos, l.blame(e), row, "%s has an index that is not a whole number", name)
		case x == float64(n):
			l.fail(e.Pos, l.blame(e), row, "%s is out of range: the length is %d, and indices count from 0", name, n)
		case x < 0 || x > float64(n):
			l.fail(e.Pos, l.blame(e), row, "%s is out of range: the length is %d", name, n)
		}
	}
	l.fail(e.Pos, fault.ErrModel, row, "%s is used before it is defined", name)
}

// store defines the elements at index as the rows of a node.
func (l *lowerer) store(pos fault.Pos, array *entity, index []value, node ir.ID) {
	if array.shape == nil {
		array.shape, array.elements = make([]int, len(index)), new(elements)
		l.scope[array.name] = array
		delete(l.unborn, array.name)
	}
	if len(index) != len(array.shape) || len(index) > syntax.MaxRank {
		l.fail(pos, fault.ErrModel, 0, "the elements of %s must all have the same number of indices, at most %d",
			array.name, syntax.MaxRank)
	}
	l.spend(pos, 0, elementCost*l.frame.rows)
	last := l.graph.Rows(node) - 1
	for row := range l.frame.rows {
		k, ok := keyAt(index, row)
		if !ok {
			l.fail(pos, fault.ErrModel, row, "%s needs indices that are whole numbers from 0", elementName(array.name, index, row))
		}
		if _, ok := array.elements.get(k); ok {
			l.fail(pos, fault.ErrModel, row, "%s is already defined, and a variable is assigned only once",
				elementName(array.name, index, row))
		}
		coming := 1
		if len(index) == 1 {
			coming = l.frame.rows - row
		}
		array.elements.put(k, element{node, int32(min(row, last))}, coming)
		if array.lengths != nil {
			array.measure(k)
		}
		for dimension := range index {
			array.shape[dimension] = max(array.shape[dimension], int(k[dimension])+1)
		}
	}
}
