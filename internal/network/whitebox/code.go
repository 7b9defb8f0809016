// Package whitebox is the inference algorithm of Che and Yang, "Meta-Learning an
// Inference Algorithm for Probabilistic Programs", and what trains it.
//
// Read turns a program into Code, the paper's atomic commands. The paper's Network
// folds over them, with one perceptron for each kind of command, and decodes its last
// state into a mean-field posterior (fold.go). The tuned one solves a linear-Gaussian
// sketch of the program (sketch.go), and has a perceptron for each kind of command
// correct what the sketch gets wrong (correct.go). An Example pairs Code with a reference
// answer, and Folder.Loss is the objective.
package whitebox

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
)

// Size measures a program, or the largest that a network reads. Variables counts
// constants, latents and intermediate results.
type Size struct {
	Variables    int `json:"variables"`
	Latents      int `json:"latents"`
	Observations int `json:"observations"`
}

// Largest bounds every network. Inputs are as wide as the program is long, so
// the work grows with the square of the size.
var Largest = Size{Variables: 512, Latents: 128, Observations: 512}

// Max returns the least size that holds both s and t.
func (s Size) Max(t Size) Size {
	return Size{max(s.Variables, t.Variables), max(s.Latents, t.Latents), max(s.Observations, t.Observations)}
}

func (s Size) within(limit Size) error {
	const format = "the program has %d %s, and the network reads at most %d"
	switch {
	case s.Latents > limit.Latents:
		return fault.Errorf(fault.ErrUnsupported, format, s.Latents, "latents", limit.Latents)
	case s.Observations > limit.Observations:
		return fault.Errorf(fault.ErrUnsupported, format, s.Observations, "observations", limit.Observations)
	case s.Variables > limit.Variables:
		return fault.Errorf(fault.ErrUnsupported, format, s.Variables,
			"variables, counting constants and intermediate results", limit.Variables)
	}
	return nil
}

// Kind is a kind of atomic command. Each has a network of its own.
type Kind struct {
	// Name is constant, copy, if, sample or observe, or "call " and the name
	// of a procedure.
	Name string `json:"name"`
	// Operands counts the variables that the command names, its target included.
	Operands int `json:"operands"`
}

var (
	constantKind, copyKind, ifKind = Kind{"constant", 1}, Kind{"copy", 2}, Kind{"if", 5}
	sampleKind, observeKind        = Kind{"sample", 3}, Kind{"observe", 2}
)

// canBeInexact reports whether a sketch can differ from such a command.
func (k Kind) canBeInexact() bool {
	return !slices.Contains([]string{constantKind.Name, copyKind.Name, "call +", "call -", "call neg"}, k.Name)
}

const maxOperands = 5

// command is an atomic command. Variables are numbered in order of definition.
type command struct {
	operands [maxOperands]uint16 // the target, if any, comes first
	kind     uint16              // an index of Code.Kinds, or after Admit of the network's
	at       int32               // where the command's numbers begin in Code.numbers
}

// Code is a program as a network reads it. It is the same for programs that
// differ only in their names or in the order of their commands.
type Code struct {
	Size  Size
	Kinds []Kind
	// Slots gives the slot in the program of each latent, in the code's order.
	Slots []int32

	commands []command
	numbers  []float32
	// inexact lists the commands that a correcting network reads.
	inexact []int32
	// units holds what the network's outputs for each latent are measured in, and
	// logUnit what its log marginal likelihood is measured from.
	units   []unit
	logUnit float64
}

// unit is the origin and scale of a quantity.
type unit struct{ mean, sd float64 }

// Read returns the code of a bound program of at most the given size, for a
// network of the given design.
func Read(g *ir.Graph, limit Size, design Design) (_ *Code, err error) {
	defer fault.Recover(&err) // describing the code calls users' procedures
	if g, err = atomic(g, limit, design.Tuned); err != nil {
		return nil, err
	}
	// An observed value is part of its command, so a constant that is only
	// observed is no variable.
	variable := make([]int32, len(g.Nodes))
	code := &Code{Size: Size{Latents: g.Latents}}
	for i := range g.Nodes {
		n := &g.Nodes[i]
		if n.Op == ir.Observe {
			code.Size.Observations++
		} else if n.Op != ir.Const {
			variable[i] = 1
		}
		for _, arg := range operands(n) {
			variable[arg] = 1
		}
	}
	for i, is := range variable {
		variable[i] = -1
		if is == 1 {
			variable[i] = int32(code.Size.Variables)
			code.Size.Variables++
		}
	}
	if err := code.Size.within(limit); err != nil {
		return nil, err
	}
	code.list(g, variable, design)
	if slices.ContainsFunc(code.numbers, func(x float32) bool { return x-x != 0 }) {
		return nil, errRange()
	}
	return code, nil
}

func errRange() error {
	return fault.Errorf(fault.ErrUnsupported, "the program's numbers are too large or too small for the network")
}

// Bytes returns roughly how much memory the code and an answer to it take.
func (code *Code) Bytes() int {
	return 512 + 16*len(code.commands) + 4*cap(code.numbers) + 36*len(code.Slots)
}

// operands returns the variables that a command reads.
func operands(n *ir.Node) []ir.ID {
	if n.Op == ir.Observe {
		return n.Params()
	}
	return n.Args
}

// list fills in the commands of a canonical graph, given each node's variable.
func (code *Code) list(g *ir.Graph, variable []int32, design Design) {
	size := code.Size
	code.Kinds, code.commands = make([]Kind, 0, 6), make([]command, 0, size.Variables+size.Observations)
	code.Slots, code.units = make([]int32, 0, size.Latents), make([]unit, 0, size.Latents)
	var corrected []ir.ID
	describe := func(g *ir.Graph, id ir.ID) { code.describePlainly(g, id, design.LogScale) }
	if design.Corrects {
		describe = func(_ *ir.Graph, id ir.ID) { corrected = append(corrected, id) }
	} else if design.Tuned {
		describe = newPrior(code, g).describe
	}
	for i := range g.Nodes {
		n := &g.Nodes[i]
		if n.Op != ir.Observe && variable[i] < 0 {
			continue
		}
		kind := kindOf(n)
		if !slices.Contains(code.Kinds, kind) {
			code.Kinds = append(code.Kinds, kind)
		}
		c := command{kind: uint16(slices.Index(code.Kinds, kind)), at: int32(len(code.numbers))}
		c.operands[0] = uint16(variable[i])
		for k, arg := range operands(n) {
			c.operands[kind.Operands-len(operands(n))+k] = uint16(variable[arg])
		}
		code.commands = append(code.commands, c)
		describe(g, ir.ID(i))
		if n.Op == ir.Sample {
			code.Slots = append(code.Slots, n.Slot)
		}
	}
	if design.Corrects {
		code.describeCorrections(g, corrected)
	}
}

// describePlainly gives a command the paper's one number, if it has one.
func (code *Code) describePlainly(g *ir.Graph, id ir.ID, logScale bool) {
	n := &g.Nodes[id]
	if n.Op == ir.Observe {
		n = &g.Nodes[n.Last()]
	}
	switch {
	case n.Op == ir.Const && logScale && math.Abs(n.Value) <= math.MaxFloat32:
		code.add(math.Copysign(math.Log1p(math.Abs(n.Value)), n.Value))
	case n.Op == ir.Const:
		code.add(n.Value)
	case n.Op == ir.Sample:
		code.units = append(code.units, unit{0, 1})
	}
}

func (code *Code) add(numbers ...float64) {
	for _, x := range numbers {
		code.numbers = append(code.numbers, float32(x))
	}
}

func kindOf(n *ir.Node) Kind {
	switch n.Op {
	case ir.Const:
		return constantKind
	case ir.Copy:
		return copyKind
	case ir.If:
		return ifKind
	case ir.Sample:
		return sampleKind
	case ir.Observe:
		return observeKind
	}
	return Kind{"call " + n.Proc.Name, 1 + len(n.Args)}
}
