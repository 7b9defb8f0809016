package engine

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/running/proc"
)

type opcode uint8

// Chains of scalar arithmetic are long in time series, so the commonest
// procedures skip the call.
const (
	callCode opcode = iota
	addCode
	subCode
	mulCode
	divCode
	squareCode
	sqrtCode
	copyCode
	accumulateCode // adds a to its destination
)

var opcodes = map[*proc.Proc]opcode{
	proc.Add: addCode, proc.Sub: subCode, proc.Mul: mulCode, proc.Div: divCode, proc.Square: squareCode, proc.Sqrt: sqrtCode,
}

// instruction computes one number. Its operands are addresses in a Density's memory.
type instruction struct {
	code opcode
	// chained means that a was the last result, which is still in a register. A
	// trip through memory would double the time of a recurrence.
	chained   bool
	proc      uint16
	dst, a, b int32
}

// scalarCode is a straight line of instructions.
type scalarCode struct {
	instructions []instruction
	procs        []*proc.Proc
}

// call appends dst = p(a, b).
func (c *scalarCode) call(p *proc.Proc, dst, a, b int32) {
	in := instruction{code: opcodes[p], dst: dst, a: a, b: b}
	if in.code == callCode {
		k := slices.Index(c.procs, p)
		if k < 0 {
			k, c.procs = len(c.procs), append(c.procs, p)
		}
		in.proc = uint16(k)
	}
	c.add(in)
}

func (c *scalarCode) add(in instruction) {
	if count := len(c.instructions); count > 0 {
		in.chain(c.instructions[count-1].dst)
	}
	c.instructions = append(c.instructions, in)
}

// chain has the instruction take the last result, which is at that address, from
// its register if it can.
func (in *instruction) chain(last int32) {
	if in.b == last && (in.code == addCode || in.code == mulCode) {
		in.a, in.b = in.b, in.a
	}
	in.chained = in.a == last
}

// run executes the code so many times, with every address one higher each time.
func (c *scalarCode) run(memory []float64, passes int) {
	code := c.instructions
	y := memory[code[0].a]
	for t := range passes {
		for i := range code {
			in := &code[i]
			if !in.chained {
				y = memory[int(in.a)+t]
			}
			switch b := memory[int(in.b)+t]; in.code {
			case addCode, accumulateCode:
				y += b
			case subCode:
				y -= b
			case mulCode:
				y *= b
			case divCode:
				y /= b
			case squareCode:
				y *= y
			case sqrtCode:
				y = math.Sqrt(y)
			case callCode:
				y = c.procs[in.proc].Eval(y, b)
			case copyCode:
			}
			memory[int(in.dst)+t] = y
		}
	}
}

// backward passes on the adjoints of one run.
func (c *scalarCode) backward(values, adjoints []float64) {
	for i := len(c.instructions) - 1; i >= 0; i-- {
		in := &c.instructions[i]
		g := adjoints[in.dst]
		if g == 0 { // an untaken branch, whose partials may be NaN
			continue
		}
		switch in.code {
		case addCode:
			adjoints[in.a] += g
			adjoints[in.b] += g
		case subCode:
			adjoints[in.a] += g
			adjoints[in.b] -= g
		case mulCode:
			adjoints[in.a] += g * values[in.b]
			adjoints[in.b] += g * values[in.a]
		case divCode:
			adjoints[in.a] += g / values[in.b]
			adjoints[in.b] -= g * (values[in.dst] / values[in.b])
		case squareCode:
			adjoints[in.a] += g * (2 * values[in.a])
		case sqrtCode:
			if y := values[in.dst]; y != 0 { // as proc.Sqrt has it
				adjoints[in.a] += g * (0.5 / y)
			}
		case copyCode, accumulateCode:
			adjoints[in.a] += g
		case callCode:
			da, db := c.procs[in.proc].Partials(values[in.a], values[in.b], values[in.dst])
			adjoints[in.a] += g * da
			adjoints[in.b] += g * db
		}
	}
}
