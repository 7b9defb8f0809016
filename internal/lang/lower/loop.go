package lower

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/internal/running/proc"
)

// span is a loop's range in each row of the current frame.
type span struct {
	from, to []float64
	// least and most bound the counter over all rows; passes is the total.
	least, most, passes float64
}

func (s span) uniform() bool { return len(s.from) == 1 && len(s.to) == 1 }

func (l *lowerer) span(from, to *syntax.Expr) span {
	bound := func(e *syntax.Expr) []float64 {
		v := l.expr(e)
		if v.known == nil {
			l.fail(e.Pos, fault.ErrModel, 0, "the bound %.80s depends on a draw: a model of varying size needs ppl.Expr or ppl.Func", e)
		}
		if row := slices.IndexFunc(v.known, func(x float64) bool { return x != math.Trunc(x) || math.Abs(x) > 1<<52 }); row >= 0 {
			l.fail(e.Pos, l.blame(e), row, "the bound %.80s is %v, not a whole number that a loop can count to", e, v.known[row])
		}
		return v.known
	}
	return l.spanOf(bound(from), bound(to))
}

// between returns the span between two known whole numbers.
func (l *lowerer) between(from, to value) span { return l.spanOf(l.lift(from).known, l.lift(to).known) }

func (l *lowerer) spanOf(from, to []float64) span {
	s := span{from: from, to: to}
	s.least, s.most = slices.Min(s.from), slices.Max(s.to)
	if s.uniform() {
		s.passes = max(s.most-s.least, 0) * float64(l.frame.rows)
		return s
	}
	for row := range l.frame.rows {
		s.passes += max(proc.At(s.to, row)-proc.At(s.from, row), 0)
	}
	return s
}

// plate runs body once, in a frame that has a row for each pass.
func (l *lowerer) plate(pos fault.Pos, s span, counter entity, body func()) {
	l.afford(pos, 1, 3*s.passes)
	counts := make([]float64, 0, int(s.passes))
	var parentRow []int32
	for row := range l.frame.rows {
		for i := proc.At(s.from, row); i < proc.At(s.to, row); i++ {
			counts = append(counts, i)
			if l.frame != l.root {
				parentRow = append(parentRow, int32(row))
			}
		}
	}
	l.within(pos, len(counts), parentRow, func() {
		counter.value = l.constant(counts)
		l.scoped(&counter, body)
	})
}

const (
	// shortLoop is the most passes of a recurrence that are unrolled, for each row
	// of the frame. So few are quicker as commands of their own than as a region.
	shortLoop = 8
	// A loop's cost is forecast from its passes after the first warmPasses, once
	// it has used one part in forecastShare of the limit.
	warmPasses, forecastShare = 8, 32
)

// unroll runs body once per pass, on the rows whose range has that pass.
func (l *lowerer) unroll(pos fault.Pos, s span, counter entity, body func()) {
	l.afford(pos, s.most-s.least, 0)
	pass := func() { l.scoped(&counter, body) }
	first, last, steady := l.commands, 0.0, true
	for i := s.least; i < s.most; i++ {
		before := l.commands
		if err := l.ctx.Err(); err != nil {
			fault.Throw(err)
		}
		counter.value = l.number(i)
		if s.uniform() {
			pass()
		} else {
			l.spend(pos, 0, l.frame.rows)
			rows, _ := l.rowsWhere(func(row int) bool { return proc.At(s.from, row) <= i && i < proc.At(s.to, row) })
			l.onRows(pos, rows, pass)
		}
		if l.commands == before {
			l.spend(pos, 1, 0)
		}
		// A long loop whose passes never get cheaper, once it is under way, is
		// refused before it takes gigabytes.
		cost := l.commands - before
		steady, last = steady && cost >= last || i < s.least+warmPasses, cost
		if steady && i >= s.least+2*warmPasses && l.commands-first > float64(l.MaxCommands)/forecastShare {
			l.afford(pos, cost*(s.most-i-1), 0)
		}
	}
}

func (l *lowerer) loop(s *syntax.Stmt) {
	passes := l.span(s.From, s.To)
	independent, ok := l.independent[s]
	if !ok {
		independent = s.Value == nil && l.hasIndependentPasses(s)
		l.independent[s] = independent
	}
	counter, body := entity{name: s.Target.Name, loop: s}, func() { l.block(s.Body) }
	// What a pass costs at the least, to refuse at once what is far too long.
	var commands, elements float64
	for _, inner := range s.Body {
		if stores := (inner.Kind == syntax.Sample || inner.Kind == syntax.Assign) && len(inner.Target.Args) > 0; stores {
			commands, elements = commands+1, elements+1
		} else if inner.Kind == syntax.Sample || inner.Kind == syntax.Observe {
			commands++
		}
	}
	switch form := l.formOf(passes, s, independent); {
	case passes.passes == 0:
	case form == plateForm:
		l.afford(s.Pos, 0, elementCost*elements*passes.passes)
	case form == recurrenceForm:
		l.afford(s.Pos, commands*passes.passes, elementCost*elements*passes.passes)
	default:
		l.afford(s.Pos, commands*(passes.most-passes.least), 0)
	}
	if s.Value != nil {
		body = l.whileBody(s, passes)
	}
	l.repeat(s.Pos, passes, counter, independent, body)
}

// form is what a loop is lowered to.
type form uint8

const (
	unrolledForm form = iota
	plateForm
	recurrenceForm
)

// formOf chooses the form of a loop, whose statement is nil if it has none.
func (l *lowerer) formOf(s span, loop *syntax.Stmt, independent bool) form {
	longest := s.most - s.least
	switch {
	case longest <= 1:
	case l.open != nil && s.uniform() && longest <= shortLoop: // which keeps a recurrence's body in one plate
	case independent:
		return plateForm
	case l.unrollAll || slices.Contains(l.unrolled, loop):
	case l.open != nil || longest > shortLoop*float64(l.frame.rows):
		return recurrenceForm
	}
	return unrolledForm
}

// repeat runs body for each pass of a loop, in the form that suits it.
func (l *lowerer) repeat(pos fault.Pos, s span, counter entity, independent bool, body func()) {
	switch form := l.formOf(s, counter.loop, independent); {
	case s.passes == 0:
	case form == plateForm:
		l.plate(pos, s, counter, body)
	case form == recurrenceForm:
		l.recur(pos, s, counter, body)
	default:
		l.unroll(pos, s, counter, body)
	}
}

// hasIndependentPasses reports whether each pass touches only its own elements
// of the arrays that the loop defines: for each of them, some index must be the
// counter plus the same constant wherever the array appears. Observing missing
// cells defines them.
func (l *lowerer) hasIndependentPasses(loop *syntax.Stmt) bool {
	counter := loop.Target.Name
	targets := map[string]*syntax.Expr{}
	syntax.Walk(loop.Body, func(s *syntax.Stmt) {
		if s.Target != nil && len(s.Target.Args) > 0 {
			targets[s.Target.Name] = s.Target
		}
		if l.gapsObserved(s) != nil {
			targets[s.Value.Name] = s.Value
		}
	})
	// spoilt has a bit for each dimension that cannot be the pass's own.
	spoilt, read := map[string]uint{}, map[string]bool{}
	note := func(e *syntax.Expr) {
		for dimension, index := range targets[e.Name].Args {
			want, ok := index.OffsetFrom(counter)
			ok = ok && dimension < len(e.Args)
			if ok {
				got, found := e.Args[dimension].OffsetFrom(counter)
				ok = found && got == want
			}
			if !ok {
				spoilt[e.Name] |= 1 << dimension
			}
		}
	}
	syntax.Walk(loop.Body, func(s *syntax.Stmt) {
		for _, root := range []*syntax.Expr{s.Target, s.Dist, s.Value, s.From, s.To} {
			root.Walk(func(e *syntax.Expr) {
				if e.Kind == syntax.Ref && targets[e.Name] != nil {
					note(e)
					read[e.Name] = read[e.Name] || e != s.Target && (e != s.Value || l.gapsObserved(s) == nil)
				}
			})
		}
	})
	for name, target := range targets {
		if read[name] && spoilt[name] == 1<<len(target.Args)-1 {
			return false
		}
	}
	return true
}
