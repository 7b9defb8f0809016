package syntax

import (
	"fmt"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// Constant returns the value of a name that has one unless the program defines
// it.
func Constant(name string) (float64, bool) {
	switch name {
	case "pi":
		return math.Pi, true
	case "inf":
		return math.Inf(1), true
	}
	return 0, false
}

type definition struct {
	pos     fault.Pos
	indexed bool // assigned element by element
	data    bool
	// partial marks a variable that only one arm of an if defines. It cannot be
	// read afterwards, but its name is taken in the draws.
	partial bool
}

// Builtins gives the number of arguments of each function of arrays, and of each
// distribution over them.
type Builtins struct{ Functions, Distributions map[string]int }

// mostCalls is the longest chain of functions that call each other. Each may be
// nested as deeply as a program, and lowering must not overflow the stack.
const mostCalls = 32

type checker struct {
	procs    proc.Table
	builtins Builtins
	defined  map[string]definition
	locals   []string // plain names, in order of definition
	expired  []string // those whose loops or branches have ended
	// loops and branches count those around the present statement.
	loops, branches int

	functions map[string]*Function
	// chain is the longest chain of calls that starts at each function.
	chain map[*Function]int
	// within is the function that is being checked, if any.
	within *Function
}

// Check verifies what needs no data: single assignment of plain names,
// definition before use, and the names and arities of procedures, functions and
// distributions. Elements and shapes are checked when data are bound.
func Check(program []*Stmt, procs proc.Table, builtins Builtins) (err error) {
	defer fault.Recover(&err)
	c := checker{procs: procs, builtins: builtins, defined: make(map[string]definition, len(program))}
	c.block(program)
	return nil
}

func reject(pos fault.Pos, format string, args ...any) {
	fault.Throw(pos.Errorf(fault.ErrModel, format, args...))
}

func (c *checker) block(block []*Stmt) {
	for _, s := range block {
		if c.within != nil && s.Kind != Assign && s.Kind != For && s.Kind != Branch {
			reject(s.Pos, "the function %s may only compute: it can have no data, draws, observations, factors or functions",
				c.within.Name)
		}
		switch s.Kind {
		case Data:
			c.data(s)
		case For:
			c.loop(s)
		case Branch:
			c.branch(s)
		case Define:
			c.function(s.Pos, s.Function)
		default:
			c.command(s)
		}
	}
}

func (c *checker) data(s *Stmt) {
	if c.loops > 0 {
		reject(s.Pos, "data must be declared outside loops")
	}
	if c.branches > 0 {
		reject(s.Pos, "data must be declared outside any if")
	}
	c.define(s.Target)
	c.defined[s.Target.Name] = definition{pos: s.Target.Pos, data: true}
}

func (c *checker) loop(s *Stmt) {
	c.expr(s.From)
	c.expr(s.To)
	c.inLoop(s.Target, func() {
		// A pass may read elements that a later statement set in an
		// earlier pass.
		Walk(s.Body, func(inner *Stmt) {
			if inner.Target != nil && len(inner.Target.Args) > 0 && c.loops == 1 {
				c.define(inner.Target)
			}
		})
		if s.Value != nil {
			c.expr(s.Value)
			Walk(s.Body, func(inner *Stmt) { checkStoppable(inner, s.Target.Name) })
		}
		c.block(s.Body)
	})
}

// checkStoppable rejects what has no meaning once a loop's while has failed.
func checkStoppable(s *Stmt, counter string) {
	switch {
	case s.Kind == Sample || s.Kind == Observe:
		reject(s.Pos, "a loop with a while cannot draw or observe: a model of varying size needs ppl.Expr or ppl.Func")
	case s.Kind == Assign && len(s.Target.Args) > 0 && s.Target.Stepping(counter) < 0:
		reject(s.Pos, "%.80s needs %s, plus a constant, as an index, so that it can keep its last value when the loop stops",
			s.Target, counter)
	}
}

// branch checks an if, after which the plain names of both its arms stay defined.
func (c *checker) branch(s *Stmt) {
	c.expr(s.Value)
	c.branches++
	mark := len(c.locals)
	var names []string
	merged, arms := map[string]definition{}, map[string]int{}
	for _, arm := range [...][]*Stmt{s.Body, s.Else} {
		c.block(arm)
		for _, name := range c.locals[mark:] {
			if _, ok := merged[name]; !ok {
				names, merged[name] = append(names, name), c.defined[name]
			}
			if !c.defined[name].partial {
				arms[name]++
			}
		}
		c.forget(mark)
	}
	for _, name := range names {
		if partial := arms[name] < 2; !partial || c.loops == 0 && c.within == nil {
			c.define(&Expr{Pos: merged[name].pos, Name: name})
			c.defined[name] = definition{pos: merged[name].pos, partial: partial}
		}
	}
	c.branches--
}

func (c *checker) function(pos fault.Pos, f *Function) {
	switch {
	case c.loops > 0 || c.branches > 0:
		reject(pos, "the function %s must be defined outside loops and ifs", f.Name)
	case !IsName(f.Name) || slices.Contains([]string{"len", "logpdf", "sum", "factor"}, f.Name):
		reject(pos, "%q cannot name a function", f.Name)
	case c.functions[f.Name] != nil || c.procs[f.Name] != nil:
		reject(pos, "there is already a function or procedure named %s", f.Name)
	case c.functions == nil:
		c.functions, c.chain = map[string]*Function{}, map[*Function]int{}
	}
	inner := checker{procs: c.procs, builtins: c.builtins, functions: c.functions, chain: c.chain}
	inner.defined, inner.within = map[string]definition{}, f
	for _, param := range f.Params {
		inner.define(param)
	}
	inner.block(f.Body)
	inner.expr(f.Result)
	c.functions[f.Name] = f
}

func (c *checker) command(s *Stmt) {
	if s.Dist != nil {
		c.distribution(s.Dist)
	}
	if s.Value != nil {
		c.expr(s.Value)
	}
	if s.Target != nil {
		c.exprs(s.Target.Args)
		c.define(s.Target)
	}
}

func (c *checker) inLoop(counter *Expr, body func()) {
	mark := len(c.locals)
	c.loops++
	c.define(counter)
	body()
	c.loops--
	c.forget(mark)
}

// forget ends the plain names that were defined after the first few.
func (c *checker) forget(mark int) {
	for _, name := range c.locals[mark:] {
		delete(c.defined, name)
	}
	c.expired, c.locals = append(c.expired, c.locals[mark:]...), c.locals[:mark]
}

func (c *checker) define(target *Expr) {
	indexed := len(target.Args) > 0
	switch earlier, ok := c.defined[target.Name]; {
	case !IsName(target.Name):
		reject(target.Pos, "%q cannot name a variable", target.Name)
	case len(target.Args) > MaxRank:
		reject(target.Pos, "%s has more than %d indices", target.Name, MaxRank)
	case earlier.data && indexed:
		reject(target.Pos, "%s is already defined as data: to observe it, write obs(distribution, %.80s)", target.Name, target)
	case earlier.data:
		reject(target.Pos, "%s is already defined as data: choose another name, or observe it with obs(distribution, %[1]s)", target.Name)
	case ok && !(indexed && earlier.indexed):
		where := ""
		if earlier.pos.Line > 0 {
			where = fmt.Sprint(" on line ", earlier.pos.Line)
		}
		reject(target.Pos, "%s is already defined%s, and a variable is assigned only once", target.Name, where)
	case !ok:
		c.defined[target.Name] = definition{pos: target.Pos, indexed: indexed}
		if !indexed {
			c.locals = append(c.locals, target.Name)
		}
	}
}

func (c *checker) exprs(list []*Expr) {
	for _, e := range list {
		c.expr(e)
	}
}

func (c *checker) expr(e *Expr) {
	if e.IsBinary() {
		var buffer [8]*Expr
		first, links := e.Spine(buffer[:0])
		c.expr(first)
		for i := len(links) - 1; i >= 0; i-- {
			c.expr(links[i].Args[1])
		}
		return
	}
	switch e.Kind {
	case Ref:
		found, defined := c.defined[e.Name]
		if _, constant := Constant(e.Name); !defined && !constant || found.partial {
			hint := ""
			if slices.Contains(c.expired, e.Name) {
				hint = ": a name without an index is local to its loop, or to the one arm of an if that defines it"
			} else if c.within != nil {
				hint = ": a function sees only its arguments"
			}
			reject(e.Pos, "%s is used before it is defined%s", e.Name, hint)
		}
	case Sum, Each:
		c.exprs(e.Args[1:])
		c.inLoop(&Expr{Pos: e.Pos, Name: e.Name}, func() { c.expr(e.Args[0]) })
		return
	case Call:
		if c.form(e) {
			return
		}
		c.call(e)
	}
	c.exprs(e.Args)
}

func (c *checker) call(e *Expr) {
	want, builtin := c.builtins.Functions[e.Name]
	switch p, f := c.procs.Lookup(e.Name), c.functions[e.Name]; {
	case f != nil:
		arity(e, len(f.Params))
		c.calls(e, f)
	case c.within != nil && e.Name == c.within.Name:
		reject(e.Pos, "%s calls itself: recursion needs ppl.Expr or ppl.Func", e.Name)
	case e.Name == "len":
		arity(e, 1)
	case builtin && c.procs[e.Name] == nil && (p == nil || len(e.Args) == want): // min and max are both
		arity(e, want)
	case p != nil && IsName(e.Name):
		arity(e, p.Arity)
	default:
		if _, ok := dist.Lookup(e.Name); ok || c.builtins.Distributions[e.Name]+CompoundArity(e.Name) > 0 {
			reject(e.Pos, "%s is a distribution, not a procedure: draw from it with ~", e.Name)
		}
		reject(e.Pos, "unknown procedure %s", e.Name)
	}
}

// calls notes that e calls one of the program's functions.
func (c *checker) calls(e *Expr, f *Function) {
	c.chain[c.within] = max(c.chain[c.within], c.chain[f]+1)
	if c.chain[f] >= mostCalls {
		fault.Throw(e.Pos.Errorf(fault.ErrLimit, "%s starts a chain of more than %d functions that call each other", f.Name, mostCalls))
	}
}

func (c *checker) distribution(e *Expr) {
	family, ok := dist.Lookup(e.Name)
	switch want := c.builtins.Distributions[e.Name]; {
	case e.Kind == Call && CompoundArity(e.Name) > 0:
		c.compound(e)
		return
	case e.Kind == Call && e.Name == "multinomial" && len(e.Args) == 1: // whose total is that of its counts
	case want > 0 && e.Kind == Call:
		arity(e, want)
	case !ok || e.Kind != Call:
		reject(e.Pos, "unknown distribution %.40s", e)
	case family.Arity() >= 0:
		arity(e, family.Arity())
	case len(e.Args) == 0:
		reject(e.Pos, "%s needs at least one weight", e.Name)
	}
	c.exprs(e.Args)
}

func arity(e *Expr, want int) {
	if len(e.Args) != want {
		reject(e.Pos, "%s takes %d argument(s), not %d", e.Name, want, len(e.Args))
	}
}
