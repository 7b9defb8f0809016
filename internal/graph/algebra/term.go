// Package algebra holds a program's density as a sum of scalar terms, on which
// passes can substitute, differentiate cases and do arithmetic without regard to
// plates. Expand makes that form from a graph, and Roll turns it back into one,
// with a plate for each set of terms that have the same shape.
package algebra

import (
	"context"
	"math"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/interval"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// Term is a number, or a node of an Algebra. Equal expressions are equal Terms.
// A number is its own bits and a node is a NaN with a payload, so that arithmetic
// on numbers allocates nothing. The zero Term is the number 0.
type Term uint64

const nodeTag Term = 0xffff << 48

// Some numbers. Impossible is the log of probability 0.
var (
	One        = Number(1)
	Impossible = Number(math.Inf(-1))
)

// Number returns the term of that value.
func Number(x float64) Term {
	if x != x {
		x = math.NaN()
	}
	return Term(math.Float64bits(x))
}

// Known reports whether t is a number.
func (t Term) Known() bool { return t < nodeTag }

// Value returns a known term's value, and NaN for any other.
func (t Term) Value() float64 { return math.Float64frombits(uint64(t)) }

// Index returns the position of a term that is not known among the nodes. Its
// arguments have lesser ones.
func (t Term) Index() int { return int(t - nodeTag) }

// Node is a Call, If, Pick, LogPDF or Apply, or with the Op Sample a variable.
type Node struct {
	Family dist.Family
	Op     ir.Op
	// Continuous and Discrete say what kinds of variable the node depends on.
	Continuous, Discrete bool
	Var                  Var
	Proc                 *proc.Proc
	Args                 []Term
	// Mask has the bit of each variable that the node depends on.
	Mask uint64
}

// Var numbers a variable. The first are the slots of the graph that was expanded.
type Var int32

// Bit returns the bit that v shares with some other variables in a Node's Mask.
func (v Var) Bit() uint64 { return 1 << (v & 63) }

// Variable describes a Var.
type Variable struct {
	Term  Term
	Range interval.Range
	// Name and Row name it. Name is nil for one that a pass made for itself.
	Name *ir.Name
	Row  int
}

// Algebra makes and holds terms. It belongs to one goroutine while terms are made.
type Algebra struct {
	Vars []Variable

	nodes  []Node
	table  []int32 // open addressing: 1 + a node's index, or 0
	free   []Term
	ranges []interval.Range // of the first nodes
	seen   []uint32         // by node: the last walk that met it
	walks  uint32

	ctx         context.Context
	work, limit int
}

// ErrBudget means that a computation was given up as too costly.
var ErrBudget = errors.New("too costly to simplify")

// Within runs do, and stops it with ErrBudget once it has spent that much work, or
// with the error of the context that the Algebra was made with. Calls may nest.
func (a *Algebra) Within(work int, do func()) (err error) {
	outer := a.limit
	a.limit = a.work + work
	defer func() { a.limit = outer }()
	defer fault.Recover(&err)
	do()
	return nil
}

// contextStride is the work between looks at the context: about a millisecond.
const contextStride = 1 << 16

// nodeWork is the work of making a node, in arithmetic operations on numbers.
const nodeWork = 10

// Spend counts work, in arithmetic operations.
func (a *Algebra) Spend(work int) {
	before := a.work
	a.work += work
	if a.work > a.limit {
		fault.Throw(ErrBudget)
	}
	if before/contextStride != a.work/contextStride && a.ctx.Err() != nil {
		fault.Throw(a.ctx.Err())
	}
}

// Len returns the number of nodes.
func (a *Algebra) Len() int { return len(a.nodes) }

// Node returns the node of a term. That of a number has the Op Const.
func (a *Algebra) Node(t Term) *Node {
	if t.Known() {
		return &number
	}
	return &a.nodes[t.Index()]
}

var number = Node{Op: ir.Const}

// NewVar adds a variable, which is discrete if its range is whole.
func (a *Algebra) NewVar(v Variable) Var {
	a.Vars = append(a.Vars, v)
	id := Var(len(a.Vars) - 1)
	a.define(id)
	return id
}

func (a *Algebra) define(id Var) {
	v := &a.Vars[id]
	v.Term = nodeTag + Term(len(a.nodes))
	a.nodes = append(a.nodes, Node{Op: ir.Sample, Var: id, Mask: id.Bit(), Discrete: v.Range.Whole, Continuous: !v.Range.Whole})
}

func mix(h, x uint64) uint64 {
	h = (h ^ x ^ x>>32) * 0x9e3779b97f4a7c15
	return h ^ h>>29
}

// kind hashes what a node does, without its arguments.
func (n *Node) kind() uint64 {
	h := uint64(n.Op)<<8 | uint64(n.Family)
	if n.Proc != nil {
		for i := range len(n.Proc.Name) {
			h = h*131 + uint64(n.Proc.Name[i])
		}
	}
	return mix(h, 0)
}

func (n *Node) hash(args []Term) int {
	h := n.kind()
	for _, arg := range args {
		h = mix(h, uint64(arg))
	}
	return int(h >> 1)
}

func (n *Node) sameKind(m *Node) bool {
	return n.Op == m.Op && n.Family == m.Family && n.Proc == m.Proc
}

// intern returns the one node that does what like does to args.
func (a *Algebra) intern(like *Node, args []Term) Term {
	a.Spend(nodeWork)
	if 2*len(a.nodes) >= len(a.table) {
		a.grow()
	}
	mask := len(a.table) - 1
	at := like.hash(args) & mask
	for ; a.table[at] != 0; at = (at + 1) & mask {
		if n := &a.nodes[a.table[at]-1]; n.sameKind(like) && slices.Equal(n.Args, args) {
			return nodeTag + Term(a.table[at]-1)
		}
	}
	if len(args) > len(a.free) {
		a.free = make([]Term, len(args)+min(2*len(a.nodes)+64, 1<<14))
	}
	n := Node{Op: like.Op, Family: like.Family, Proc: like.Proc, Args: a.free[:len(args):len(args)]}
	a.free = a.free[len(args):]
	for k, arg := range args {
		m := a.Node(arg)
		n.Args[k], n.Mask = arg, n.Mask|m.Mask
		n.Continuous, n.Discrete = n.Continuous || m.Continuous, n.Discrete || m.Discrete
	}
	a.nodes = append(a.nodes, n)
	a.table[at] = int32(len(a.nodes))
	return nodeTag + Term(len(a.nodes)-1)
}

func (a *Algebra) grow() {
	size := 64
	for size < 4*len(a.nodes) {
		size *= 2
	}
	a.table = make([]int32, size)
	a.nodes = slices.Grow(a.nodes, size/2-len(a.nodes))
	for i := range a.nodes {
		if n := &a.nodes[i]; n.Op != ir.Sample {
			at := n.hash(n.Args) & (size - 1)
			for a.table[at] != 0 {
				at = (at + 1) & (size - 1)
			}
			a.table[at] = int32(i + 1)
		}
	}
}

// Range bounds the values of a term.
func (a *Algebra) Range(t Term) interval.Range {
	if t.Known() {
		return interval.Of(t.Value())
	}
	if len(a.ranges) <= t.Index() {
		a.ranges = append(a.ranges, make([]interval.Range, cap(a.nodes)-len(a.ranges))...)
	}
	if r := a.ranges[t.Index()]; r != (interval.Range{}) {
		return r
	}
	n := a.Node(t)
	if n.Op == ir.Sample {
		return a.Vars[n.Var].Range
	}
	var r interval.Range
	if n.Op == ir.Pick {
		r = interval.Pick(a.Range(n.Args[0]), a.cover(n.Args[1:]), len(n.Args)-1)
	} else {
		r = interval.Command(n.Op, n.Proc, n.Family, a.Ranges(n.Args))
	}
	a.ranges[t.Index()] = r
	return r
}

// cover bounds all of some terms, which may be the thousands of numbers of a table.
func (a *Algebra) cover(terms []Term) interval.Range {
	r := a.Range(terms[0])
	for _, t := range terms[1:] {
		if x := t.Value(); !(x >= r.Lo && x <= r.Hi && x-x == 0) || r.Whole && x != math.Floor(x) {
			r = r.Union(a.Range(t))
		}
	}
	return r
}

// Ranges bounds each of some terms.
func (a *Algebra) Ranges(terms []Term) []interval.Range {
	ranges := make([]interval.Range, len(terms))
	for k, t := range terms {
		ranges[k] = a.Range(t)
	}
	return ranges
}

// Walk visits each node that the roots depend on once, before its arguments, and
// skips those of a node for which visit returns false. Walks may not nest.
func (a *Algebra) Walk(visit func(Term, *Node) bool, roots ...Term) {
	if len(a.seen) < len(a.nodes) {
		a.seen = append(a.seen, make([]uint32, cap(a.nodes)-len(a.seen))...)
	}
	a.walks++
	var buffer [32]Term
	stack := append(buffer[:0], roots...)
	for len(stack) > 0 {
		t := stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		if t.Known() || a.seen[t.Index()] == a.walks {
			continue
		}
		a.seen[t.Index()] = a.walks
		a.Spend(1)
		if n := a.Node(t); visit(t, n) {
			stack = append(stack, n.Args...)
		}
	}
}

// VarsOf lists the variables that some terms depend on, in ascending order.
func (a *Algebra) VarsOf(terms ...Term) (vars []Var) {
	a.Walk(func(_ Term, n *Node) bool {
		if n.Op == ir.Sample {
			vars = append(vars, n.Var)
		}
		return true
	}, terms...)
	slices.Sort(vars)
	return vars
}

// Mentions reports whether t depends on v.
func (a *Algebra) Mentions(t Term, v Var) (found bool) {
	a.Walk(func(_ Term, n *Node) bool {
		found = found || n.Op == ir.Sample && n.Var == v
		return !found && n.Mask&v.Bit() != 0
	}, t)
	return found
}

// Substitution returns a function that replaces some variables in a term.
func (a *Algebra) Substitution(values map[Var]Term) func(Term) Term {
	var mask uint64
	for v := range values {
		mask |= v.Bit()
	}
	done := map[Term]Term{}
	var replace func(Term) Term
	replace = func(t Term) Term {
		n := a.Node(t)
		if n.Mask&mask == 0 {
			return t
		}
		if n.Op == ir.Sample {
			if value, ok := values[n.Var]; ok {
				return value
			}
			return t
		}
		if result, ok := done[t]; ok {
			return result
		}
		a.Spend(nodeWork)
		var buffer [4]Term
		args := buffer[:0]
		for _, arg := range n.Args {
			args = append(args, replace(arg))
		}
		done[t] = a.Apply(n, args)
		return done[t]
	}
	return replace
}
