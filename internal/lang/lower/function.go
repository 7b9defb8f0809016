package lower

import "github.com/metappl/metappl/internal/lang/syntax"

// call lowers a function's body where it is called, once for all rows of the frame.
func (l *lowerer) call(e *syntax.Expr, f *syntax.Function) value {
	args := make([]value, len(e.Args))
	for k, arg := range e.Args {
		args[k] = l.keep(arg, l.eval(arg))
	}
	return l.enter(e, f, args)
}

// enter is call once the arguments are lowered.
func (l *lowerer) enter(e *syntax.Expr, f *syntax.Function, args []value) value {
	l.spend(e.Pos, 1, 0) // even a call that leaves no command takes time
	inner := namespace{scope: make(map[string]*entity, len(f.Params)), caller: e.Pos}
	for k, param := range f.Params {
		inner.scope[param.Name] = &entity{name: param.Name, value: args[k]}
	}
	inner.home, inner.functions = l.frame, l.visible[f]
	inner.dataBlamed = l.readsData(e)
	outer := l.namespace
	l.namespace = inner
	l.block(f.Body)
	result := l.eval(f.Result)
	l.namespace = outer
	return result
}

// define adds a function. Its body sees only the earlier ones, so that a later one
// cannot take the place of a built-in name that it uses.
func (l *lowerer) define(f *syntax.Function) {
	if l.visible == nil {
		l.visible, l.byName = map[*syntax.Function]int{}, map[string]*syntax.Function{}
	}
	l.visible[f], l.byName[f.Name] = l.functions, f
	l.functions++
}

// functionOf returns the program's own function that e calls, or nil.
func (l *lowerer) functionOf(e *syntax.Expr) *syntax.Function {
	if f := l.byName[e.Name]; f != nil && l.visible[f] < l.functions {
		return f
	}
	return nil
}
