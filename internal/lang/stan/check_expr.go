package stan

import (
	"slices"
	"strings"
)

// value checks an expression that must have a value, and returns its type.
func (c *checker) value(e *expr) typ {
	switch t := c.expr(e); t.base {
	case voidBase:
		invalid(e.pos, "%s returns no value", e.name)
	case functionBase:
		invalid(e.pos, "%s is a function, and has no value until it is called", e.name)
	}
	return e.typ
}

func (c *checker) expr(e *expr) typ {
	switch e.kind {
	case nameExpr:
		c.name(e)
		return e.typ
	case callExpr:
		c.call(e)
		return e.typ
	case logicExpr:
		c.want(e.args[0], intType, "each side of "+e.name)
		c.want(e.args[1], intType, "each side of "+e.name)
		e.typ = intType
	case choiceExpr:
		c.want(e.args[0], intType, "a condition")
		e.typ = c.common(e.args[1:])
	case indexExpr:
		c.indexed(e)
	case arrayExpr:
		e.typ = c.common(e.args)
		e.typ.dims++
	case rowExpr:
		e.typ = rowVectorType
		if len(e.args) == 0 {
			break
		}
		if t := c.common(e.args); t == rowVectorType {
			e.typ = matrixType
		} else if !t.isScalar() {
			invalid(e.pos, "square brackets hold numbers or row vectors, not %s", t)
		}
	}
	c.finish(e)
	return e.typ
}

func (c *checker) finish(e *expr) {
	e.place = c.place()
	e.varies = e.typ.base != intBase && slices.ContainsFunc(e.args, func(arg *expr) bool { return arg.varies })
}

// common returns the type that some expressions can all be promoted to.
func (c *checker) common(list []*expr) typ {
	t := c.value(list[0])
	for _, e := range list[1:] {
		if next := c.value(e); next.takes(t) {
			t = next
		} else if !t.takes(next) {
			invalid(e.pos, "the types %s and %s do not go together", t, next)
		}
	}
	return t
}

func (c *checker) name(e *expr) {
	d := c.scope[e.name]
	switch {
	case d == nil && c.functions[normalised(e.name)] != nil:
		e.kind, e.typ = functionExpr, typ{base: functionBase}
		return
	case d == nil:
		invalid(e.pos, "%s is not declared", e.name)
	case c.sizing && d.block > transformedDataBlock:
		invalid(e.pos, "the size of a block's variable may depend only on data, and so not on %s", e.name)
	}
	fixed := d.block == dataBlock || d.block == transformedDataBlock || c.block == generatedBlock
	e.variable, e.typ, e.varies = d, d.typ, !fixed && !d.dataOnly && d.typ.base != intBase
}

func (c *checker) indexed(e *expr) {
	t := c.value(e.args[0])
	if len(e.indices) > t.rank() {
		invalid(e.pos, "%s takes at most %d index(es), not %d", t, t.rank(), len(e.indices))
	}
	e.typ = t
	var rows, columns = true, true // whether a matrix keeps them
	for k, i := range e.indices {
		for _, end := range []*expr{i.from, i.to} {
			if end != nil && i.isRange {
				c.want(end, intType, "the end of a range")
			} else if end != nil && c.value(end) != intType && end.typ != intsType {
				invalid(end.pos, "an index must be int or array[] int, but is %s", end.typ)
			}
		}
		switch {
		case !i.single():
		case k < t.dims:
			e.typ.dims--
		case t.base != matrixBase:
			rows, columns = false, false
		case k == t.dims:
			rows = false
		default:
			columns = false
		}
	}
	switch {
	case !rows && !columns:
		e.typ.base = realBase
	case !rows:
		e.typ.base = rowVectorBase
	case !columns:
		e.typ.base = vectorBase
	}
}

// normalised returns the name of the density that an _lupdf or _lupmf stands for.
func normalised(name string) string {
	if stem, ok := strings.CutSuffix(name, "_lupdf"); ok {
		return stem + "_lpdf"
	}
	if stem, ok := strings.CutSuffix(name, "_lupmf"); ok {
		return stem + "_lpmf"
	}
	return name
}

func (c *checker) call(e *expr) {
	conditional := hasSuffix(normalised(e.name), "_lpdf", "_lpmf", "_cdf", "_lcdf", "_lccdf")
	if c.functions[normalised(e.name)] == nil && c.builtin(normalised(e.name)) == nil {
		refuseKnown(e.pos, normalised(e.name))
	}
	switch {
	case e.bar && !conditional:
		invalid(e.pos, "only a density or a distribution function has a | after its first argument, and %s is neither", e.name)
	case conditional && !e.bar && len(e.args) > 1:
		invalid(e.pos, "%s needs a | after its first argument", e.name)
	}
	c.checkPlacement(e)
	e.unnormalised, e.name = e.name != normalised(e.name), normalised(e.name)
	c.arguments(e)
	c.resolve(e)
	if e.name == "target" && !c.printing {
		unsupported(e.pos, "the value of target()")
	}
	e.varies = e.varies || e.name == "target"
}

// checkPlacement refuses a function whose suffix bars it from where it stands.
func (c *checker) checkPlacement(e *expr) {
	refuse := func(where string) { invalid(e.pos, "%s may be called only in %s", e.name, where) }
	switch {
	case hasSuffix(e.name, "_rng"):
		if c.sizing || !c.in([]block{transformedDataBlock, generatedBlock}, "_rng") {
			refuse("transformed data, generated quantities and functions whose names end in _rng, and in no size of a block's variable")
		}
	case hasSuffix(e.name, "_lp") || e.name == "target":
		if !c.in([]block{transformedParametersBlock, modelBlock}, "_lp") {
			refuse("transformed parameters, the model block and functions whose names end in _lp")
		}
	case hasSuffix(e.name, "_jacobian"):
		if !c.in([]block{transformedParametersBlock}, "_jacobian") {
			refuse("transformed parameters and functions whose names end in _jacobian")
		}
	case hasSuffix(e.name, "_lupdf", "_lupmf"):
		if !c.in([]block{modelBlock}, "_lpdf", "_lpmf") {
			refuse("the model block and functions whose names end in _lpdf or _lpmf")
		}
	}
}

func (c *checker) arguments(e *expr) {
	for _, arg := range e.args {
		if c.expr(arg) == voidType {
			invalid(arg.pos, "%s returns no value", arg.name)
		}
	}
}

func (c *checker) builtin(name string) *builtin {
	if b := builtins()[name]; b != nil && (c.library || !b.internal) {
		return b
	}
	return nil
}

func typesOf(args []*expr) []typ {
	types := make([]typ, len(args))
	for k, arg := range args {
		types[k] = arg.typ
	}
	return types
}

func describe(types []typ) string {
	const most = 12
	names := make([]string, min(len(types), most))
	for k := range names {
		names[k] = types[k].String()
	}
	return strings.Join(names, ", ")
}

// overload returns the program's function that takes some types with the fewest promotions.
func (c *checker) overload(e *expr, name string, types []typ) (best *function, fewest int) {
	tied := false
	for _, f := range c.functions[name] {
		if !slices.EqualFunc(f.types(), types, typ.takes) {
			continue
		}
		promotions := 0
		for k, param := range f.params {
			if param.typ != types[k] {
				promotions++
			}
		}
		if best == nil || promotions < fewest {
			best, fewest, tied = f, promotions, false
		} else if promotions == fewest {
			tied = true
		}
	}
	if tied {
		invalid(e.pos, "the call %s(%s) fits several functions equally well", name, describe(types))
	}
	return best, fewest
}

// resolve finds what a call, whose arguments have been checked, refers to.
func (c *checker) resolve(e *expr) {
	defer c.finish(e)
	b, types := c.builtin(e.name), typesOf(e.args)
	if b != nil && b.higherOrder != nil {
		e.builtin, e.typ = b, b.higherOrder(c, e)
		return
	}
	f, promotions := c.overload(e, e.name, types)
	if b != nil && !slices.Contains(types, typ{base: functionBase}) {
		result, exact, ok := b.match(types)
		if ok && (f == nil || exact && promotions > 0 && !c.library) {
			e.builtin, e.typ = b, result
			for _, k := range b.dataOnly {
				c.needData(e, e.args[k])
			}
			return
		}
	}
	switch {
	case f != nil:
		e.function, e.typ = f, f.result
		for k, param := range f.params {
			if param.dataOnly {
				c.needData(e, e.args[k])
			}
		}
	case !isLetter(e.name[0]):
		invalid(e.pos, "the operator %s does not apply to %s", e.name, strings.Replace(describe(types), ", ", " and ", 1))
	case b == nil && c.functions[e.name] == nil:
		refuseKnown(e.pos, e.name)
		invalid(e.pos, "unknown function %s%s", e.name, removed[e.name])
	default:
		refuseKnown(e.pos, e.name)
		invalid(e.pos, "%s does not take (%s)", e.name, describe(types))
	}
}

func (c *checker) needData(call, arg *expr) {
	if arg.varies && !c.library {
		invalid(arg.pos, "this argument of %s must be data, and may not depend on a parameter", call.name)
	}
}

// passed finds the function that a call's first argument names, given what it is to take
// and to return. It gets the call's arguments from rest on as its last ones.
func (c *checker) passed(e *expr, result typ, leading []typ, rest []*expr) {
	arg := e.args[0]
	if arg.kind != functionExpr {
		invalid(arg.pos, "the first argument of %s must be one of the program's functions", e.name)
	}
	types := append(slices.Clone(leading), typesOf(rest)...)
	f, _ := c.overload(e, normalised(arg.name), types)
	if f == nil || f.result != result || !slices.Equal(f.types()[:len(leading)], leading) {
		invalid(arg.pos, "%s needs %s to take (%s) and to return %s", e.name, arg.name, describe(types), result)
	}
	misplacedDensity := hasSuffix(f.name, "_lpdf", "_lpmf") && !strings.HasPrefix(e.name, "reduce_sum")
	if misplacedDensity || hasSuffix(arg.name, "_rng", "_lp", "_jacobian") {
		invalid(arg.pos, "%s cannot be passed to %s, because of its suffix", arg.name, e.name)
	}
	c.checkPlacement(arg)
	for k, param := range f.params[len(leading):] {
		if param.dataOnly {
			c.needData(e, rest[k])
		}
	}
	arg.function = f
}
