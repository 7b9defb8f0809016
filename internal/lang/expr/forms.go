package expr

import (
	"slices"

	"github.com/metappl/metappl/internal/fault"
)

// special compiles f if it is a special form.
func (c *compiler) special(f *form, at place) (operand, bool) {
	name, args := f.items[0].name, f.items[1:]
	need := func(ok bool, shape string) {
		if !ok {
			reject(f.pos, "%s is written (%s %s)", name, name, shape)
		}
	}
	switch name {
	case "do":
		return c.body(args, at), true
	case "if":
		need(len(args) == 2 || len(args) == 3, "test then else")
		return c.branch(args[0], at, func() operand { return c.expr(args[1], at) }, func() operand { return c.body(args[2:], at) }), true
	case "when":
		need(len(args) > 0, "test body...")
		return c.branch(args[0], at, func() operand { return c.body(args[1:], at) }, func() operand { return c.constant(nothing) }), true
	case "cond":
		need(len(args)%2 == 0, "test value test value ...")
		c.checkChain(f, len(args)/2)
		return c.cond(args, at), true
	case "and", "or":
		c.checkChain(f, len(args))
		return c.connective(name == "and", args, place{tail: at.tail}), true
	case "let", "loop":
		need(len(args) > 0 && args[0].kind == vectorForm && len(args[0].items)%2 == 0, "[name value ...] body...")
		return c.let(f, name == "loop", at), true
	case "fn":
		fn := &function{name: "the function"}
		if len(args) > 0 && args[0].kind == nameForm {
			fn.name, args = args[0].name, args[1:]
		}
		need(len(args) > 0 && args[0].kind == vectorForm, "[parameters] body...")
		return c.closure(f.pos, fn, signature(fn, args[0].items), args[1:]), true
	case "recur":
		if c.outer == nil || !at.tail {
			reject(f.pos, "recur must be the last thing that a loop or function does")
		}
		if len(args) != c.fn.params || c.fn.variadic {
			reject(f.pos, "recur needs a value for each of %d binding(s), none of them after &, and has %d", c.fn.params, len(args))
		}
		return c.finishCall(f.pos, c.moveTo(f.pos, c.top, 0), args, at), true
	case "def", "defn":
		reject(f.pos, "%s belongs at the top level: use let", name)
	}
	if kind, ok := eventKinds[name]; ok {
		return c.event(f, kind, at), true
	}
	return 0, false
}

// checkChain limits a form that stands for that many nested ifs.
func (c *compiler) checkChain(f *form, links int) {
	if links > c.code.limits.Depth {
		fault.Throw(f.pos.Errorf(fault.ErrLimit, "%s has more than %d tests: raise Limits.Depth", f.items[0].name, c.code.limits.Depth))
	}
}

func (c *compiler) body(forms []*form, at place) operand {
	if len(forms) == 0 {
		return c.constant(nothing)
	}
	for _, f := range forms[:len(forms)-1] {
		mark := c.top
		c.expr(f, place{})
		c.top = mark
	}
	return c.expr(forms[len(forms)-1], at)
}

func (c *compiler) branch(test *form, at place, then, otherwise func() operand) operand {
	mark := c.top
	condition := c.expr(test, place{})
	if test.kind == literalForm {
		condition = c.constant(truth(test.literal == truth(true)))
	}
	arm := func(compile func() operand) int {
		c.top = mark
		x := compile()
		if at.tail {
			return c.emit(test.pos, opReturn, 0, x, 0)
		}
		return c.emit(test.pos, opJoin, 0, c.moveTo(test.pos, mark, x), 0)
	}
	fork := c.emit(test.pos, opBranch, 0, condition, 0)
	first := arm(then)
	c.fn.code[fork].b = c.here()
	second := arm(otherwise)
	if code := c.fn.code; !at.tail {
		code[fork].dst, code[first].b, code[second].b = c.here(), c.here(), c.here()
	}
	return c.claim(mark)
}

func (c *compiler) cond(clauses []*form, at place) operand {
	if len(clauses) == 0 {
		return c.constant(nothing)
	}
	then := func() operand { return c.expr(clauses[1], at) }
	if _, isKeyword := clauses[0].literal.ref.(text); isKeyword {
		return then()
	}
	return c.branch(clauses[0], at, then, func() operand { return c.cond(clauses[2:], at) })
}

// connective compiles and, or else or.
func (c *compiler) connective(and bool, args []*form, at place) operand {
	switch len(args) {
	case 0:
		return c.constant(truth(and))
	case 1:
		return c.expr(args[0], at)
	}
	goOn, stop := func() operand { return c.connective(and, args[1:], at) }, func() operand { return c.constant(truth(!and)) }
	if and {
		return c.branch(args[0], at, goOn, stop)
	}
	return c.branch(args[0], at, stop, goOn)
}

// let compiles a let, or a loop, whose body is a function of its bindings.
func (c *compiler) let(f *form, loop bool, at place) operand {
	var (
		outer    = len(c.bound)
		patterns []*form
		values   []operand
	)
	for pair := range slices.Chunk(f.items[1].items, 2) {
		x := c.expr(pair[1], place{binding: &binding{name: pair[0].name}})
		patterns, values = append(patterns, pair[0]), append(values, x)
		c.bind(pair[0], x)
	}
	defer func() {
		for _, name := range c.bound[outer:] {
			c.names[name] = c.names[name][:len(c.names[name])-1]
		}
		c.bound = c.bound[:outer]
	}()
	if !loop {
		return c.body(f.items[2:], at)
	}
	slot, op := c.top, opCall
	c.moveTo(f.pos, slot, c.closure(f.pos, &function{name: "the loop", params: len(patterns)}, patterns, f.items[2:]))
	for _, x := range values {
		c.moveTo(f.pos, c.top, x)
	}
	if at.tail {
		op = opTail
	}
	return c.produce(f.pos, op, slot, 0, operand(len(values)))
}

// bind gives x a name, or takes it apart by a vector of patterns.
func (c *compiler) bind(pattern *form, x operand) {
	switch {
	case pattern.kind == nameForm && !pattern.is("&"):
		v := variable{at: x}
		if values, ok := c.known(x); ok {
			v.constant = &values[0]
		}
		c.names[pattern.name], c.bound = append(c.names[pattern.name], v), append(c.bound, pattern.name)
	case pattern.kind == vectorForm:
		for i, part := range pattern.items {
			index := c.constant(number(float64(i)))
			if part.is("&") && i == len(pattern.items)-2 {
				c.bind(pattern.items[i+1], c.applyPrimitive(part.pos, c.top, c.primitive("drop"), index, x))
				return
			}
			c.bind(part, c.applyPrimitive(part.pos, c.top, c.primitive("get"), x, index))
		}
	default:
		reject(pattern.pos, "only a name, or a vector of names, can be bound")
	}
}

// signature sets fn's arity, and returns its parameters without the &.
func signature(fn *function, params []*form) []*form {
	if n := len(params); n >= 2 && params[n-2].is("&") {
		fn.variadic, params = true, append(slices.Clone(params[:n-2]), params[n-1])
	}
	fn.params = len(params)
	return params
}

func (c *compiler) open(fn *function) {
	fn.library = c.isLibrary
	c.scope = &scope{fn: fn, outer: c.scope, names: map[string][]variable{}, free: map[string]variable{}}
	c.claim(operand(fn.params))
}

func (c *compiler) close(pos fault.Pos, result operand) {
	c.emit(pos, opReturn, 0, result, 0)
	c.fn.cost = 1 + len(c.fn.code)/32
	c.scope = c.outer
}

func (c *compiler) function(pos fault.Pos, fn *function, params, body []*form) {
	c.open(fn)
	if g := c.globals[fn.name]; g == nil || g.fn != fn {
		c.names[fn.name] = []variable{{at: 0}}
	}
	for i, param := range params {
		c.bind(param, operand(i+1))
	}
	c.close(pos, c.body(body, place{tail: true}))
}

func (c *compiler) closure(pos fault.Pos, fn *function, params, body []*form) operand {
	c.function(pos, fn, params, body)
	if len(fn.captures) == 0 {
		return c.constant(value{ref: &closure{fn: fn}})
	}
	c.fn.inner = append(c.fn.inner, fn)
	return c.produce(pos, opClosure, c.top, operand(len(c.fn.inner)-1), 0)
}

// head returns the name that a list starts with, if any.
func (f *form) head() string {
	if f.kind != listForm || len(f.items) == 0 {
		return ""
	}
	return f.items[0].name
}

// declare makes a definition known to the whole text. For a defn it returns
// what compiles the body.
func (c *compiler) declare(f *form) (finish func()) {
	if len(f.items) < 3 || f.items[1].kind != nameForm || f.head() == "def" && len(f.items) > 3 {
		reject(f.pos, "a definition is written (def name value) or (defn name [parameters] body...)")
	}
	g := &global{name: f.items[1].name, number: int32(len(c.code.globals)), slot: -1}
	if c.globals[g.name] != nil {
		reject(f.items[1].pos, "%.40s is already defined", g.name)
	}
	c.globals[g.name], c.code.globals = g, append(c.code.globals, g)
	if f.head() == "def" {
		return func() {}
	}
	rest := f.items[2:]
	if _, documented := rest[0].literal.ref.(text); documented && len(rest) > 1 {
		rest = rest[1:]
	}
	if rest[0].kind != vectorForm {
		reject(rest[0].pos, "defn needs one vector of parameters")
	}
	fn := &function{name: g.name}
	params := signature(fn, rest[0].items)
	g.fn, g.constant = fn, &value{ref: &closure{fn: fn}}
	return func() { c.function(f.pos, fn, params, rest[1:]) }
}

// program compiles the top level. Function bodies come last, when it is known
// which definitions are constant.
func (c *compiler) program(forms []*form) {
	var bodies []func()
	for _, f := range forms {
		if f.head() == "def" || f.head() == "defn" {
			bodies = append(bodies, c.declare(f))
		}
	}
	c.code.main, c.code.last = &closure{fn: &function{}}, forms[len(forms)-1].pos
	c.open(c.code.main.fn)
	result, slots := c.constant(nothing), 0
	for _, f := range forms {
		c.top = 1
		switch f.head() {
		case "defn", "declare":
			// They emit nothing, so the result so far stands.
		case "def":
			g := c.globals[f.items[1].name]
			result = c.expr(f.items[2], place{binding: &binding{name: g.name}})
			if values, ok := c.known(result); ok {
				g.constant = &values[0]
			} else {
				c.emit(f.pos, opDefine, 0, result, 0)
				g.slot, slots = slots, slots+1
			}
			result = c.constant(nothing)
		default:
			result = c.expr(f, place{})
		}
	}
	for _, finish := range bodies {
		finish()
	}
	c.close(c.code.last, result)
}
