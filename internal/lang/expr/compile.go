package expr

import (
	"context"
	"fmt"
	"slices"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/running/proc"
)

// Compile reads a model.
func Compile(src string, procs proc.Table, limits limit.Set) (_ *Code, err error) {
	defer fault.Recover(&err)
	forms := read(src, limits.Depth)
	if len(forms) == 0 {
		reject(fault.Pos{Line: 1, Column: 1}, "the text has no expression")
	}
	c := newCompiler(procs, limits, library())
	c.program(forms)
	c.code.text = src
	return c.code, nil
}

// variable says where a function finds a name's value.
type variable struct {
	at       operand // a slot, or the number of a free variable
	free     bool
	constant *value
}

// scope is a function that is being compiled.
type scope struct {
	fn    *function
	outer *scope
	names map[string][]variable // the innermost binding last
	bound []string
	free  map[string]variable
	top   operand // the first unused slot
}

// place says what becomes of an expression's value.
type place struct {
	tail bool
	// binding is the name that it gets, if any.
	binding *binding
}

type compiler struct {
	*scope
	code    *Code
	builtin map[string]value
	globals map[string]*global
	labels  map[string]*label
	repeats map[string]int // how many labels were named after each binding
	// folder evaluates constant expressions, on one budget for the whole text.
	folder    Machine
	isLibrary bool
}

func newCompiler(procs proc.Table, limits limit.Set, builtin map[string]value) *compiler {
	c := &compiler{
		code:    &Code{procs: procs, limits: limits, places: map[string]fault.Pos{}},
		builtin: builtin, globals: map[string]*global{}, labels: map[string]*label{}, repeats: map[string]int{},
	}
	for _, name := range []string{"+", "-", "*", "/", "<", "<=", ">", ">=", "=", "nth", "get"} {
		c.code.inlined[c.primitive(name).op] = c.primitive(name)
	}
	c.folder = Machine{code: c.code, ctx: context.Background(), reserve: 1 << 20}
	return c
}

func (c *compiler) emit(pos fault.Pos, op opcode, dst, a, b operand) int {
	c.fn.code, c.fn.pos = append(c.fn.code, instruction{op, dst, a, b}), append(c.fn.pos, pos)
	return len(c.fn.code) - 1
}

func (c *compiler) here() operand { return operand(len(c.fn.code)) }

// claim frees the slots above slot, and returns it.
func (c *compiler) claim(slot operand) operand {
	c.top, c.fn.size = slot+1, max(c.fn.size, int(slot)+1)
	return slot
}

// produce emits an instruction whose result goes to slot.
func (c *compiler) produce(pos fault.Pos, op opcode, slot, a, b operand) operand {
	c.emit(pos, op, slot, a, b)
	return c.claim(slot)
}

func (c *compiler) constant(v value) operand {
	c.fn.constants = append(c.fn.constants, v)
	return ^operand(len(c.fn.constants) - 1)
}

// known returns the values of operands, if all are constants.
func (c *compiler) known(operands ...operand) ([]value, bool) {
	if slices.ContainsFunc(operands, func(x operand) bool { return x >= 0 }) {
		return nil, false
	}
	values := make([]value, len(operands))
	for i, x := range operands {
		values[i] = c.fn.constants[^x]
	}
	return values, true
}

// moveTo leaves x in slot, as the last slot in use.
func (c *compiler) moveTo(pos fault.Pos, slot, x operand) operand {
	if x != slot {
		c.emit(pos, opMove, slot, x, 0)
	}
	return c.claim(slot)
}

// settle frees the slots from mark up, other than one for x.
func (c *compiler) settle(pos fault.Pos, mark, x operand) operand {
	if x >= mark {
		return c.moveTo(pos, mark, x)
	}
	c.top = mark
	return x
}

// expr compiles f. Its value is a constant, a slot that was already in use, or
// the first free slot.
func (c *compiler) expr(f *form, at place) operand {
	switch f.kind {
	case literalForm:
		return c.constant(f.literal)
	case nameForm:
		return c.name(f)
	case vectorForm:
		return c.callPrimitive(f.pos, c.primitive("vector"), f.items)
	case mapForm:
		return c.callPrimitive(f.pos, c.primitive("hash-map"), f.items)
	}
	if len(f.items) == 0 {
		return c.constant(vectorOf(nil))
	}
	if head := f.items[0]; head.kind == nameForm && !c.defines(head.name) {
		mark := c.top
		if x, ok := c.special(f, at); ok {
			return c.settle(f.pos, mark, x)
		}
	}
	return c.call(f, at)
}

func (c *compiler) primitive(name string) *primitive { return c.builtin[name].ref.(*primitive) }

// find resolves a local name, capturing it from enclosing functions.
func (s *scope) find(name string) (variable, bool) {
	if s == nil {
		return variable{}, false
	}
	if all := s.names[name]; len(all) > 0 {
		return all[len(all)-1], true
	}
	v, ok := s.free[name]
	if ok {
		return v, true
	}
	v, ok = s.outer.find(name)
	if ok && v.constant == nil {
		s.fn.captures = append(s.fn.captures, v)
		v = variable{at: operand(len(s.fn.captures) - 1), free: true}
		s.free[name] = v
	}
	return v, ok
}

// defines reports whether the model has its own meaning for a name.
func (c *compiler) defines(name string) bool {
	_, local := c.find(name)
	return local || c.globals[name] != nil && !c.isLibrary
}

func (c *compiler) name(f *form) operand {
	switch v, ok := c.find(f.name); {
	case ok && v.constant != nil:
		return c.constant(*v.constant)
	case ok && v.free:
		return c.produce(f.pos, opCapture, c.top, v.at, 0)
	case ok:
		return v.at
	}
	if g := c.globals[f.name]; g != nil && g.constant != nil {
		return c.constant(*g.constant)
	} else if g != nil {
		if c.outer == nil && g.slot < 0 {
			reject(f.pos, "%.40s is used before it is defined", f.name)
		}
		return c.produce(f.pos, opGlobal, c.top, operand(g.number), 0)
	}
	if p := c.code.procs[f.name]; p != nil {
		return c.constant(value{ref: procedure(f.name, p)})
	}
	if v, ok := c.builtin[f.name]; ok {
		return c.constant(v)
	}
	if p := c.code.procs.Lookup(f.name); p != nil {
		return c.constant(value{ref: procedure(f.name, p)})
	}
	if kind, ok := eventKinds[f.name]; ok {
		return c.eventFunction(f, kind)
	}
	reject(f.pos, "unknown name %.40s", f.name)
	return 0
}

// arityFlaw says what is wrong with giving n arguments to a function, if anything.
func arityFlaw(callee object, n int) string {
	var name string
	var least, most int
	switch f := callee.(type) {
	case *primitive:
		name, least, most = f.name, f.least, f.most
	case *closure:
		name, least, most = f.fn.name, f.fn.params, f.fn.params
		if f.fn.variadic {
			least, most = least-1, many
		}
	default:
		return ""
	}
	switch {
	case least <= n && n <= most:
		return ""
	case most == many:
		return fmt.Sprintf("%.40s takes at least %d argument(s), not %d", name, least, n)
	case least < most:
		return fmt.Sprintf("%.40s takes %d to %d arguments, not %d", name, least, most, n)
	}
	return fmt.Sprintf("%.40s takes %d argument(s), not %d", name, least, n)
}

func checkArity(pos fault.Pos, callee object, n int) {
	if flaw := arityFlaw(callee, n); flaw != "" {
		reject(pos, "%s", flaw)
	}
}

func (c *compiler) call(f *form, at place) operand {
	mark, args := c.top, f.items[1:]
	callee := c.expr(f.items[0], place{})
	if v, ok := c.known(callee); ok {
		if p, ok := v[0].ref.(*primitive); ok && p.call != nil {
			return c.callPrimitive(f.pos, p, args)
		}
		checkArity(f.pos, v[0].ref, len(args))
	}
	c.moveTo(f.pos, mark, callee)
	return c.finishCall(f.pos, mark, args, at)
}

// finishCall calls the function in slot, which is the last in use.
func (c *compiler) finishCall(pos fault.Pos, slot operand, args []*form, at place) operand {
	for _, arg := range args {
		next := c.top
		c.moveTo(arg.pos, next, c.expr(arg, place{}))
	}
	if at.tail {
		return c.produce(pos, opTail, slot, 0, operand(len(args)))
	}
	return c.produce(pos, opCall, slot, 0, operand(len(args)))
}

func (c *compiler) operands(forms []*form) []operand {
	all := make([]operand, len(forms))
	for i, f := range forms {
		all[i] = c.expr(f, place{})
	}
	return all
}

func (c *compiler) callPrimitive(pos fault.Pos, p *primitive, forms []*form) operand {
	mark := c.top
	checkArity(pos, p, len(forms))
	return c.applyPrimitive(pos, mark, p, c.operands(forms)...)
}

// applyPrimitive applies p to operands that were compiled in order from mark.
func (c *compiler) applyPrimitive(pos fault.Pos, mark operand, p *primitive, args ...operand) operand {
	if p.maker != nil {
		c.checkParams(pos, p.maker, args)
	}
	if values, ok := c.known(args...); ok && !p.stateful {
		if v, err := c.fold(p, values); err == nil {
			c.top = mark
			return c.constant(v)
		}
	}
	switch {
	case p.name == "inc":
		return c.produce(pos, opAdd, mark, args[0], c.constant(number(1)))
	case p.name == "dec":
		return c.produce(pos, opSub, mark, args[0], c.constant(number(1)))
	case p.op != 0 && len(args) == 2:
		return c.produce(pos, p.op, mark, args[0], args[1])
	}
	// Arguments only move up, so going backwards overwrites none.
	c.claim(mark + operand(len(args)))
	for i, x := range slices.Backward(args) {
		c.emit(pos, opMove, mark+1+operand(i), x, 0)
	}
	c.emit(pos, opMove, mark, c.constant(value{ref: p}), 0)
	return c.produce(pos, opCall, mark, 0, operand(len(args)))
}

// fold evaluates a constant expression. An error is left for the run that
// reaches it.
func (c *compiler) fold(p *primitive, args []value) (_ value, err error) {
	if p.name != "vector" {
		defer fault.Recover(&err)
		return p.call(&c.folder, args), nil
	}
	v := &vector{flat: args, n: len(args)}
	if !slices.ContainsFunc(args, func(x value) bool { return x.ref != nil }) {
		for _, x := range args {
			v.weights = append(v.weights, x.num)
		}
	}
	return value{ref: v}, nil
}
