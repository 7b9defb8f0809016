package ode

import (
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/internal/running/vec"
)

// equations is the graph of the slopes, with its commands sorted by how often they must run.
type equations struct {
	nodes []ir.Node
	// inputs has the time, the states and the parameters.
	inputs, slopes []ir.ID
	// fixed lists the commands that depend only on parameters, and moving the others.
	fixed, moving []ir.ID
	moves         []bool
	// stateful marks the states and the commands that depend on them.
	stateful []bool
	// timed counts the commands that move with the time alone, which come first.
	timed int
}

type opcode uint8

// The commonest procedures skip the call.
const (
	otherCode opcode = iota
	callCode
	addCode
	subCode
	mulCode
	divCode
	negCode
	expCode
)

var opcodes = map[*proc.Proc]opcode{
	proc.Add: addCode, proc.Sub: subCode, proc.Mul: mulCode, proc.Div: divCode, proc.Neg: negCode, proc.Exp: expCode,
}

func newEquations(g *ir.Graph, slopes []ir.ID) *equations {
	g, moved := g.Prune(func(id ir.ID, n *ir.Node) bool { return n.Op == ir.Sample || slices.Contains(slopes, id) })
	e := &equations{nodes: g.Nodes, inputs: make([]ir.ID, g.Latents), moves: make([]bool, len(g.Nodes))}
	e.stateful = make([]bool, len(g.Nodes))
	for _, id := range slopes {
		e.slopes = append(e.slopes, moved[id])
	}
	var stateful []ir.ID
	for id := range ir.ID(len(g.Nodes)) {
		switch n := &g.Nodes[id]; {
		case n.Op == ir.Const:
		case n.Op == ir.Sample:
			e.inputs[n.Slot], e.moves[id] = id, int(n.Slot) <= len(slopes)
			e.stateful[id] = e.moves[id] && n.Slot > 0
		case slices.ContainsFunc(n.Args, func(arg ir.ID) bool { return e.moves[arg] }):
			e.stateful[id] = slices.ContainsFunc(n.Args, func(arg ir.ID) bool { return e.stateful[arg] })
			e.moves[id] = true
			if e.stateful[id] {
				stateful = append(stateful, id)
			} else {
				e.moving = append(e.moving, id)
			}
		default:
			e.fixed = append(e.fixed, id)
		}
	}
	e.timed, e.moving = len(e.moving), append(e.moving, stateful...)
	return e
}

// setParameters readies the values of the commands, for one solution.
func (e *equations) setParameters(values, parameters []float64) {
	for id := range e.nodes {
		values[id] = e.nodes[id].Value
	}
	for k, x := range parameters {
		values[e.inputs[1+len(e.slopes)+k]] = x
	}
	for _, id := range e.fixed {
		values[id] = e.nodes[id].Eval(values)
	}
}

// program is the commands that move, with the addresses of one solver's values.
type program struct {
	nodes  []ir.Node
	values []float64
	code   []instruction
}

type instruction struct {
	code opcode
	// chained means that a was the last result, which is still in a register.
	chained   bool
	id        ir.ID
	dst, a, b *float64
}

func (e *equations) newProgram() program {
	p, last := program{nodes: e.nodes, values: make([]float64, len(e.nodes))}, ir.ID(-1)
	for _, id := range e.moving {
		n, code := &e.nodes[id], otherCode
		if n.Op == ir.Call {
			code = max(opcodes[n.Proc], callCode)
		}
		a, b := n.Args[0], n.Last()
		if b == last && (code == addCode || code == mulCode) {
			a, b = b, a
		}
		p.code, last = append(p.code, instruction{code, a == last, id, &p.values[id], &p.values[a], &p.values[b]}), id
	}
	return p
}

// run computes the commands from one on.
func (p *program) run(from int) {
	for code := p.code[from:]; len(code) > 0; {
		code = code[arithmetic(code):]
		if len(code) == 0 {
			return
		}
		switch in := &code[0]; in.code {
		case expCode:
			*in.dst = vec.ScalarExp(*in.a)
		case callCode:
			*in.dst = p.nodes[in.id].Proc.Eval(*in.a, *in.b)
		default:
			*in.dst = p.nodes[in.id].Eval(p.values)
		}
		code = code[1:]
	}
}

// arithmetic runs instructions until one needs a call, and returns how many. With no call in it, the loop
// keeps all its variables in registers.
func arithmetic(code []instruction) int {
	y := *code[0].a
	for i := range code {
		in := &code[i]
		if !in.chained {
			y = *in.a
		}
		switch in.code {
		case mulCode:
			y *= *in.b
		case addCode:
			y += *in.b
		case subCode:
			y -= *in.b
		case divCode:
			y /= *in.b
		case negCode:
			y = -y
		default:
			return i
		}
		*in.dst = y
	}
	return len(code)
}

// machine computes the slopes, and their derivatives, at a column of points.
type machine struct {
	*equations
	capacity int
	// memory has the values of each command, and then the adjoints of each.
	memory  []float64
	kernels []ir.Kernel
	work    ir.Workspace
}

func newMachine(e *equations, capacity int) *machine {
	m := &machine{equations: e, capacity: capacity, kernels: make([]ir.Kernel, len(e.nodes))}
	m.memory = make([]float64, 2*len(e.nodes)*capacity)
	for id := range e.nodes {
		n := &e.nodes[id]
		m.kernels[id] = ir.Kernel{Node: n, Work: &m.work, Args: make([][]float64, len(n.Args)), Adjoints: make([][]float64, len(n.Args))}
		m.memory[id*capacity] = n.Value
	}
	return m
}

// resize gives the columns so many points, and keeps the values that they have. With shared,
// all the points have the same parameters.
func (m *machine) resize(points int, shared bool) {
	for id := range m.kernels {
		k := &m.kernels[id]
		if k.Rows = points; k.Node.Op == ir.Const || shared && !m.moves[id] {
			k.Rows = 1
		}
		k.Value = m.memory[id*m.capacity:][:k.Rows]
		if k.Node.Op != ir.Const && ir.ID(id) != m.inputs[0] {
			k.Adjoint = m.memory[(len(m.kernels)+id)*m.capacity:][:k.Rows]
		}
		for i, arg := range k.Node.Args {
			k.Args[i], k.Adjoints[i] = m.kernels[arg].Value, m.kernels[arg].Adjoint
		}
	}
}

// input returns the kernel that holds the time, a state or a parameter.
func (m *machine) input(slot int) *ir.Kernel { return &m.kernels[m.inputs[slot]] }

func (m *machine) slope(state int) *ir.Kernel { return &m.kernels[m.slopes[state]] }

func (m *machine) forward(ids []ir.ID) {
	for _, id := range ids {
		m.kernels[id].Forward()
	}
}

func (m *machine) backward(ids []ir.ID) {
	for _, id := range slices.Backward(ids) {
		m.kernels[id].Backward()
	}
}

func (m *machine) clearAdjoints() {
	for id := range m.kernels {
		clear(m.kernels[id].Adjoint)
	}
}

// passTo has the commands that move pass adjoints only to arguments that depend on the states, or else to all.
func (m *machine) passTo(statesOnly bool) {
	for _, id := range m.moving {
		k := &m.kernels[id]
		for i, arg := range k.Node.Args {
			k.Adjoints[i] = nil
			if m.stateful[arg] || !statesOnly {
				k.Adjoints[i] = m.kernels[arg].Adjoint
			}
		}
	}
}

// jacobian sets column i*n + j to the derivative of slope i in state j, at the points last computed.
func (m *machine) jacobian(columns [][]float64) {
	n := len(m.slopes)
	m.passTo(true)
	for i := range n {
		for id, stateful := range m.stateful {
			if stateful {
				clear(m.kernels[id].Adjoint)
			}
		}
		vec.Fill(m.slope(i).Adjoint, 1)
		for _, id := range slices.Backward(m.moving[m.timed:]) {
			if id <= m.slopes[i] {
				m.kernels[id].Backward()
			}
		}
		for j := range n {
			copy(columns[i*n+j], m.input(1+j).Adjoint)
		}
	}
	m.passTo(false)
}

// newColumns returns so many columns of one length.
func newColumns(count, length int) [][]float64 {
	return slices.Collect(slices.Chunk(make([]float64, count*length), length))
}
