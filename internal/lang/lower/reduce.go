package lower

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/internal/running/vec"
)

// sum lowers sum(term for i in range(from, to)).
func (l *lowerer) sum(e *syntax.Expr) value {
	return l.total(e, l.span(e.Args[1], e.Args[2]), e.Name, math.Inf(1), func(value) value { return l.expr(e.Args[0]) })
}

// total adds a term for each pass of a span, and unrolls at most so many.
func (l *lowerer) total(e *syntax.Expr, s span, counter string, mostUnrolled float64, term func(i value) value) value {
	total := l.number(0)
	if s.passes == 0 {
		return total
	}
	// A short sum within a plate is unrolled, which keeps the plate's rows as
	// the columns and lets a linear predictor be recognised.
	const shortSum = 4 // at the root
	if s.uniform() && s.most-s.least <= min(float64(max(shortLoop*(l.frame.rows-1)+1, shortSum)), mostUnrolled) {
		l.unroll(e.Pos, s, entity{name: counter}, func() {
			i := l.counter()
			if next := term(i); i.known[0] == s.least {
				total = next
			} else {
				total = l.apply(e, proc.Add, total, next)
			}
		})
		return total
	}
	var terms value
	var inner *frame
	l.plate(e.Pos, s, entity{name: counter}, func() {
		terms, inner = term(l.counter()), l.frame
		if terms.known == nil {
			terms = l.inFrame(e.Pos, terms)
		}
	})
	if terms.known == nil {
		return l.add(l.frame, ir.Node{Op: ir.Sum, Pos: e.Pos, Args: l.args.Of(terms.node)})
	}
	if len(terms.known) != inner.rows {
		terms.known = slices.Repeat(terms.known, inner.rows)
	}
	if inner.parentRow == nil {
		return l.number(vec.Sum(terms.known))
	}
	sums := l.column(e.Pos)
	vec.ScatterAdd(sums, terms.known, inner.parentRow)
	return l.constant(sums)
}

// mostTerms is the longest sum over an array that is unrolled. A longer one is no
// linear predictor that Reduced would compress.
const mostTerms = 256

// addUp is total for a loop of the lowerer's own.
func (l *lowerer) addUp(e *syntax.Expr, s span, term func(i value) value) value {
	return l.total(e, s, hiddenPrefix, mostTerms, term)
}

// sumOf adds all the elements of an array.
func (l *lowerer) sumOf(e *syntax.Expr, v value) value {
	if v.array == nil {
		return v
	}
	return l.addUp(e, l.upTo(v.array.length), func(i value) value { return l.sumOf(e, v.array.at(i)) })
}

// count returns the number of an array's elements, which must be at least so many.
func (l *lowerer) count(e *syntax.Expr, v value, least float64) value {
	var size func(v value) value
	size = func(v value) value {
		if v.rank() == 1 {
			return l.lift(v.array.length)
		}
		return l.addUp(e, l.upTo(v.array.length), func(i value) value { return size(v.array.at(i)) })
	}
	n := size(v)
	if row := slices.IndexFunc(n.known, func(n float64) bool { return n < least }); row >= 0 {
		l.fail(e.Pos, l.blame(e), row, "%.80s needs at least %v element(s), but has %v", e, least, n.known[row])
	}
	return n
}

func (l *lowerer) mean(e *syntax.Expr, v value) value {
	return l.apply(e, proc.Div, l.sumOf(e, v), l.count(e, v, 1))
}

func (l *lowerer) sd(e *syntax.Expr, v value) value {
	v = l.keep(e, v)
	freedom := l.apply(e, proc.Sub, l.count(e, v, 2), l.number(1))
	squares := l.sumOf(e, l.apply(e, proc.Square, l.apply(e, proc.Sub, v, l.mean(e, v))))
	return l.apply(e, proc.Sqrt, l.apply(e, proc.Div, squares, freedom))
}

func (l *lowerer) softmax(e *syntax.Expr, v value) value {
	v = l.keep(e, v)
	return l.apply(e, proc.Exp, l.apply(e, proc.Sub, v, l.reduce(e, proc.LogAddExp, math.Inf(-1), v)))
}

func (l *lowerer) cumsum(e *syntax.Expr, v value) value {
	sums := l.running(e, proc.Add, 0, v)
	return array{shape: v.array.shape, length: v.array.length, at: func(i value) value {
		return sums.array.at(l.plus(e, i, 1))
	}}.value()
}

// argmax returns the first index of the greatest element, which is the number of
// running maxima that are below it.
func (l *lowerer) argmax(e *syntax.Expr, v value) value {
	n, maxima := l.count(e, v, 1), l.running(e, l.Procs.Lookup("max"), math.Inf(-1), v)
	greatest := maxima.array.at(n)
	return l.addUp(e, l.upTo(n), func(i value) value {
		return l.apply(e, l.Procs.Lookup("<"), maxima.array.at(l.plus(e, i, 1)), l.lift(greatest))
	})
}

// plus adds a number to a value of the current frame or an ancestor.
func (l *lowerer) plus(e *syntax.Expr, i value, n float64) value {
	return l.apply(e, proc.Add, l.lift(i), l.number(n))
}

// reduce joins all the elements of an array by a procedure.
func (l *lowerer) reduce(e *syntax.Expr, p *proc.Proc, identity float64, v value) value {
	if v.rank() > 1 {
		rows := v.array
		v = array{shape: rows.shape[:1], length: rows.length, work: 1, at: func(i value) value {
			return l.reduce(e, p, identity, rows.at(i))
		}}.value()
	}
	return l.element(l.running(e, p, identity, v), v.array.length)
}

// running returns the identity, and then the result of joining each element of a
// vector to those before it.
func (l *lowerer) running(e *syntax.Expr, p *proc.Proc, identity float64, v value) value {
	if !l.upTo(v.array.length).isShort() {
		t := l.tabulate(e, v)
		if t.leaves.known != nil {
			return l.entry(e, runningKnown(t, p, identity), 0, l.rowNumbers(e.Pos))
		}
		v = l.entry(e, t, 0, l.rowNumbers(e.Pos))
	}
	return l.sequence(e, v.array.length, l.number(identity), func(i, earlier value) value {
		if len(i.known) == 1 && i.known[0] == 0 {
			return v.array.at(i)
		}
		return l.apply(e, p, earlier.array.at(i), v.array.at(i))
	})
}

// runningKnown is running for a table of known vectors.
func runningKnown(t *table, p *proc.Proc, identity float64) *table {
	lists := t.starts[0]
	starts, results := make([]int32, len(lists)), make([]float64, 0, len(lists)+int(lists[len(lists)-1]))
	for list := range len(lists) - 1 {
		results = append(results, identity)
		for i := lists[list]; i < lists[list+1]; i++ {
			results = append(results, p.Eval(results[len(results)-1], proc.At(t.leaves.known, int(i))))
		}
		starts[list+1] = int32(len(results))
	}
	return &table{shape: []int{t.shape[0] + 1}, starts: [][]int32{starts}, leaves: value{known: results}}
}

// sequence returns the vector whose first element is given, and whose element i + 1
// is step(i), for each i below n. A step may read the elements up to i.
func (l *lowerer) sequence(e *syntax.Expr, n, first value, step func(i, earlier value) value) value {
	elements, s := l.nameless(e.Pos), l.upTo(n)
	l.store(e.Pos, elements, append(l.liftAll(elements.prefix), l.number(0)), l.materialise(e.Pos, first))
	all := array{shape: []int{int(s.most) + 1}, length: l.plus(e, n, 1), at: func(i value) value {
		return l.read(e, elements, append(l.liftAll(elements.prefix), i), false)
	}}.value()
	l.repeat(e.Pos, s, entity{name: hiddenPrefix}, false, func() {
		l.markGrowing(elements)
		i := l.counter()
		next := l.materialise(e.Pos, step(i, all))
		l.store(e.Pos, elements, append(l.liftAll(elements.prefix), l.plus(e, i, 1)), next)
	})
	return all
}

// nameless returns an empty array for each row of the current frame.
func (l *lowerer) nameless(pos fault.Pos) *entity {
	return &entity{name: hiddenPrefix, prefix: l.rowPrefix(pos)}
}

// rowPrefix returns the first indices of an array that is local to the current frame.
func (l *lowerer) rowPrefix(pos fault.Pos) []value {
	if l.frame == l.root {
		return nil
	}
	return []value{l.rowNumbers(pos)}
}
