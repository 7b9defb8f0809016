package lower

import (
	"slices"
	"strconv"

	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/internal/running/proc"
)

// whileBody returns a pass of "for i in range(from, to) while condition". The loop
// is a recurrence over its whole range, with a flag that falls for good when the
// condition first fails. After that a pass repeats the elements of the one before.
func (l *lowerer) whileBody(s *syntax.Stmt, passes span) func() {
	flag := reference(s.Value.Pos, hiddenPrefix+"while"+strconv.Itoa(len(l.counters)))
	body, flags, from := flagged(s.Body, flag, s.Target.Name), l.nameless(s.Pos), l.constant(passes.from)
	index := func(pass value) []value { return append(l.liftAll(flags.prefix), pass) }
	l.store(s.Pos, flags, index(l.number(0)), l.materialise(s.Pos, l.number(1)))
	return func() {
		l.markGrowing(flags)
		pass := l.apply(s.Value, proc.Sub, l.counter(), l.lift(from))
		holds := l.apply(s.Value, proc.NotEqual, l.expr(s.Value), l.number(0))
		going := l.apply(s.Value, proc.Mul, l.read(flag, flags, index(pass), false), holds)
		l.storeDraw(s.Pos, flags, index(l.plus(s.Value, pass, 1)), going)
		l.declare(&entity{name: flag.Name, value: going})
		l.block(body)
	}
}

// flagged returns a block that has its effect only where a flag is set.
func flagged(block []*syntax.Stmt, flag *syntax.Expr, counter string) []*syntax.Stmt {
	out := make([]*syntax.Stmt, len(block))
	for k, s := range block {
		changed := *s
		changed.Body, changed.Else = flagged(s.Body, flag, counter), flagged(s.Else, flag, counter)
		otherwise := func(e *syntax.Expr) *syntax.Expr {
			return &syntax.Expr{Kind: syntax.If, Pos: s.Pos, Args: []*syntax.Expr{flag, s.Value, e}}
		}
		switch {
		case s.Kind == syntax.Factor:
			changed.Value = otherwise(&syntax.Expr{Kind: syntax.Number, Pos: s.Pos})
		case s.Kind == syntax.Assign && len(s.Target.Args) > 0:
			previous, dimension := *s.Target, s.Target.Stepping(counter)
			previous.Args = slices.Clone(previous.Args)
			operands := []*syntax.Expr{previous.Args[dimension], {Kind: syntax.Number, Pos: s.Pos, Value: 1}}
			previous.Args[dimension] = &syntax.Expr{Kind: syntax.Operator, Pos: s.Pos, Name: "-", Args: operands}
			changed.Value = otherwise(&previous)
		}
		out[k] = &changed
	}
	return out
}
