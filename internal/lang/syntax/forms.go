package syntax

// The calls and distributions that take a distribution or a function as an argument. A program's own
// function or procedure of the same name wins over a call.

// Solver describes a call that solves a differential equation.
type Solver struct {
	Stiff bool
	// Tuned means that two tolerances and a step limit follow the times.
	Tuned bool
}

// SolverNamed returns the solver that has a name, if one does.
func SolverNamed(name string) (Solver, bool) {
	switch name {
	case "ode", "ode_tol":
		return Solver{Tuned: name == "ode_tol"}, true
	case "ode_stiff", "ode_stiff_tol":
		return Solver{Stiff: true, Tuned: name == "ode_stiff_tol"}, true
	}
	return Solver{}, false
}

// Arity returns the number of arguments before those that are passed on to the function.
func (s Solver) Arity() int {
	if s.Tuned {
		return 7
	}
	return 4
}

// IsTail reports whether a call of that name gives a tail of a distribution.
func IsTail(name string) bool { return name == "logcdf" || name == "logccdf" }

// CompoundArity returns the number of arguments of a distribution that is made of others, or 0.
func CompoundArity(name string) int {
	switch name {
	case "truncated", "censored":
		return 3
	case "ordered", "least", "mixture":
		return 2
	}
	return 0
}

// form checks a call that takes a distribution or a function, and reports whether e is one.
func (c *checker) form(e *Expr) bool {
	solver, solves := SolverNamed(e.Name)
	switch {
	case e.Name != "logpdf" && (!solves && !IsTail(e.Name) || c.functions[e.Name] != nil || c.procs[e.Name] != nil):
		return false
	case solves:
		c.solve(e, solver)
	default:
		arity(e, 2)
		c.distribution(e.Args[0])
		c.expr(e.Args[1])
	}
	return true
}

func (c *checker) solve(e *Expr, solver Solver) {
	if len(e.Args) < solver.Arity() {
		reject(e.Pos, "%s takes at least %d arguments, not %d", e.Name, solver.Arity(), len(e.Args))
	}
	name := e.Args[0]
	f := c.functions[name.Name]
	if name.Kind != Ref || len(name.Args) > 0 || f == nil {
		reject(name.Pos, "%s needs the name of an fn that is defined above it, not %.40s", e.Name, name)
	}
	if given := 2 + len(e.Args) - solver.Arity(); given != len(f.Params) {
		reject(e.Pos, "%s takes %d argument(s), but %s gives it %d: the time, the state and those after the times",
			f.Name, len(f.Params), e.Name, given)
	}
	c.calls(e, f)
	c.exprs(e.Args[1:])
}

func (c *checker) compound(e *Expr) {
	arity(e, CompoundArity(e.Name))
	if e.Name != "mixture" {
		c.distribution(e.Args[0])
		c.exprs(e.Args[1:])
		return
	}
	c.expr(e.Args[0])
	part := func(item *Expr) {
		if item.Kind != Number {
			c.distribution(item)
		}
	}
	switch list := e.Args[1]; list.Kind {
	case List:
		for _, item := range list.Args {
			part(item)
		}
	case Each:
		c.exprs(list.Args[1:])
		c.inLoop(&Expr{Pos: list.Pos, Name: list.Name}, func() { part(list.Args[0]) })
	default:
		reject(list.Pos, "mixture needs its weights and then a list of distributions, as in [normal(m[k], s) for k in range(K)]")
	}
}
