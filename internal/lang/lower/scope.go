package lower

import (
	"fmt"
	"slices"
	"strings"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/syntax"
)

// namespace holds the names of the program, or of one call of a function.
type namespace struct {
	scope  map[string]*entity
	locals []string
	// unborn holds the arrays that an open recurrence is to define, and that have
	// no elements yet.
	unborn map[string]*entity
	// functions is how many of the program's functions can be called.
	functions int

	// home is the frame of the call, and nil outside functions.
	home   *frame
	caller fault.Pos
	// dataBlamed means that the call was passed data.
	dataBlamed bool
}

// entity is what a name stands for: one value, or an array.
type entity struct {
	name  string
	value value
	// shape is nil for one value. For an array of variables it is one more
	// than the greatest index defined so far.
	shape []int

	data *Tensor
	// reach is one more than the greatest index of data read, by dimension.
	reach []int
	// gaps is set if the data have missing cells.
	gaps *gaps

	elements *elements
	// lengths holds the length of each inner list, by listKey, once len has
	// asked for one.
	lengths map[key]int32
	// prefix holds the first indices of a list that is local to a plate.
	prefix []value
	// loop is the for statement, if the entity is its counter.
	loop *syntax.Stmt
	// growing means that the open recurrence defines elements of the array.
	growing bool
	// symmetric is that of the array that a plain name was given.
	symmetric bool
}

// rank returns the number of indices that name one number of e.
func (e *entity) rank() int { return len(e.shape) - len(e.prefix) + e.value.rank() }

// missing reports whether e is data that were not supplied.
func (e *entity) missing() bool {
	return e.shape == nil && e.value.frame == nil && e.value.array == nil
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
	l.forget(mark)
}

// forget ends the plain names that were declared after the first few.
func (l *lowerer) forget(mark int) {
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
	if found.missing() {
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
		if len(e.Args) == 0 && l.unborn[e.Name] != nil {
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
	if array := l.unborn[e.Name]; array != nil {
		return l.recall(e.Pos, array, l.indices(nil, array, e.Args))
	}
	return l.refTo(e, l.lookup(e))
}

// refTo is ref for what e's name stands for.
func (l *lowerer) refTo(e *syntax.Expr, found *entity) value {
	rank := found.rank()
	// An empty array says nothing of its inner dimensions.
	if len(e.Args) > rank && !slices.Contains(found.shape, 0) {
		l.fail(e.Pos, l.blame(e), 0, "%s has %d dimension(s), but %.80s gives %d index(es)", e.Name, rank, e, len(e.Args))
	}
	switch {
	case found.shape == nil && found.gaps != nil:
		return l.filled(e, found.gaps, found.value)
	case found.shape == nil:
		return l.subscripts(e, l.lift(found.value), e.Args)
	case len(e.Args) < rank:
		return l.view(e, found, l.indices(nil, found, e.Args))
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
