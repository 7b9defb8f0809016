package lower

import (
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/internal/running/proc"
)

// table holds the elements of an array, for each row of the frame that made it, as
// the rows of a nested plate.
type table struct {
	shape []int
	// starts has, for each dimension, where each list begins among the next
	// dimension's lists, or among the leaves. It ends with their number.
	starts [][]int32
	leaves value
}

// keep returns v with its elements computed once, however often they are read.
func (l *lowerer) keep(e *syntax.Expr, v value) value {
	if v.array == nil || v.array.work == 0 {
		return v
	}
	s := l.upTo(v.array.length)
	if !s.isShort() || s.passes == 0 && v.rank() > 1 {
		kept := l.entry(e, l.tabulate(e, v), 0, l.rowNumbers(e.Pos))
		kept.array.symmetric = v.array.symmetric
		return kept
	}
	items := make([]value, 0, int(s.most))
	l.each(e.Pos, s, func(i value) { items = append(items, l.keep(e, v.array.at(i))) })
	return l.list(e, items)
}

// rowNumbers returns the column 0, 1, 2 and so on.
func (l *lowerer) rowNumbers(pos fault.Pos) value {
	rows := l.column(pos)
	for row := range rows {
		rows[row] = float64(row)
	}
	return l.constant(rows)
}

func (l *lowerer) tabulate(e *syntax.Expr, v value) *table {
	t := new(table)
	l.fill(e, t, v)
	return t
}

func (l *lowerer) fill(e *syntax.Expr, t *table, v value) {
	if v.array == nil {
		t.leaves = v
		return
	}
	if len(t.shape) == syntax.MaxRank {
		l.fail(e.Pos, fault.ErrModel, 0, "%.80s has more than %d dimensions", e, syntax.MaxRank)
	}
	s := l.upTo(v.array.length)
	l.afford(e.Pos, 0, s.passes)
	starts := make([]int32, l.frame.rows+1)
	for row := range l.frame.rows {
		starts[row+1] = starts[row] + int32(proc.At(s.to, row))
	}
	t.shape, t.starts = append(t.shape, int(s.most)), append(t.starts, starts)
	if s.passes == 0 {
		t.shape = append(t.shape, v.array.shape[1:]...)
		return
	}
	l.plate(e.Pos, s, entity{name: hiddenPrefix}, func() { l.fill(e, t, v.array.at(l.counter())) })
}

// entry returns the list of one dimension, or the leaf, at a known position.
func (l *lowerer) entry(e *syntax.Expr, t *table, dimension int, position value) value {
	if dimension == len(t.shape) {
		return l.leaf(e.Pos, t.leaves, position)
	}
	starts := t.starts[dimension]
	first, length := make([]float64, len(position.known)), make([]float64, len(position.known))
	l.spend(e.Pos, 0, 2*len(first))
	for row, at := range position.known {
		first[row], length[row] = float64(starts[int(at)]), float64(starts[int(at)+1]-starts[int(at)])
	}
	start := l.constant(first)
	return array{shape: t.shape[dimension:], length: l.levelled(length), at: func(i value) value {
		return l.entry(e, t, dimension+1, l.apply(e, proc.Add, l.lift(start), i))
	}}.value()
}

func (l *lowerer) leaf(pos fault.Pos, leaves, position value) value {
	if leaves.frame == l.root {
		return leaves
	}
	l.spend(pos, 0, len(position.known))
	found := located{sources: []ir.ID{leaves.node}, offsets: make([]int32, len(position.known))}
	for row, at := range position.known {
		found.offsets[row] = int32(at)
		if leaves.known != nil {
			found.known = append(found.known, leaves.known[int(at)])
		}
	}
	if found.known != nil {
		return l.constant(found.known)
	}
	return l.fetch(pos, found, false)
}

// arm is the value that some rows of the current frame have. It outlives the frame
// of those rows.
type arm struct {
	value
	rows  []int32
	table *table // of an array
}

// hold must run in the frame of the arm's rows.
func (l *lowerer) hold(e *syntax.Expr, rows []int32, v value) arm {
	if v.array == nil {
		return arm{value: v, rows: rows}
	}
	return arm{v, rows, l.tabulate(e, v)}
}

// merge joins two arms, which between them have each row of the current frame.
func (l *lowerer) merge(e *syntax.Expr, a, b arm) value {
	switch {
	case a.rank() != b.rank():
		l.mismatch(e, 0, a.value, b.value)
	case a.array != nil:
		return l.mergeArrays(e, a, b)
	case a.known != nil && b.known != nil:
		merged := l.column(e.Pos)
		for _, part := range [...]arm{a, b} {
			for i, row := range part.rows {
				merged[row] = proc.At(part.known, i)
			}
		}
		return l.constant(merged)
	}
	index := make([]int32, l.frame.rows)
	for i, row := range a.rows {
		index[row] = int32(min(i, a.frame.rows-1))
	}
	for i, row := range b.rows {
		index[row] = int32(a.frame.rows + min(i, b.frame.rows-1))
	}
	return l.gather(l.frame, e.Pos, l.args.Of(l.materialise(e.Pos, a.value), l.materialise(e.Pos, b.value)), index)
}

func (l *lowerer) mergeArrays(e *syntax.Expr, a, b arm) value {
	which, position, length := l.column(e.Pos), l.column(e.Pos), l.column(e.Pos)
	for k, part := range [...]arm{a, b} {
		for i, row := range part.rows {
			which[row], position[row] = float64(k), float64(i)
			length[row] = float64(part.table.starts[0][i+1] - part.table.starts[0][i])
		}
	}
	shape := slices.Clone(a.table.shape)
	for dimension := range min(len(shape), len(b.table.shape)) {
		shape[dimension] = max(shape[dimension], b.table.shape[dimension])
	}
	side, place := l.constant(which), l.constant(position)
	return array{shape: shape, length: l.levelled(length), at: func(i value) value {
		from := func(t *table) func() value {
			return func() value { return l.element(l.entry(e, t, 0, l.lift(place)), i) }
		}
		sides := l.lift(side).known
		return l.branch(e, func(row int) bool { return proc.At(sides, row) == 0 }, from(a.table), from(b.table))
	}}.value()
}
