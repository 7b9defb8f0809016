package lower

import (
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/syntax"
)

// isLevels reports whether a call, which is not of a program's own function, is the built-in levels.
func (l *lowerer) isLevels(e *syntax.Expr) bool { return e.Name == "levels" && l.Procs[e.Name] == nil }

// levels lowers the number of a category's labels. A prediction knows it even without the category's cells.
func (l *lowerer) levels(e *syntax.Expr) value {
	arg := e.Args[0]
	labels, isCategory := l.Levels[arg.Name]
	if arg.Kind == syntax.Ref && !isCategory {
		l.lookup(arg) // it may be data that were not supplied
	}
	if arg.Kind != syntax.Ref || len(arg.Args) > 0 || !isCategory || l.home != nil {
		l.fail(arg.Pos, fault.ErrModel, 0, "levels needs the name of data that are declared with \": category\", and %.80s is not one", arg)
	}
	return l.number(float64(len(labels)))
}
