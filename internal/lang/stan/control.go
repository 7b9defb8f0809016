package stan

import (
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/graph/tape"
	"github.com/metappl/metappl/internal/running/proc"
)

// Where a drawn condition decides, every arm runs. Each has its own value of active, and
// assigns by selecting between the new value and the old. A break, a continue or a
// return takes its runs out of active until the place that they go to.

// guard says how a value of active came about: it implies parent, and excludes other.
type guard struct{ parent, other scalar }

// abandoned is the panic of a function that has rejected every run that reached it, and so has
// no value. The arm around the call recovers it.
type abandoned struct{}

func builtinProc(name string) *proc.Proc { return proc.Table(nil).Lookup(name) }

var and, or, not, equal = builtinProc("&&"), builtinProc("||"), builtinProc("not"), builtinProc("==")

func (c call) either(a, b scalar) scalar {
	switch {
	case a.Is(0):
		return b
	case b.Is(0):
		return a
	}
	return c.op(or, a, b)
}

// resume makes active the runs of a and b, which were all among some earlier ones.
func (c call) resume(a, b, earlier scalar) {
	c.active = c.either(a, b)
	if _, found := c.guards[c.active]; !found && !c.active.Known() && c.active != earlier {
		c.guards[c.active] = guard{parent: earlier}
	}
}

// truth returns 1 where an int is not 0, and otherwise 0.
func (c call) truth(x scalar) scalar {
	if !x.Known() {
		if s, _ := c.tape.Command(x); s.Op == ir.Call && slices.Contains(predicates, s.Proc.Name) {
			return x
		}
	}
	return c.op(proc.NotEqual, x, zero)
}

var predicates = []string{"<", "<=", ">", ">=", "==", "!=", "&&", "||", "not"}

// split returns the active runs in which a drawn condition holds, and the others.
func (c call) split(condition scalar) (arms [2]scalar) {
	arms[0] = c.truth(condition)
	arms[1] = c.op(not, arms[0], zero)
	for k := range arms {
		if !c.active.Known() {
			arms[k] = c.part(k).op(and, c.active, arms[k])
		}
	}
	if c.guards == nil {
		c.guards = map[scalar]guard{}
	}
	c.guards[arms[0]], c.guards[arms[1]] = guard{c.active, arms[1]}, guard{c.active, arms[0]}
	return arms
}

// under runs an arm in some runs, and returns those that reach its end. Rejected runs count
// as reaching it, since what becomes of them does not matter.
func (r *runner) under(active scalar, arm func()) (end scalar) {
	f, loop, outer := r.frame, r.frame.loop, r.active
	entered, calls, height, scratch, operands := r.entered, r.calls, r.height, r.scratch, r.operands
	defer func() {
		switch p := recover().(type) {
		case nil:
		case abandoned:
			r.frame, f.loop, r.entered, r.calls, r.height = f, loop, entered, calls, height
			r.scratch, r.operands, end = scratch, operands, active
		default:
			panic(p)
		}
		r.active = outer
	}()
	r.active = active
	arm()
	return r.active
}

func (r *runner) branch(s *stmt) bool {
	condition := r.scalar(s.value)
	switch {
	case !condition.Known():
	case condition.X != 0:
		return r.statement(s.body[0])
	default:
		return r.statements(s.body[1:])
	}
	c := r.atStatement(s)
	arms := c.split(condition)
	ends := arms
	for k, body := range s.body {
		ends[k] = r.under(arms[k], func() { r.statement(body) })
	}
	if ends != arms {
		c.resume(ends[0], ends[1], r.active)
	}
	return true
}

// choose returns a where active is 1, and b where it is 0.
func (c call) choose(active, a, b scalar) scalar {
	if active.Is(1) || tape.Same(a, b) {
		return a
	}
	return c.tape.Add(c.site(ir.Node{Op: ir.If}, 4), active, zero, a, b)
}

func (c call) selectAll(active scalar, a, b array) array {
	if active.Is(1) {
		return a
	}
	if !slices.Equal(a.dims, b.dims) {
		c.unsupported(c.pos, "a size")
	}
	out := c.make(c.pos, a.dims...)
	for i := range out.cells {
		out.cells[i] = c.choose(active, a.cells[i], b.cells[i])
	}
	return out
}

// guardsSearched is how far back seen looks. A variable that is read in an arm was nearly
// always assigned under one of the last few conditions.
const guardsSearched = 256

// seen returns what a value is in the active runs. It undoes a selection that they
// decide, so that a counter which is stepped in an arm stays known there.
func (r *runner) seen(x scalar) scalar {
	active := r.active
	for range guardsSearched {
		r.steps--
		if x.Known() || active.Known() {
			break
		}
		s, row := r.tape.Command(x)
		if s.Op != ir.If {
			break
		}
		switch args := s.Operands(row); args[0] {
		case active:
			x = args[2]
		case r.guards[active].other:
			x = args[3]
		default:
			active = r.guards[active].parent
		}
	}
	return x
}

// loop holds the runs that have left a loop by break, and its present pass by continue.
type loop struct {
	left, skipped scalar
	breaks        int
}

const (
	// mostDrawnPasses is how many passes a while may make once a drawn value decides whether it goes
	// on. One that has no bound of its own by then never will.
	mostDrawnPasses = 2000
	// mostTries is that number in generated quantities, where such a loop is likely to be a rejection
	// sampler. The draws that need more get NaN, which is an error when they are read.
	mostTries = 256
)

func (r *runner) repeat(s *stmt) bool {
	f, entry, next := r.frame, r.active, r.passes(s)
	outer, returns, l := f.loop, f.returns, new(loop)
	f.loop = l
	finished, drawn := true, 0
	for finished && !r.active.Is(0) && next(l) {
		start, exits := r.active, f.returns+l.breaks
		if start != entry && s.kind == whileStmt {
			drawn++
		}
		if drawn > mostTries && r.block == generatedBlock {
			r.atStatement(s).part(4).require(zero, false, nil)
			break
		}
		if drawn > mostDrawnPasses {
			r.unsupported(s.pos, "a while loop without a bound on its passes, and with a condition")
		}
		finished = r.remaining(s.body[0], entry)
		if exits == f.returns+l.breaks {
			r.active = start
		} else {
			r.atStatement(s).part(2).resume(r.active, l.skipped, start)
		}
		finished, l.skipped = finished || !l.skipped.Is(0), zero
	}
	f.loop = outer
	if f.returns == returns {
		r.active = entry
	} else {
		r.atStatement(s).part(3).resume(r.active, l.left, entry)
	}
	return finished || !l.left.Is(0)
}

// passes returns the function that starts each pass of a loop, and reports whether there is one.
func (r *runner) passes(s *stmt) func(*loop) bool {
	if s.kind == whileStmt {
		return func(l *loop) bool {
			condition := r.scalar(s.value)
			if !condition.Known() {
				c := r.atStatement(s)
				arms := c.split(condition)
				r.active, l.left = arms[0], c.either(l.left, arms[1])
			}
			return !condition.Is(0)
		}
	}
	v, i := &r.frame.variables[s.declared.slot], -1
	if s.target != nil {
		from, to := r.whole(s.pos, r.scalar(s.value), "a loop's bound"), r.whole(s.pos, r.scalar(s.target), "a loop's bound")
		v.array = array{cells: v.own[:]}
		return func(*loop) bool {
			i++
			v.own[0] = number(float64(from + i))
			return from+i <= to
		}
	}
	all := r.eval(s.value)
	if s.value.typ == matrixType { // by rows, as CmdStan goes, though the manual says by columns
		all = vectorOf(all.cells)
	}
	return func(*loop) bool {
		i++
		if i < all.dims[0] {
			v.bind(all.at(i))
		}
		return i < all.dims[0]
	}
}

// logic computes && or ||, whose right side runs only where the left does not decide.
func (r *runner) logic(e *expr) scalar {
	left, deciding := r.scalar(e.args[0]), number(0)
	if e.name == "||" {
		deciding = one
	}
	if left.Known() {
		if (left.X != 0) == deciding.Is(1) {
			return deciding
		}
		return r.atExpr(e).truth(r.scalar(e.args[1]))
	}
	c, right := r.atExpr(e), deciding
	r.under(c.split(left)[int(deciding.X)], func() { right = r.scalar(e.args[1]) })
	if right.Known() && (right.X != 0) == deciding.Is(1) {
		return deciding
	}
	return c.part(2).op(builtinProc(e.name), left, right)
}

func (r *runner) choice(e *expr) array {
	condition := r.scalar(e.args[0])
	switch {
	case condition.Is(0):
		return r.eval(e.args[2])
	case condition.Known():
		return r.eval(e.args[1])
	}
	c := r.atExpr(e)
	arms := c.split(condition)
	var values []array
	for k, arm := range arms {
		r.under(arm, func() { values = append(values, r.eval(e.args[1+k])) })
	}
	if len(values) == 0 {
		panic(abandoned{})
	}
	return c.selectAll(arms[0], values[0], values[len(values)-1])
}

var minimum, maximum = builtinProc("min"), builtinProc("max")

// zeroIf returns 0 where x is not negative, and NaN elsewhere. It has no jump, so the
// density stays smooth where it is valid.
func (c call) zeroIf(x scalar) scalar { return c.op(proc.Sqrt, c.op(minimum, x, zero), zero) }

// require rejects the active runs in which x is negative or NaN, or is a known 0 if it must be
// positive. If that is every run it calls fail. Without fail, it rejects all that are active.
func (c call) require(x scalar, positive bool, fail func()) {
	switch {
	case fail != nil && x.Known() && (x.X > 0 || x.X == 0 && !positive):
		return
	case x.Known() && c.active.Known():
		fail()
	case x.Known():
		x = c.op(proc.Neg, c.active, zero)
	default:
		x = c.choose(c.active, x, zero)
	}
	c.checks = append(c.checks, c.zeroIf(x))
}
