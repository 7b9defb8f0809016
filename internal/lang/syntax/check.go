package syntax

import (
	"fmt"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/base/fault"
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
}

type checker struct {
	procs   proc.Table
	defined map[string]definition
	locals  []string // plain names, in order of definition
	expired []string // those whose loops have ended
	loops   int
}

// Check verifies what needs no data: single assignment of plain names,
// definition before use, and the names and arities of procedures and
// distributions. Elements are checked when data are bound.
func Check(program []*Stmt, procs proc.Table) (err error) {
	defer fault.Recover(&err)
	c := checker{procs: procs, defined: make(map[string]definition, len(program))}
	for _, s := range program {
		c.stmt(s)
	}
	return nil
}

func reject(pos fault.Pos, format string, args ...any) {
	fault.Throw(pos.Errorf(fault.ErrModel, format, args...))
}

func (c *checker) stmt(s *Stmt) {
	switch s.Kind {
	case Data:
		if c.loops > 0 {
			reject(s.Pos, "data must be declared outside loops")
		}
		c.define(s.Target)
		c.defined[s.Target.Name] = definition{pos: s.Target.Pos, data: true}
		return
	case For:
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
			for _, inner := range s.Body {
				c.stmt(inner)
			}
		})
		return
	}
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
		_, defined := c.defined[e.Name]
		if _, constant := Constant(e.Name); !defined && !constant {
			hint := ""
			if slices.Contains(c.expired, e.Name) {
				hint = ": a name without an index is local to its loop"
			}
			reject(e.Pos, "%s is used before it is defined%s", e.Name, hint)
		}
	case Sum:
		c.exprs(e.Args[1:])
		c.inLoop(&Expr{Pos: e.Pos, Name: e.Name}, func() { c.expr(e.Args[0]) })
		return
	case Call:
		if c.call(e); e.Name == "logpdf" {
			c.distribution(e.Args[0])
			c.expr(e.Args[1])
			return
		}
	}
	c.exprs(e.Args)
}

func (c *checker) call(e *Expr) {
	switch p := c.procs.Lookup(e.Name); {
	case e.Name == "logpdf":
		arity(e, 2)
	case e.Name == "len":
		arity(e, 1)
	case p != nil && IsName(e.Name):
		arity(e, p.Arity)
	default:
		if _, ok := dist.Lookup(e.Name); ok {
			reject(e.Pos, "%s is a distribution, not a procedure: draw from it with ~", e.Name)
		}
		reject(e.Pos, "unknown procedure %s", e.Name)
	}
}

func (c *checker) distribution(e *Expr) {
	family, ok := dist.Lookup(e.Name)
	switch {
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
