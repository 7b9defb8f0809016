// Package expr is the higher-order language of Yang's "Implementing Inference
// Algorithms for Probabilistic Programs".
//
// Text is read into forms and compiled to instructions over the numbered slots
// of a frame. A Machine runs them up to the next sample, observe or factor, and
// can be copied there. Unroll runs the same machine on unknown values, to turn a
// first-order model into a Program's statements.
package expr

import (
	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/running/proc"
)

// Code is a compiled model. It is immutable.
type Code struct {
	text     string
	main     *closure
	globals  []*global
	counters int
	places   map[string]fault.Pos // by label
	last     fault.Pos            // of the form that gives the result
	inlined  [opcodes]*primitive  // what each two-argument instruction stands for
	procs    proc.Table
	limits   limit.Set
}

// Usable returns an error unless c came from Compile.
func (c *Code) Usable() error {
	if c == nil || c.main == nil {
		return fault.Errorf(fault.ErrModel, "the model is nil or was not made by ppl.ParseExpr")
	}
	return nil
}

// Place returns the position of the first site with that label.
func (c *Code) Place(label string) fault.Pos { return c.places[label] }

// global is a top-level definition.
type global struct {
	name   string
	number int32 // among Code.globals
	// constant is set if the value is the same in every run. Otherwise slot is
	// the value's position among a Machine's globals.
	constant *value
	slot     int
	fn       *function // of a defn
}

// function is the code of a fn. In its frame, slot 0 holds the closure itself
// and the arguments follow.
type function struct {
	name     string
	params   int // the rest parameter included
	variadic bool
	// library functions have no positions: their errors belong to the caller.
	library bool
	size    int // slots in a frame
	cost    int // steps charged for a call

	code      []instruction
	pos       []fault.Pos // of each instruction
	constants []value
	sites     []*site
	inner     []*function
	captures  []variable // where the enclosing function has each free variable
}

// operand is a slot, or if negative the complement of a constant's number.
type operand int32

type opcode uint8

type instruction struct {
	op        opcode
	dst, a, b operand
}

const (
	opMove    opcode = iota // dst = a
	opCapture               // dst = free variable number a
	opGlobal                // dst = global number a
	opDefine                // the next global is a
	opClosure               // dst = a closure of inner function number a
	opCall                  // dst = dst applied to the b slots after it
	opTail                  // opCall, in place of this frame; an opReturn follows
	opReturn                // return a
	// Unless a is true, go to b. Each arm returns if dst is 0, and otherwise ends
	// by joining at dst.
	opBranch
	opJoin  // go to b, with the arm's value in a
	opEvent // dst = the value of site number a

	// dst = a op b
	opAdd
	opSub
	opMul
	opDiv
	opLess
	opLessEq
	opGreater
	opGreaterEq
	opEqual
	opNth
	opGet
	opcodes
)

// site is a sample, observe or factor in the text.
type site struct {
	kind Kind
	*label
	// If maker is set, args are the parameters of the distribution, which is
	// never built as a value. Otherwise args[0] is the distribution.
	maker *maker
	args  []operand
	value operand // what is observed, or the log weight
}

// label names one or more sites.
type label struct {
	name string
	// counter numbers the label's count of visits, or is -1 if no run can visit
	// it twice.
	counter int
	used    bool
}
