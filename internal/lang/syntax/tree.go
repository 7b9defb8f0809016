// Package syntax holds the syntax tree of the program language, with its
// parser, its printer and the checks that need no data.
package syntax

import (
	"slices"

	"github.com/metappl/metappl/internal/fault"
)

// ExprKind says which form an Expr has.
type ExprKind uint8

// The forms of expression.
const (
	Number   ExprKind = iota // Value
	Ref                      // Name[Args[0]][Args[1]]...
	Call                     // Name(Args...): a procedure, a function or a distribution
	Operator                 // Args[0] Name Args[1], or "neg" or "not" of Args[0]
	If                       // if (Args[0]) Args[1] else Args[2]
	Sum                      // sum(Args[0] for Name in range(Args[1], Args[2]))
	List                     // [Args...]
	Each                     // [Args[0] for Name in range(Args[1], Args[2])]
	Index                    // Args[0][Args[1]][Args[2]]..., where Args[0] is not a name
)

// Expr is an expression. Trees are never changed once built.
type Expr struct {
	Kind  ExprKind
	Pos   fault.Pos
	Name  string
	Value float64
	Args  []*Expr
}

// StmtKind says which form a Stmt has.
type StmtKind uint8

// The forms of statement.
const (
	Data    StmtKind = iota // data Target
	Assign                  // Target := Value
	Sample                  // Target ~ Dist, followed by -> Value unless that is nil
	Observe                 // obs(Dist, Value)
	Factor                  // factor(Value)
	For                     // for Target in range(From, To) { Body }, with "while Value" unless that is nil
	Branch                  // if Value { Body } else { Else }
	Define                  // fn, as Function says
)

// Stmt is a statement.
type Stmt struct {
	Kind     StmtKind
	Pos      fault.Pos
	Target   *Expr // a Ref
	Dist     *Expr // a Call
	Value    *Expr
	From, To *Expr
	Body     []*Stmt
	Else     []*Stmt
	Function *Function
	Type     DataType // of Data
	Gaps     bool     // whether Data may have missing cells, as "data y?" says
}

// Function is "fn Name(Params) { Body; return Result }". Its names are its own, so
// Walk does not enter it.
type Function struct {
	Name   string
	Params []*Expr // Refs
	Body   []*Stmt
	Result *Expr
}

// MaxRank is the most indices that a variable can have.
const MaxRank = 4

// Binding strength, from loosest to tightest.
const (
	precIf = iota
	precOr
	precAnd
	precCompare
	precAdd
	precMul
	precUnary
	precPower
	precAtom
)

// precedence returns the strength of a binary operator, or precIf for any other
// token.
func precedence(op string) int {
	switch op {
	case "||":
		return precOr
	case "&&":
		return precAnd
	case "<", "<=", ">", ">=", "==", "!=":
		return precCompare
	case "+", "-":
		return precAdd
	case "*", "/", "%", "@":
		return precMul
	case "^":
		return precPower
	}
	return precIf
}

// IsBinary reports whether e applies an infix operator.
func (e *Expr) IsBinary() bool { return e.Kind == Operator && len(e.Args) == 2 }

// Spine appends to links the infix operators down e's left edge, outermost
// first, and returns the operand at the bottom. A sum of a million terms is a
// tree that deep, so passes loop over a spine instead of recursing down it.
func (e *Expr) Spine(links []*Expr) (*Expr, []*Expr) {
	for e.IsBinary() {
		links, e = append(links, e), e.Args[0]
	}
	return e, links
}

// Walk calls visit on e and on every expression within it. e may be nil.
func (e *Expr) Walk(visit func(*Expr)) {
	for e != nil {
		visit(e)
		if len(e.Args) == 0 {
			return
		}
		for _, arg := range e.Args[1:] {
			arg.Walk(visit)
		}
		e = e.Args[0]
	}
}

// Walk calls visit on each statement of a block, nested ones included.
func Walk(block []*Stmt, visit func(*Stmt)) {
	for _, s := range block {
		visit(s)
		Walk(s.Body, visit)
		Walk(s.Else, visit)
	}
}

// OffsetFrom returns c if e is the counter plus a constant c.
func (e *Expr) OffsetFrom(counter string) (offset float64, ok bool) {
	if e.IsBinary() && e.Args[1].Kind == Number && (e.Name == "+" || e.Name == "-") {
		offset = e.Args[1].Value
		if e.Name == "-" {
			offset = -offset
		}
		e = e.Args[0]
	}
	return offset, e.Kind == Ref && e.Name == counter
}

// Stepping returns the first of an element's indices that is the counter plus a
// constant, or -1.
func (e *Expr) Stepping(counter string) int {
	return slices.IndexFunc(e.Args, func(index *Expr) bool { _, ok := index.OffsetFrom(counter); return ok })
}

// IsOperator reports whether op is an infix operator.
func IsOperator(op string) bool { return precedence(op) != precIf }
