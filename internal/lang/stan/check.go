package stan

import (
	"slices"
	"strings"
)

// checker verifies the names, the types and the placement of statements, and fills
// in what running them needs.
type checker struct {
	functions map[string][]*function
	// library means that the text is library.stan, which defines built-in names.
	library bool

	block  block
	within *function
	scope  map[string]*declaration
	names  []string // in order of declaration
	loops  int
	// sizing means that the expression is the size of a block's variable, and printing
	// that it is never computed.
	sizing, printing bool
	slots, places    int
}

func (c *checker) program(p *Program) {
	c.functions, c.scope = map[string][]*function{}, map[string]*declaration{}
	for _, f := range p.functions {
		c.declareFunction(f)
	}
	for _, f := range p.functions {
		c.function(f)
	}
	c.within, c.slots, c.places = nil, 0, 0
	for b, list := range p.blocks {
		c.block = block(b)
		mark := len(c.names)
		for _, s := range list {
			c.statement(s)
		}
		if c.block == modelBlock {
			c.forget(mark)
		}
	}
	p.slots = c.slots
}

func hasSuffix(name string, suffixes ...string) bool {
	return slices.ContainsFunc(suffixes, func(suffix string) bool { return strings.HasSuffix(name, suffix) })
}

func (f *function) types() []typ {
	types := make([]typ, len(f.params))
	for k, param := range f.params {
		types[k] = param.typ
	}
	return types
}

func (c *checker) declareFunction(f *function) {
	f.library = c.library
	checkName(f.name, &declaration{name: f.name, pos: f.pos})
	c.checkDensityHeader(f)
	if strings.HasPrefix(f.name, "laplace_") { // which Stan reserves
		refuseKnown(f.pos, f.name)
	}
	if b := builtins()[f.name]; b != nil && !b.internal && !c.library {
		if _, exact, _ := b.match(f.types()); exact || b.higherOrder != nil {
			invalid(f.pos, "%s(%s) is already a built-in function", f.name, describe(f.types()))
		}
	}
	overloads := c.functions[f.name]
	k := slices.IndexFunc(overloads, func(other *function) bool { return slices.Equal(other.types(), f.types()) })
	if k < 0 {
		if len(overloads) >= mostOverloads {
			unsupported(f.pos, "having more than %d functions named %s", mostOverloads, f.name)
		}
		c.functions[f.name] = append(overloads, f)
		return
	}
	sameData := func(a, b *declaration) bool { return a.dataOnly == b.dataOnly }
	switch earlier := overloads[k]; {
	case earlier.body != nil || f.body == nil:
		invalid(f.pos, "%s(%s) is already declared", f.name, describe(f.types()))
	case earlier.result != f.result || !slices.EqualFunc(earlier.params, f.params, sameData):
		invalid(f.pos, "the definition of %s does not match its declaration", f.name)
	}
	overloads[k] = f
}

// mostOverloads keeps the time of checking linear.
const mostOverloads = 256

func (c *checker) checkDensityHeader(f *function) {
	if !hasSuffix(f.name, "_lpdf", "_lpmf", "_lcdf", "_lccdf", "_cdf") {
		return
	}
	switch {
	case hasSuffix(f.name, "_cdf"):
	case f.result != realType:
		invalid(f.pos, "%s must return a real", f.name)
	case hasSuffix(f.name, "_lpdf") && (len(f.params) == 0 || f.params[0].typ.base == intBase):
		invalid(f.pos, "the first argument of %s must be real: the mass of an integer is named _lpmf", f.name)
	case hasSuffix(f.name, "_lpmf") && (len(f.params) == 0 || f.params[0].typ.base != intBase):
		invalid(f.pos, "the first argument of %s must be an integer: the density of a real is named _lpdf", f.name)
	}
}

func (c *checker) function(f *function) {
	if f.body == nil {
		if slices.Contains(c.functions[f.name], f) {
			invalid(f.pos, "%s is declared but never defined", f.name)
		}
		return
	}
	c.within, c.slots, c.places = f, 0, 0
	for _, param := range f.params {
		c.declare(param)
	}
	c.statement(f.body)
	c.forget(0)
	f.slots = c.slots
	if f.result != voidType && !returns(f.body) {
		invalid(f.pos, "%s may end without returning a value", f.name)
	}
}

// returns reports whether a statement always returns or rejects.
func returns(s *stmt) bool {
	switch s.kind {
	case returnStmt, rejectStmt:
		return true
	case ifStmt:
		return len(s.body) == 2 && returns(s.body[0]) && returns(s.body[1])
	case whileStmt, forStmt:
		endless := s.kind == whileStmt && s.value.kind == numberExpr && s.value.value != 0
		return !breaks(s.body[0]) && (endless || returns(s.body[0]))
	}
	return slices.ContainsFunc(s.body, returns)
}

// breaks reports whether a statement may leave the loop around it.
func breaks(s *stmt) bool {
	return s.kind == breakStmt || s.kind != whileStmt && s.kind != forStmt && slices.ContainsFunc(s.body, breaks)
}

func checkName(name string, d *declaration) {
	switch {
	case hasSuffix(name, "__"):
		invalid(d.pos, "the name %s ends in two underscores, which is reserved", name)
	case hasSuffix(name, "_lupdf", "_lupmf"):
		invalid(d.pos, "the name %s is reserved: defining an _lpdf or _lpmf defines its unnormalised form", name)
	}
}

func (c *checker) declare(d *declaration) {
	checkName(d.name, d)
	switch {
	case c.scope[d.name] != nil:
		invalid(d.pos, "%s is already declared", d.name)
	case c.functions[d.name] != nil && !c.library && (c.within == nil || !slices.Contains(c.within.params, d)):
		invalid(d.pos, "%s is already the name of a function", d.name)
	}
	d.block, d.slot, d.place = c.block, c.slots, c.place()
	c.scope[d.name], c.names, c.slots = d, append(c.names, d.name), c.slots+1
}

func (c *checker) place() int {
	c.places++
	return c.places - 1
}

// forget ends the names that were declared after the first few.
func (c *checker) forget(mark int) {
	for _, name := range c.names[mark:] {
		delete(c.scope, name)
	}
	c.names = c.names[:mark]
}

// in reports whether the statement is in one of some blocks, or in a function whose name
// has one of some suffixes.
func (c *checker) in(blocks []block, suffixes ...string) bool {
	if c.within != nil {
		return c.library || hasSuffix(c.within.name, suffixes...)
	}
	return slices.Contains(blocks, c.block)
}

func (c *checker) want(e *expr, want typ, what string) {
	if got := c.value(e); !want.takes(got) {
		invalid(e.pos, "%s must be %s, but is %s", what, want, got)
	}
}

func (c *checker) statement(s *stmt) {
	s.place = c.place()
	mark := len(c.names)
	switch s.kind {
	case declareStmt:
		c.declaration(s)
		return
	case assignStmt:
		c.assignment(s)
	case callStmt:
		if c.expr(s.value) != voidType {
			invalid(s.pos, "%s returns a value, so its call cannot be a statement", s.value.name)
		}
	case tildeStmt, targetStmt:
		if !c.in([]block{modelBlock}, "_lp") {
			invalid(s.pos, "~ and target += belong in the model block, or in a function whose name ends in _lp")
		}
		if s.kind == tildeStmt {
			c.tilde(s)
		} else {
			c.value(s.value)
		}
	case jacobianStmt:
		if !c.in([]block{transformedParametersBlock}, "_jacobian") {
			invalid(s.pos, "jacobian += belongs in transformed parameters, or in a function whose name ends in _jacobian")
		}
		c.value(s.value)
	case ifStmt, whileStmt:
		c.want(s.value, intType, "a condition")
	case forStmt:
		c.counter(s)
	case breakStmt, continueStmt:
		if c.loops == 0 {
			invalid(s.pos, "break and continue belong in a loop")
		}
	case returnStmt:
		c.result(s)
	case printStmt, rejectStmt:
		c.printing = true
		for _, arg := range s.value.args {
			if arg.kind != stringExpr {
				c.value(arg)
			}
		}
		c.printing = false
	}
	loops := c.loops
	if s.kind == forStmt || s.kind == whileStmt {
		c.loops++
	}
	for _, inner := range s.body {
		c.statement(inner)
	}
	c.loops = loops
	c.forget(mark)
}

func (c *checker) declaration(s *stmt) {
	d := s.declared
	c.sizing = d.top
	for _, size := range d.sizes {
		c.want(size, intType, "a size")
	}
	c.sizing = false
	scalar := typ{base: min(d.typ.base, realBase)}
	for _, bound := range []*expr{d.lower, d.upper, d.offset, d.multiplier} {
		if bound == nil {
			continue
		}
		if got := c.value(bound); !scalar.takes(got) && !d.typ.takes(got) && got != (typ{base: d.typ.base}) {
			invalid(bound.pos, "a constraint of %s must be %s or have its type, but is %s", d.name, scalar, got)
		}
	}
	if d.top && d.typ.base == intBase && (c.block == parametersBlock || c.block == transformedParametersBlock) {
		invalid(d.pos, "%s is an integer, which the %s cannot be", d.name, blockNames[c.block])
	}
	c.declare(d)
	if s.value != nil {
		c.want(s.value, d.typ, "the value of "+d.name)
	}
}

func (c *checker) assignment(s *stmt) {
	root := s.target.root()
	if root.kind != nameExpr {
		invalid(s.pos, "only a variable or a part of one can be assigned")
	}
	want := c.value(s.target)
	switch d := root.variable; {
	case d.readOnly:
		invalid(s.pos, "%s is an argument or a loop's variable, and cannot be assigned", d.name)
	case d.block != c.block:
		invalid(s.pos, "%s belongs to the %s block, and cannot be assigned here", d.name, blockNames[d.block])
	}
	for e := s.target; e.kind == indexExpr; e = e.args[0] {
		if e != s.target && slices.ContainsFunc(e.indices, func(i index) bool { return !i.single() }) {
			invalid(s.pos, "in an assignment only the last brackets may hold a range or an array of indices")
		}
	}
	s.target.walk(func(e *expr) {
		if e != root && e.variable == root.variable {
			invalid(e.pos, "%s cannot be read in the indices of an assignment to it", e.name)
		}
	})
	if s.compound && s.value.name[0] == '.' && want.isScalar() {
		invalid(s.pos, "%s= applies to vectors and matrices, and not to %s", s.value.name, want)
	}
	c.want(s.value, want, "the value that is assigned to "+root.name)
}

func (c *checker) counter(s *stmt) {
	d := s.declared
	if s.target != nil {
		c.want(s.value, intType, "the start of a loop")
		c.want(s.target, intType, "the end of a loop")
		d.typ = intType
	} else {
		switch t := c.value(s.value); {
		case t.dims > 0:
			d.typ = typ{t.base, t.dims - 1}
		case t.isLinear():
			d.typ = realType
		default:
			invalid(s.value.pos, "a loop needs a range or a container, but has %s", t)
		}
		d.dataOnly = !s.value.varies
	}
	c.declare(d)
}

func (c *checker) result(s *stmt) {
	switch f := c.within; {
	case f == nil:
		invalid(s.pos, "return belongs in a function")
	case f.result == voidType && s.value != nil:
		invalid(s.pos, "%s is void, and cannot return a value", f.name)
	case f.result != voidType && s.value == nil:
		invalid(s.pos, "%s must return %s", f.name, f.result)
	case s.value != nil:
		c.want(s.value, f.result, "the result of "+f.name)
	}
}

// tilde turns the distribution of a ~ into the call of its density.
func (c *checker) tilde(s *stmt) {
	e, name := s.value, s.value.name
	if hasSuffix(name, "_lpdf", "_lpmf", "_lupdf", "_lupmf", "_cdf", "_lcdf", "_lccdf", "_rng") {
		invalid(e.pos, "after ~ a distribution is named without a suffix, so not %s", name)
	}
	exists := func(name string) bool { return c.functions[name] != nil || c.builtin(name) != nil }
	density, mass := exists(name+"_lpdf"), exists(name+"_lpmf")
	if !density && !mass {
		refuseKnown(e.pos, name+"_lpdf")
		invalid(e.pos, "unknown distribution %s", name)
	}
	e.name, e.bar = name+"_lpdf", true
	c.arguments(e)
	if mass && (!density || e.args[0].typ.base == intBase) {
		e.name = name + "_lpmf"
	}
	c.resolve(e)
	t := s.truncation
	if t == nil {
		return
	}
	// The tails take a bound in place of the outcome.
	tail := func(suffix string, bound *expr) *expr {
		call := &expr{kind: callExpr, pos: e.pos, name: name + suffix, args: append([]*expr{bound}, e.args[1:]...)}
		c.resolve(call)
		return call
	}
	for _, bound := range []*expr{t.lower, t.upper} {
		if bound != nil && hasSuffix(e.name, "_lpmf") {
			c.want(bound, intType, "the bound of a discrete distribution")
		} else if bound != nil {
			c.want(bound, realType, "a bound")
		}
	}
	switch {
	case t.upper != nil:
		t.below = tail("_lcdf", t.upper)
	case t.lower != nil:
		t.above = tail("_lccdf", t.lower)
	}
}
