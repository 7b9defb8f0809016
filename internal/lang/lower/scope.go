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

	elements map[key]element
	// lengths holds the length of each inner list, by listKey, once len has
	// asked for one.
	lengths map[key]int32
	// prefix holds the first indices of a list that is local to a plate.
	prefix []value
	// loop is the for statement, if the entity is its counter.
	loop *syntax.Stmt
}

type key [syntax.MaxRank]int32

type element struct {
	node ir.ID
	row  int32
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
		return 0, !constant && len(e.Args) == 0
	}
	if dimension := len(found.prefix) + len(e.Args); dimension < len(found.shape) {
		return found.shape[dimension], true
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
		for k := range array.shape[drawn] {
			fixed[drawn] = l.number(float64(k))
			args = append(args, l.read(e, array, fixed, true))
		}
		return l.command(ir.Node{Op: ir.Pick, Pos: e.Pos}, args...)
	}
	out := l.result(e.Pos, index)
	if array.data == nil {
		return l.readVariables(e, array, index, out, optional)
	}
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

// readVariables uses out for the result if the elements are all known.
func (l *lowerer) readVariables(e *syntax.Expr, array *entity, index []value, out []float64, optional bool) value {
	var (
		sources  []ir.ID
		starts   = map[ir.ID]int32{}
		total    int32
		offsets  = make([]int32, len(out))
		known    = true
		identity = true
		at       element
	)
	for row := range out {
		k, ok := keyAt(index, row)
		previous := at.node
		if ok {
			at, ok = array.elements[k]
		}
		if !ok && optional {
			return l.number(math.NaN())
		} else if !ok {
			l.badIndex(e, array, index, row)
		}
		if row == 0 || at.node != previous {
			if _, seen := starts[at.node]; !seen {
				sources, starts[at.node] = append(sources, at.node), total
				total += int32(l.graph.Rows(at.node))
			}
		}
		if offsets[row] = at.row; len(sources) > 1 {
			offsets[row] += starts[at.node]
		}
		identity = identity && offsets[row] == int32(row)
		if known = known && l.graph.Nodes[at.node].Known(); known {
			out[row] = proc.At(l.graph.Values(at.node), int(at.row))
		}
	}
	first := &l.graph.Nodes[sources[0]]
	switch {
	case len(sources) == 1 && first.Plate == 0:
		v := value{frame: l.root, node: sources[0]}
		if known {
			v.known = out[:1]
		}
		return v
	case known:
		return l.constant(out)
	case len(sources) == 1 && first.Plate == l.frame.plate && identity && len(out) == l.frame.rows:
		return value{frame: l.frame, node: sources[0]}
	case len(out) == 1 && (l.frame == l.root || sources[0] < l.opened):
		return l.gather(l.root, e.Pos, sources, offsets)
	case len(out) == 1:
		offsets = slices.Repeat(offsets, l.frame.rows)
	}
	return l.gather(l.frame, e.Pos, sources, offsets)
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
		array.shape, array.elements = make([]int, len(index)), make(map[key]element)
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
		if _, ok := array.elements[k]; ok {
			l.fail(pos, fault.ErrModel, row, "%s is already defined, and a variable is assigned only once", elementName(array.name, index, row))
		}
		if array.elements[k] = (element{node, int32(min(row, last))}); array.lengths != nil {
			array.measure(k)
		}
		for dimension := range index {
			array.shape[dimension] = max(array.shape[dimension], int(k[dimension])+1)
		}
	}
}
