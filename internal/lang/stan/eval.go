package stan

import (
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/graph/tape"
	"github.com/metappl/metappl/internal/running/proc"
)

// scalar computes an int or a real.
func (r *runner) scalar(e *expr) scalar {
	r.steps--
	switch e.kind {
	case numberExpr:
		return number(e.value)
	case nameExpr, indexExpr:
		x := r.view(e).cells[0]
		if r.active.Known() {
			return x
		}
		return r.seen(x)
	case logicExpr:
		return r.logic(e)
	case choiceExpr:
		return r.choice(e).cells[0]
	}
	b := e.builtin
	if e.unnormalised && b != nil && !r.active.Known() {
		r.refuseUnnormalised(e)
	}
	if b == nil || b.proc == nil && b.element == nil || !e.ofScalars() {
		return r.invoke(e).cells[0]
	}
	if b.proc != nil {
		x, y := r.scalar(e.args[0]), zero
		if len(e.args) > 1 {
			y = r.scalar(e.args[1])
		}
		if x.Known() && y.Known() {
			return number(b.proc.Eval(x.X, y.X))
		}
		return r.atExpr(e).op(b.proc, x, y)
	}
	mark := len(r.scratch)
	for _, arg := range e.args {
		x := r.scalar(arg)
		r.scratch = append(r.scratch, x)
	}
	result := b.element(r.atExpr(e), r.scratch[mark:])
	r.scratch = r.scratch[:mark]
	return result
}

func (e *expr) ofScalars() bool {
	for _, arg := range e.args {
		if !arg.typ.isScalar() {
			return false
		}
	}
	return true
}

// eval computes a value of any type. The caller must not change it.
func (r *runner) eval(e *expr) array {
	r.steps--
	switch {
	case e.kind == choiceExpr:
		return r.choice(e)
	case e.typ.isScalar():
		return r.one(r.scalar(e))
	case e.kind == callExpr:
		return r.invoke(e)
	case e.kind == arrayExpr || e.kind == rowExpr:
		return r.literal(e)
	}
	return r.view(e)
}

// one is single, from an allocation that many share.
func (r *runner) one(x scalar) array {
	const batch = 32
	if len(r.spare) == 0 {
		r.spare = make([]scalar, batch)
	}
	a := array{cells: r.spare[:1:1]}
	a.cells[0], r.spare = x, r.spare[1:]
	return a
}

func (r *runner) literal(e *expr) array {
	if len(e.args) == 0 {
		return vectorOf(nil)
	}
	var out array
	for k, arg := range e.args {
		item := r.eval(arg)
		if k == 0 {
			out = r.make(e.pos, append([]int{len(e.args)}, item.dims...)...)
		}
		if !slices.Equal(item.dims, out.dims[1:]) {
			r.fail(arg.pos, "this element has size %v, but the first has %v", item.dims, out.dims[1:])
		}
		copy(out.at(k).cells, item.cells)
	}
	return out
}

// withArguments computes the arguments of a call, for a function that must not keep their list.
func (r *runner) withArguments(e *expr, use func(call, []array) array) array {
	mark := len(r.operands)
	for _, arg := range e.args {
		var value array
		if arg.kind != functionExpr {
			value = r.eval(arg)
		}
		r.operands = append(r.operands, value)
	}
	result := use(r.atExpr(e), slices.Clip(r.operands[mark:]))
	r.operands = r.operands[:mark]
	return result
}

func (r *runner) invoke(e *expr) array { return r.withArguments(e, call.apply) }

// apply makes the call c.e with some arguments.
func (c call) apply(args []array) array {
	switch b := c.e.builtin; {
	case b == nil:
		return c.run(c.e.function, args...)
	case b.run != nil:
		return b.run(c, args)
	case b.proc != nil:
		return c.each(b.proc, args...)
	case b.element != nil:
		return c.mapped(b.element, args)
	}
	return c.library(c.e.name, args...)
}

// op applies a procedure. One of a single argument ignores b.
func (c call) op(p *proc.Proc, a, b scalar) scalar {
	switch {
	case a.Known() && b.Known():
		return number(p.Eval(a.X, b.X))
	case len(c.at.sites) > 0 && c.at.sites[0].Proc == p:
		return c.tape.Add(c.at.sites[0].Site, []scalar{a, b}[:p.Arity]...)
	}
	return c.tape.Add(c.site(ir.Node{Op: ir.Call, Proc: p}, p.Arity), []scalar{a, b}[:p.Arity]...)
}

// like returns an empty result for a function that goes by element.
func (c call) like(args []array) array {
	var dims []int
	for _, arg := range args {
		if len(arg.dims) == 0 {
			continue
		}
		if dims != nil && !slices.Equal(arg.dims, dims) {
			c.mismatch(dims, arg.dims)
		}
		dims = arg.dims
	}
	return c.make(c.pos, dims...)
}

func (c call) mismatch(a, b []int) { c.fail(c.pos, "%s pairs size %v with size %v", c.e.name, a, b) }

// each applies a procedure to each element of one or two arguments.
func (c call) each(p *proc.Proc, args ...array) array {
	out, a, b := c.like(args), args[0], single(zero)
	if len(args) > 1 {
		b = args[1]
	}
	c.reserve(p, len(out.cells), a.cells, b.cells)
	var site *tape.Site
	for i := range out.cells {
		switch operands := [2]scalar{a.cell(i), b.cell(i)}; {
		case operands[0].Known() && operands[1].Known():
			out.cells[i] = number(p.Eval(operands[0].X, operands[1].X))
		case site == nil:
			site = c.site(ir.Node{Op: ir.Call, Proc: p}, p.Arity)
			fallthrough
		default:
			out.cells[i] = c.tape.Add(site, operands[:p.Arity]...)
		}
	}
	return out
}

// reserve makes room for so many calls of a procedure, if the first of them is to be recorded.
func (c call) reserve(p *proc.Proc, calls int, a, b []scalar) {
	if calls > 0 && !(a[0].Known() && b[0].Known()) {
		c.tape.Reserve(c.site(ir.Node{Op: ir.Call, Proc: p}, p.Arity), p.Arity*calls)
	}
}

// element is a function of numbers. It must not keep args.
type element func(c call, args []scalar) scalar

func (c call) mapped(f element, args []array) array {
	out, row := c.like(args), make([]scalar, len(args))
	for i := range out.cells {
		for k, arg := range args {
			row[k] = arg.cell(i)
		}
		out.cells[i] = f(c, row)
		if i == 0 && !out.cells[0].Known() { // the others are likely to be recorded there too
			if s, first := c.tape.Command(out.cells[0]); s.Op == ir.Call || s.Op == ir.LogPDF {
				c.tape.Reserve(s, (len(out.cells)-1)*len(s.Operands(first)))
			}
		}
	}
	return out
}

func (c call) sum(terms []scalar) scalar {
	c.spend(c.pos, len(terms)/knownPerStep)
	total := 0.0
	for _, x := range terms {
		if x.Known() {
			total += x.X
		} else if len(terms) == 1 {
			return x
		} else {
			return c.tape.Add(c.site(ir.Node{Op: ir.Sum}, 0), terms...)
		}
	}
	return number(total)
}

// knownPerStep is how many operations of a tight loop over known numbers count as one step.
const knownPerStep = 4

// reduce joins some numbers by an associative procedure. It goes pair by pair, so that a
// long list makes few sites.
func (c call) reduce(p *proc.Proc, identity float64, cells []scalar) scalar {
	if len(cells) == 0 {
		return number(identity)
	}
	c.spend(c.pos, len(cells))
	// The readers of a long list would halve its sites again and again.
	const short = 16
	long := len(cells) > short && !allKnown(cells)
	for level := 0; len(cells) > 1; level++ {
		joined, here := make([]scalar, (len(cells)+1)/2), c.part(level)
		if long {
			here.site(ir.Node{Op: ir.Call, Proc: p}, 2).Together = true
		}
		for i := range joined {
			joined[i] = cells[2*i]
			if 2*i+1 < len(cells) {
				joined[i] = here.op(p, cells[2*i], cells[2*i+1])
			}
		}
		cells = joined
	}
	return cells[0]
}
