package stan

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/graph/tape"
	"github.com/metappl/metappl/internal/lang/lower"
)

// scalar is an int or a real. It is known, or else it is drawn: it depends on a
// parameter or on a random number.
type scalar = tape.Value

var zero, one, notANumber, infinity = number(0), number(1), number(math.NaN()), number(math.Inf(1))

func number(x float64) scalar { return tape.Number(x) }

// array is a value of any type. Its dimensions are those of the array and then those of the
// elements, and its cells go by rows. It may share them with a variable.
type array struct {
	dims  []int
	cells []scalar
}

func single(x scalar) array { return array{cells: []scalar{x}} }

func vectorOf(cells []scalar) array { return array{[]int{len(cells)}, cells} }

// at returns what an index from 0 selects in the first dimension.
func (a array) at(i int) array {
	size := len(a.cells) / a.dims[0]
	return array{a.dims[1:], a.cells[i*size : (i+1)*size]}
}

// cell returns a cell of a container, or else the one number.
func (a array) cell(i int) scalar {
	if len(a.dims) == 0 {
		return a.cells[0]
	}
	return a.cells[i]
}

func allKnown(cells []scalar) bool {
	return !slices.ContainsFunc(cells, func(x scalar) bool { return !x.Known() })
}

type variable struct {
	array
	own [1]scalar // the cell of an int or a real
	// under is what was active when it was declared.
	under scalar
}

// frame is a call of a function, or the run of the blocks.
type frame struct {
	variables []variable
	place     *place
	loop      *loop
	// result is that of the runs that have returned, and returns counts the statements.
	result  array
	returns int
}

type runner struct {
	*Program
	in    lower.Input
	mode  lower.Mode
	tape  *tape.Tape
	block block
	frame *frame
	// entered is the program's call that led into the library, while the library runs.
	entered *expr
	// steps is what Limits.Steps has left. height and calls measure the stack.
	steps, height, calls int
	scratch              []scalar
	operands             []array
	spare                []scalar // for one
	floats               []float64
	random               *rand.Rand

	// active is 1 in the runs that reach the present statement, and 0 in the others.
	active scalar
	guards map[scalar]guard

	// checks holds what is 0 in the runs that are not rejected, and NaN in the others.
	checks []scalar
	// named holds the sites that give derived variables their names.
	named     []*tape.Site
	lacksData bool
	// generators counts the sites of random numbers.
	generators int
	target
}

func newRunner(p *Program, in lower.Input, mode lower.Mode) *runner {
	return &runner{
		Program: p, in: in, mode: mode, tape: tape.New(p.limits.Commands), steps: p.limits.Steps, active: one,
		frame: &frame{variables: make([]variable, p.slots), place: new(place)}, target: newTarget(),
	}
}

// fail reports an error that the run meets whatever the parameters are.
func (r *runner) fail(pos fault.Pos, format string, args ...any) {
	kind := fault.ErrModel
	if len(r.blocks[dataBlock]) > 0 {
		kind = fault.ErrData
	}
	r.throw(pos, kind, fmt.Sprintf(format, args...))
}

func (r *runner) unsupported(pos fault.Pos, what string) {
	r.throw(pos, fault.ErrUnsupported, what+" that depends on a parameter or a random number is not supported")
}

func (r *runner) throw(pos fault.Pos, kind error, message string) {
	if r.entered != nil {
		pos = r.entered.pos
		if !strings.HasPrefix(message, r.entered.name) {
			message = r.entered.name + ": " + message
		}
	}
	fault.Throw(pos.Errorf(kind, "%s", message))
}

func (r *runner) spend(pos fault.Pos, steps int) {
	r.steps -= steps
	if r.steps < 0 {
		r.throw(pos, fault.ErrLimit, fmt.Sprintf("the program runs for more than %d steps: "+
			"look for a loop that never ends, or raise Limits.Steps", r.limits.Steps))
	}
}

// cellsPerCommand bounds one container, relative to Limits.Commands.
const cellsPerCommand = 10

// make returns a container of zeros.
func (r *runner) make(pos fault.Pos, dims ...int) array {
	size, span := 1, 1.0
	for _, n := range dims {
		if n < 0 {
			r.fail(pos, "a size is %d, which is negative", n)
		}
		size, span = size*n, span*float64(max(n, 1))
	}
	if span > cellsPerCommand*float64(r.limits.Commands) {
		r.throw(pos, fault.ErrLimit, fmt.Sprintf("a container of size %v is too large: raise Limits.Commands", dims))
	}
	r.spend(pos, int(span))
	return array{dims, make([]scalar, size)}
}

// whole returns an integer that must be known.
func (r *runner) whole(pos fault.Pos, x scalar, what string) int {
	if !x.Known() {
		r.unsupported(pos, what)
	}
	if !(math.Abs(x.X) <= -math.MinInt32) {
		r.fail(pos, "%s is %v, which is beyond the range of an int", what, x.X)
	}
	return int(x.X)
}

func (r *runner) runBlock(b block) {
	r.block = b
	if len(r.blocks[b]) == 0 {
		return
	}
	if b == generatedBlock {
		r.checks = nil
	}
	r.statements(r.blocks[b])
	r.closeBlock()
}

// statements runs a list. It returns false if a reject has abandoned the arm that it is in.
func (r *runner) statements(list []*stmt) bool {
	entry := r.active
	for _, s := range list {
		if r.active.Is(0) {
			break
		}
		if !r.remaining(s, entry) {
			return false
		}
	}
	return true
}

// remaining runs a statement in what is left of the runs that entered a list or a loop. If some
// have left, it is an arm of its own.
func (r *runner) remaining(s *stmt, entry scalar) bool {
	if r.active == entry {
		return r.statement(s)
	}
	finished := false
	end := r.under(r.active, func() { finished = r.statement(s) })
	r.active = end
	return finished
}

func (r *runner) statement(s *stmt) bool {
	r.spend(s.pos, 1)
	switch s.kind {
	case blockStmt:
		return r.statements(s.body)
	case declareStmt:
		r.declare(s)
	case assignStmt:
		r.assign(s)
	case callStmt:
		r.invoke(s.value)
	case tildeStmt:
		if !r.active.Known() && s.value.builtin != nil {
			r.dropConstants(s)
		}
		if s.truncation != nil {
			r.withArguments(s.value, func(c call, args []array) array {
				c.truncated(s, args)
				return array{}
			})
			break
		}
		fallthrough
	case targetStmt, jacobianStmt:
		if s.value.typ.isScalar() {
			r.atStatement(s).score(r.scalar(s.value))
		} else {
			c := r.atStatement(s)
			c.score(c.sum(r.eval(s.value).cells))
		}
	case ifStmt:
		return r.branch(s)
	case whileStmt, forStmt:
		return r.repeat(s)
	case breakStmt:
		r.frame.loop.left, r.active = r.atStatement(s).either(r.frame.loop.left, r.active), zero
		r.frame.loop.breaks++
	case continueStmt:
		r.frame.loop.skipped, r.active = r.atStatement(s).either(r.frame.loop.skipped, r.active), zero
	case returnStmt:
		r.leave(s)
	case rejectStmt:
		r.reject(s)
		return false
	}
	return true
}

func (r *runner) reject(s *stmt) {
	if !r.active.Known() {
		r.atStatement(s).require(zero, false, nil)
		return
	}
	var message strings.Builder
	for _, arg := range s.value.args {
		if arg.kind == stringExpr {
			message.WriteString(arg.name)
		} else {
			message.WriteString(show(r.eval(arg)))
		}
	}
	if r.entered != nil {
		r.fail(s.pos, "%s", &message)
	}
	r.fail(s.pos, "%s, whatever the parameters are: %.400q", s.value.name, &message)
}

// show writes a value for a message.
func show(a array) string {
	const most = 8
	var parts []string
	for _, x := range a.cells[:min(len(a.cells), most)] {
		if x.Known() {
			parts = append(parts, fmt.Sprint(x.X))
		} else {
			parts = append(parts, "?")
		}
	}
	if len(a.cells) > most {
		parts = append(parts, "...")
	}
	if len(a.dims) == 0 {
		return parts[0]
	}
	return "[" + strings.Join(parts, ", ") + "]"
}

func (r *runner) leave(s *stmt) {
	f := r.frame
	if s.value != nil {
		result := r.eval(s.value)
		switch {
		case f.returns > 0:
			result = r.atStatement(s).selectAll(r.active, result, f.result)
		case !r.active.Known(): // the other runs may yet assign to it
			r.spend(s.pos, len(result.cells))
			result.cells = slices.Clone(result.cells)
		}
		f.result = result
	}
	f.returns, r.active = f.returns+1, zero
}

// heightPerDepth bounds the stack of all the calls that are under way, relative to Limits.Depth.
const heightPerDepth = 100

// run calls a function, whose commands go to the sites of c.
func (c call) run(f *function, args ...array) array {
	r := c.runner
	r.spend(c.pos, 1+f.slots)
	r.calls, r.height = r.calls+1, r.height+f.height
	if r.calls > r.limits.Depth || r.height/heightPerDepth > r.limits.Depth {
		r.throw(c.pos, fault.ErrLimit, fmt.Sprintf("the calls of %s nest too deeply: "+
			"look for a recursion that never ends, or that a parameter ends, or raise Limits.Depth", f.name))
	}
	outer, entered, active := r.frame, r.entered, r.active
	if c.at.frame == nil || len(c.at.frame.variables) < f.slots {
		c.at.frame = &frame{variables: make([]variable, f.slots), place: c.at}
	}
	inner := c.at.frame
	inner.returns, inner.result, inner.loop = 0, array{}, nil
	for k, arg := range args {
		inner.variables[k].bind(arg)
	}
	if f.library && entered == nil {
		r.entered = c.e
	}
	r.frame = inner
	finished := r.statement(f.body)
	r.frame, r.entered, r.active, r.calls, r.height = outer, entered, active, r.calls-1, r.height-f.height
	switch {
	case inner.returns > 0 || f.result == voidType:
	case !finished:
		panic(abandoned{})
	default:
		r.fail(c.pos, "%s ended without returning a value", f.name)
	}
	return inner.result
}

func (v *variable) bind(a array) {
	v.array = a
	if len(a.dims) == 0 {
		v.own[0], v.cells = a.cells[0], v.own[:]
	}
}

// place holds the sites of one expression or statement, in one chain of calls.
type place struct {
	sites []placed
	// children belong to the steps of a built-in function, or to the expressions of a called one.
	children []*place
	// frame serves each call that is made here, since none of those is under way at the next.
	frame *frame
}

type placed struct {
	*tape.Site
	arity int
}

// placeCost is the memory of a place, in steps.
const placeCost = 8

func (r *runner) child(p *place, k int) *place {
	if k >= len(p.children) {
		r.steps -= k - len(p.children)
		p.children = append(p.children, make([]*place, k+1-len(p.children))...)
	}
	if p.children[k] == nil {
		p.children[k], r.steps = new(place), r.steps-placeCost
	}
	return p.children[k]
}

// call is where commands are being recorded. A built-in function uses each operation once at
// a place, since one that read its own results would be taken for a recurrence.
type call struct {
	*runner
	// e is nil in a statement.
	e   *expr
	pos fault.Pos
	at  *place
}

func (r *runner) atExpr(e *expr) call { return call{r, e, e.pos, r.child(r.frame.place, e.place)} }

func (r *runner) atStatement(s *stmt) call {
	return call{r, nil, s.pos, r.child(r.frame.place, s.place)}
}

// part returns the place of one step of the work.
func (c call) part(k int) call {
	c.at = c.child(c.at, k)
	return c
}

// site returns the site here for commands like n that have so many arguments.
func (c call) site(n ir.Node, arity int) *tape.Site {
	for _, s := range c.at.sites {
		if s.Op == n.Op && s.Proc == n.Proc && s.Family == n.Family && s.arity == arity {
			return s.Site
		}
	}
	s := c.newSite(n)
	c.at.sites = append(c.at.sites, placed{s, arity})
	return s
}

func (c call) newSite(n ir.Node) *tape.Site {
	n.Pos = c.pos
	if c.entered != nil {
		n.Pos = c.entered.pos
	}
	n.Pos = c.included.outer(n.Pos)
	return c.tape.NewSite(n)
}
