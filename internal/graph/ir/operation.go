package ir

import (
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// Op says what a node does.
type Op uint8

// The commands of a flat graph, which has no plates. Saved networks know them by
// number.
const (
	Const   Op = iota // Value
	Copy              // Args[0]
	Call              // Proc(Args...)
	If                // Args[0] > Args[1] ? Args[2] : Args[3]
	Pick              // Args[1+Args[0]]; NaN if Args[0] is no such index
	LogPDF            // log density of Family(Params) at the last argument
	Sample            // a latent drawn from Family(Args...)
	Observe           // Family(Params) gave the last argument, a Const or Data
	Factor            // adds Args[0] to the log weight

	// The commands that only a graph with plates has.

	Data   // Table.Columns[0][row]
	Gather // element Table.Index[row] of the Args' rows laid end to end
	Sum    // the sum of the rows of Args[0], whose plate is a child of this one's
	Linear // Table.Columns[0][row] + the sum of Args[k] * Table.Columns[1+k][row]
	Recall // a Gather in a recurrence, whose Args may be later nodes in earlier passes

	Cholesky // the factor of the matrices whose lower triangles are the rows of Args[0]

	// A flat graph may have this too, but no network reads it.

	Apply // Proc.Many(Args...): an element of the solution of a differential equation

	numOps
)

// Reading is an operation's shape rule: which rows of its arguments one of its
// own rows reads.
type Reading uint8

// The shape rules.
const (
	SameRow     Reading = iota // each argument is in the node's plate, or in the root
	IndexedRow                 // one row of one argument, as Locator.Source says
	ChildRows                  // the rows of a child plate, as Graph.Terms says
	EarlierRows                // the same row and earlier ones of an argument in the node's plate, which must be run whole
)

// operation is all that is known of an Op.
type operation struct {
	// name stands for the operation in a message.
	name  string
	reads Reading
	// fits reports whether a node has the arguments and tables that it needs.
	fits func(g *Graph, n *Node) bool
	// typeOf gives the type of the value, from those of the earlier nodes.
	typeOf func(n *Node, types []Type) Type

	// eval and column give the value of a scalar command, at one point and for
	// many. The others have forward, for the rows of a plate, and unroll.
	eval    func(n *Node, values []float64) float64
	column  func(n *Node, dst []float64, args [][]float64, scratch *dist.Scratch)
	forward func(k *Kernel)
	// prepare, if set, does the work of a kernel that depends only on the data.
	prepare func(k *Kernel, g *Graph, from int)
	// backward adds a kernel's adjoint to those of its arguments.
	backward func(k *Kernel)
	// unroll returns the scalar command that a row becomes, and flatSize bounds
	// the commands that all rows become.
	unroll   func(u *unroller, id ID, row int) ID
	flatSize func(g *Graph, id ID) int

	// The algebraic properties. Where one is nil, it never holds.
	affine     func(n *Node, varies func(ID) bool) bool
	monotone   func(n *Node, k int) int8
	stableLog  func(n *Node) *proc.Proc
	jumps      func(g *Graph, n *Node) bool
	restricted func(g *Graph, n *Node) bool
}

// operations is the table. It is filled at start, since its rows refer to it.
var operations [numOps]operation

func init() {
	operations = [numOps]operation{
		Const: constOp, Copy: copyOp, Call: callOp, If: ifOp, Pick: pickOp, LogPDF: logPDFOp,
		Sample: sampleOp, Observe: observeOp, Factor: factorOp,
		Data: dataOp, Gather: gatherOp, Sum: sumOp, Linear: linearOp, Recall: gatherOp, Cholesky: choleskyOp, Apply: applyOp,
	}
}

// String names the operation in a message.
func (op Op) String() string {
	if op >= numOps {
		return "an unknown operation"
	}
	return operations[op].name
}

// Reads returns the operation's shape rule.
func (op Op) Reads() Reading { return operations[op].reads }

// Scalar reports whether a flat graph may have the operation.
func (op Op) Scalar() bool { return op < numOps && operations[op].unroll == nil }

// Unknown returns the error of a pass that has no rule for n.
func (n *Node) Unknown(pass string) error {
	return n.Pos.Errorf(fault.ErrUnsupported, "%s has no rule for %s", pass, n.Op)
}

// Eval returns the value of a command of a flat graph, other than a Sample,
// given the values of the earlier ones.
func (n *Node) Eval(values []float64) float64 { return operations[n.Op].eval(n, values) }

// Column is Eval for many points at once, for a command that does not score. An
// argument has an element for each point, or one for all.
func (n *Node) Column(dst []float64, args [][]float64, scratch *dist.Scratch) {
	operations[n.Op].column(n, dst, args, scratch)
}

// Affine reports whether n is an affine function of the arguments that vary, when
// the others are held fixed.
func (n *Node) Affine(varies func(ID) bool) bool {
	rule := operations[n.Op].affine
	return rule != nil && rule(n, varies)
}

// Monotone returns 1 if n's value never falls as argument k rises, -1 if it never
// rises, and 0 if neither is known.
func (n *Node) Monotone(k int) int8 {
	if rule := operations[n.Op].monotone; rule != nil {
		return rule(n, k)
	}
	return 0
}

// StableLog returns a procedure of n's arguments that gives the logarithm of its
// value without losing digits, or nil.
func (n *Node) StableLog() *proc.Proc {
	if rule := operations[n.Op].stableLog; rule != nil {
		return rule(n)
	}
	return nil
}

// Discontinuous reports whether n's value or density may jump as a draw moves.
func (g *Graph) Discontinuous(n *Node) bool {
	rule := operations[n.Op].jumps
	return rule != nil && rule(g, n)
}

// Restricted reports whether n is NaN for some finite arguments.
func (g *Graph) Restricted(n *Node) bool {
	rule := operations[n.Op].restricted
	return rule != nil && rule(g, n)
}

func always(*Graph, *Node) bool              { return true }
func alwaysAffine(*Node, func(ID) bool) bool { return true }

// risesFrom is the monotone of an operation that rises with its arguments from the
// first on.
func risesFrom(first int) func(*Node, int) int8 {
	return func(_ *Node, k int) int8 {
		if k < first {
			return 0
		}
		return 1
	}
}

// takes is the fits of an operation that has a fixed number of arguments.
func takes(count int) func(*Graph, *Node) bool {
	return func(_ *Graph, n *Node) bool { return len(n.Args) == count }
}
