package lower

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/metappl/metappl/internal/base/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/internal/running/proc"
)

// entity is what a name stands for: one value, or an array.
type entity struct {
	name  string
	value value
	// shape is nil for one value. For an array of variables it is one more
	// than the greatest index defined so far.
	shape []int

	data *Tensor
	// reach is one more than the greatest index of data read, by dimension.
	reach [syntax.MaxRank]int

	elements *elements
	// lengths holds the length of each inner list, by listKey, once len has
	// asked for one.
	lengths map[key]int32
	// prefix holds the first indices of a list that is local to a plate.
	prefix []value
	// loop is the for statement, if the entity is its counter.
	loop *syntax.Stmt
	// recurrent marks a nameless array whose elements read its earlier ones.
	recurrent bool
}

// elementCost is an array element's memory, in values.
const elementCost = 10

// hiddenPrefix starts the names that the lowerer makes up.
const hiddenPrefix = "."

func (l *lowerer) declare(e *entity) *entity {
	l.scope[e.name] = e
	l.locals = append(l.locals, e.name)
	return e
}

// scoped runs body with a counter declared, and then forgets the plain names
// that it declared.
func (l *lowerer) scoped(counter *entity, body func()) {
	mark := len(l.locals)
	l.counters = append(l.counters, l.declare(counter))
	body()
	l.counters = l.counters[:len(l.counters)-1]
	for _, name := range l.locals[mark:] {
		delete(l.scope, name)
	}
	l.locals = l.locals[:mark]
}

func (l *lowerer) lookup(e *syntax.Expr) *entity {
	found := l.scope[e.Name]
	if found == nil {
		x, ok := syntax.Constant(e.Name)
		if !ok {
			l.fail(e.Pos, fault.ErrModel, 0, "%s is used before it is defined: it has no elements here", e.Name)
		}
		return &entity{name: e.Name, value: l.number(x)}
	}
	if found.shape == nil && found.value.frame == nil {
		l.missingData(e.Pos, e.Name)
	}
	return found
}

func (l *lowerer) missingData(pos fault.Pos, name string) {
	hint := ""
	if i := slices.IndexFunc(l.Unused, func(s string) bool { return strings.EqualFold(s, name) }); i >= 0 {
		hint = fmt.Sprintf(": they have %s, and names are case-sensitive", l.Unused[i])
	} else if len(l.Unused) > 0 {
		hint = fmt.Sprintf(": their unused names include %.40q", l.Unused[:min(len(l.Unused), 8)])
	}
	fault.Throw(pos.Errorf(fault.ErrData, "the data have no %s%s", name, hint))
}

// extent returns the length of the list that e names, if it names one.
func (l *lowerer) extent(e *syntax.Expr) (int, bool) {
	if e.Kind == syntax.List {
		return len(e.Args), true
	}
	if e.Kind != syntax.Ref {
		return 0, false
	}
	found := l.scope[e.Name]
	if found == nil {
		// The text has been checked, so this is an array that has no elements.
		_, constant := syntax.Constant(e.Name)
		if len(e.Args) == 0 && l.writes(&entity{name: e.Name}) {
			fault.Throw(errIrregular)
		}
		return 0, !constant && len(e.Args) == 0
	}
	if dimension := len(found.prefix) + len(e.Args); dimension < len(found.shape) {
		return l.extentOf(found, dimension), true
	}
	return 0, false
}

// items returns an expression for each element of a list.
func (l *lowerer) items(e *syntax.Expr) ([]*syntax.Expr, bool) {
	n, ok := l.extent(e)
	if !ok || e.Kind == syntax.List {
		return e.Args, ok
	}
	l.spend(e.Pos, n, 0)
	items := make([]*syntax.Expr, n)
	for k := range items {
		items[k] = indexed(e, &syntax.Expr{Kind: syntax.Number, Pos: e.Pos, Value: float64(k)})
	}
	return items, true
}

func indexed(e, index *syntax.Expr) *syntax.Expr {
	return &syntax.Expr{Kind: syntax.Ref, Pos: e.Pos, Name: e.Name, Args: append(slices.Clip(e.Args), index)}
}

func (l *lowerer) ref(e *syntax.Expr) value {
	if l.open != nil && l.scope[e.Name] == nil && l.open.written[e.Name] {
		array := &entity{name: e.Name}
		return l.recall(e.Pos, array, l.indices(nil, array, e.Args))
	}
	found := l.lookup(e)
	rank := len(found.shape) - len(found.prefix)
	// An empty array says nothing of its inner dimensions.
	if empty := slices.Contains(found.shape, 0); rank != len(e.Args) && !(empty && len(e.Args) > rank) {
		hint := ""
		if len(e.Args) < rank {
			hint = ": one number is needed here, so take the elements in a loop or a sum"
		}
		l.fail(e.Pos, l.blame(e), 0, "%s has %d dimension(s), but %.80s gives %d index(es)%s", e.Name, rank, e, len(e.Args), hint)
	}
	if found.shape == nil {
		return l.lift(found.value)
	}
	return l.read(e, found, l.indices(make([]value, 0, syntax.MaxRank), found, e.Args[:rank]), false)
}

// indices appends to index an array's prefix, and then the values of args.
func (l *lowerer) indices(index []value, array *entity, args []*syntax.Expr) []value {
	for _, v := range array.prefix {
		index = append(index, l.lift(v))
	}
	for dimension, arg := range args {
		index = append(index, l.expr(arg))
		l.noteLength(array, dimension, arg)
	}
	return index
}

// read returns the elements at index. An index that depends on a draw picks
// among all the elements along its dimension; those are optional, so that a
// hole in an array matters only to a run that picks it.
func (l *lowerer) read(e *syntax.Expr, array *entity, index []value, optional bool) value {
	drawn := slices.IndexFunc(index, func(v value) bool { return v.known == nil })
	if drawn >= 0 {
		l.spend(e.Pos, array.shape[drawn], 0)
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
			if start, ok = starts[at.node]; !ok {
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
	case missing >= 0 && l.writes(array):
		return l.recall(e.Pos, array, index)
	case missing >= 0 && optional:
		return l.number(math.NaN())
	case missing >= 0:
		l.badIndex(e, array, index, missing)
	}
	return l.fetch(e.Pos, found, l.writes(array))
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
	}
	if len(index) != len(array.shape) || len(index) > syntax.MaxRank {
		l.fail(pos, fault.ErrModel, 0, "the elements of %s must all have the same number of indices, at most %d", array.name, syntax.MaxRank)
	}
	l.spend(pos, 0, elementCost*l.frame.rows)
	last := l.graph.Rows(node) - 1
	for row := range l.frame.rows {
		k, ok := keyAt(index, row)
		if !ok {
			l.fail(pos, fault.ErrModel, row, "%s needs indices that are whole numbers from 0", elementName(array.name, index, row))
		}
		if _, ok := array.elements.get(k); ok {
			l.fail(pos, fault.ErrModel, row, "%s is already defined, and a variable is assigned only once", elementName(array.name, index, row))
		}
		array.elements.put(k, element{node, int32(min(row, last))}, l.frame.rows-row)
		if array.lengths != nil {
			array.measure(k)
		}
		for dimension := range index {
			array.shape[dimension] = max(array.shape[dimension], int(k[dimension])+1)
		}
	}
}
