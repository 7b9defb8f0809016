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
	dotCode        // sums the products of the code's next list of pairs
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
	// pairs has the addresses that the dot products read, one after another, and ends where each one's end.
	pairs [][2]int32
	ends  []int32
	taken int
}

// dot appends dst = the sum of the products of the pairs that were added since the last.
func (c *scalarCode) dot(dst int32) {
	c.ends = append(c.ends, int32(len(c.pairs)))
	c.add(instruction{code: dotCode, dst: dst, a: dst, b: dst})
}

func (c *scalarCode) pairsOf(dot int) [][2]int32 {
	if dot == 0 {
		return c.pairs[:c.ends[0]]
	}
	return c.pairs[c.ends[dot-1]:c.ends[dot]]
}

// nextDot returns the value of the first dot product that this run has not yet taken.
func (c *scalarCode) nextDot(memory []float64) float64 {
	var even, odd float64
	pairs := c.pairsOf(c.taken)
	for c.taken++; len(pairs) >= 2; pairs = pairs[2:] {
		even += memory[pairs[0][0]] * memory[pairs[0][1]]
		odd += memory[pairs[1][0]] * memory[pairs[1][1]]
	}
	for _, p := range pairs {
		even += memory[p[0]] * memory[p[1]]
	}
	return even + odd
}

// lastDotBack passes on the adjoint of the last that was taken, and gives it back.
func (c *scalarCode) lastDotBack(g float64, values, adjoints []float64) {
	c.taken--
	if g == 0 {
		return
	}
	adjoints = adjoints[:len(values)]
	for _, p := range c.pairsOf(c.taken) {
		adjoints[p[0]] += g * values[p[1]]
		adjoints[p[1]] += g * values[p[0]]
	}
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
	c.taken = 0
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
			case dotCode:
				y = c.nextDot(memory)
			case copyCode:
			}
			memory[int(in.dst)+t] = y
		}
	}
}

// backward passes on the adjoints of one run.
func (c *scalarCode) backward(values, adjoints []float64) {
	code, adjoints := c.instructions, adjoints[:len(values)]
	for i := len(code) - 1; i >= 0; i-- {
		in := code[i]
		g := adjoints[in.dst]
		if g == 0 && in.code != dotCode { // an untaken branch, whose partials may be NaN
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
		case dotCode:
			c.lastDotBack(g, values, adjoints)
		case copyCode, accumulateCode:
			adjoints[in.a] += g
		case callCode:
			da, db := c.procs[in.proc].Partials(values[in.a], values[in.b], values[in.dst])
			adjoints[in.a] += g * da
			adjoints[in.b] += g * db
		}
	}
}
