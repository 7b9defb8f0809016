package lower

import (
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/syntax"
)

// length lowers len(e).
func (l *lowerer) length(e *syntax.Expr) value {
	array := l.scope[e.Name]
	if e.Kind == syntax.Ref && (l.unborn[e.Name] != nil || array != nil && array.growing) {
		fault.Throw(errIrregular)
	}
	switch n, isList := l.extent(e); {
	case !isList && e.Kind == syntax.Ref && array == nil && len(e.Args) > 0:
		return l.number(0)
	case isList && (e.Kind == syntax.List || array == nil || array.data != nil):
		return l.number(float64(n))
	}
	v := l.eval(e)
	if v.array == nil {
		l.fail(e.Pos, l.blame(e), 0, "%.80s is one number, and has no len", e)
	}
	return l.lift(v.array.length)
}

// lengthAt returns the length of the list that an array's first few indices select.
// Data are rectangular, but each inner list of an array of variables has a length
// of its own.
func (l *lowerer) lengthAt(e *syntax.Expr, array *entity, index []value) value {
	if array.growing && len(index) > 0 {
		l.open.rectangular = append(l.open.rectangular, array)
	}
	if len(index) == 0 || array.data != nil || array.growing {
		return l.number(float64(l.extentOf(array, len(index))))
	}
	out := l.result(e.Pos, index)
	if out == nil {
		if array.ragged() {
			l.fail(e.Pos, fault.ErrModel, 0, "the length of %.80s depends on a draw: a model of varying size needs ppl.Expr or ppl.Func",
				e)
		}
		return l.number(float64(array.shape[len(index)]))
	}
	if array.lengths == nil {
		array.lengths = map[key]int32{}
		for k := range array.elements.keys() {
			array.measure(k)
		}
	}
	for row := range out {
		k, ok := keyAt(index, row)
		if !ok {
			l.badIndex(e, array, index, row)
		}
		out[row] = float64(array.lengths[listKey(k, len(index))])
	}
	return l.levelled(out)
}

// listKey returns the key of the list that the first depth indices of k name.
func listKey(k key, depth int) key {
	for dimension := depth; dimension < len(k); dimension++ {
		k[dimension] = -1
	}
	return k
}

// measure lengthens the inner lists that hold the element k.
func (e *entity) measure(k key) {
	for depth := 1; depth < len(e.shape); depth++ {
		list := listKey(k, depth)
		e.lengths[list] = max(e.lengths[list], k[depth]+1)
	}
}

// ragged reports whether an array of variables lacks some element of its shape.
func (e *entity) ragged() bool {
	size := 1.0
	for _, n := range e.shape {
		size *= float64(n)
	}
	return float64(e.elements.count) < size
}

// lengthUse records that a loop's counter, as it stands, indexes data.
type lengthUse struct {
	loop      *syntax.Stmt
	array     *entity
	dimension int
}

func (l *lowerer) noteLength(array *entity, dimension int, index *syntax.Expr) {
	if array.data == nil || index.Kind != syntax.Ref || dimension >= len(array.shape) {
		return
	}
	// A cap keeps the search short; a program past it goes partly unchecked.
	const most = 256
	if counter := l.scope[index.Name]; counter != nil && counter.loop != nil && len(l.lengths) < most {
		if use := (lengthUse{counter.loop, array, dimension}); !slices.Contains(l.lengths, use) {
			l.lengths = append(l.lengths, use)
		}
	}
}

// checkLengths rejects columns that one loop reads side by side when one is
// read to its end and a longer one never is. Dropping the rest in silence would
// hide columns that are out of step.
func (l *lowerer) checkLengths() {
	for _, long := range l.lengths {
		for _, short := range l.lengths {
			n, m := long.array.shape[long.dimension], short.array.shape[short.dimension]
			if long.loop == short.loop && n > m && long.array.reach[long.dimension] == m && short.array.reach[short.dimension] == m {
				fault.Throw(long.loop.Pos.Errorf(fault.ErrData,
					"%s has length %d but %s, which this loop reads beside it, has length %d: %s[%d] would never be read",
					long.array.name, n, short.array.name, m, long.array.name, m))
			}
		}
	}
}
