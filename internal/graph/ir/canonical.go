package ir

import (
	"cmp"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/running/proc"
)

// Canonical returns the commands that a flat graph's density depends on, in an
// order that ignores their names and their order in the text (Che and Yang,
// Appendix F). A command's position is then its canonical name. Names and slots
// are kept, so that results can be traced back.
//
// Constants come first, by first use; then the variables, breadth first; then
// the observations and factors. Structure alone fixes the list of commands and
// operands. Values only choose among parts of the same structure, so programs
// that differ in their constants line up. The operands of + and * are sorted.
//
// Commands are told apart by colour refinement, which can mistake parts of a
// highly regular graph for symmetric ones. The order is then valid but may depend
// on the text or the values. The time is quadratic in the size of a very
// symmetric graph.
func (g *Graph) Canonical() *Graph {
	g, _ = g.Prune(func(_ ID, n *Node) bool { return n.Scores() })
	c := newColouring(g)
	c.refine(c.structure)
	c.breakTies()
	order := c.order()

	out, moved := g.derive(len(order)), make([]ID, len(order))
	for _, id := range order {
		// Prune copied the argument lists, so they can be changed in place.
		n := g.Nodes[id]
		for k, arg := range n.Args {
			n.Args[k] = moved[arg]
		}
		if n.commutes() {
			slices.Sort(n.Args)
		}
		moved[id] = out.push(n)
	}
	return out
}

func (n *Node) commutes() bool { return n.Proc == proc.Add || n.Proc == proc.Mul }

// colouring gives each node a hash of its surroundings.
type colouring struct {
	nodes []Node
	// structure ignores the values of constants. It ends with no two alike.
	structure []uint64
	// kind is structure before any tie is broken.
	kind          []uint64
	users, sorted []uint64 // scratch
}

func newColouring(g *Graph) *colouring {
	size := len(g.Nodes)
	memory := make([]uint64, 4*size)
	c := &colouring{g.Nodes, memory[:size], memory[size : 2*size], memory[2*size : 3*size], memory[3*size:]}
	for i := range c.nodes {
		n := &c.nodes[i]
		c.structure[i] = blend(uint64(n.Op), uint64(n.Family))
		if n.Op == Call {
			for _, letter := range n.Proc.Name {
				c.structure[i] = blend(c.structure[i], uint64(letter))
			}
		}
	}
	return c
}

func blend(a, b uint64) uint64 {
	z := (a*0x9e3779b97f4a7c15 + b + 1) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>31) * 0x94d049bb133111eb
	return z ^ z>>29
}

// role tells apart the operands of n whose order matters.
func (n *Node) role(k int) uint64 {
	if n.commutes() {
		return 0
	}
	return uint64(k)
}

// refine mixes into each colour those of the node's operands and users, until
// that separates no more nodes. It leaves the colours in c.sorted.
func (c *colouring) refine(colours []uint64) {
	for before := 0; ; {
		for i := range c.nodes {
			n, operands := &c.nodes[i], uint64(0)
			for k, arg := range n.Args {
				operands += blend(colours[arg], n.role(k))
			}
			colours[i], c.users[i] = blend(colours[i], operands), 0
		}
		for i := len(c.nodes) - 1; i >= 0; i-- {
			n := &c.nodes[i]
			colours[i] = blend(colours[i], c.users[i])
			for k, arg := range n.Args {
				c.users[arg] += blend(colours[i], n.role(k))
			}
		}
		copy(c.sorted, colours)
		slices.Sort(c.sorted)
		distinct := min(1, len(colours))
		for i := 1; i < len(colours); i++ {
			if c.sorted[i] != c.sorted[i-1] {
				distinct++
			}
		}
		if distinct == before || distinct == len(colours) {
			return
		}
		before = distinct
	}
}

// tie returns the least colour that several nodes have after refine.
func (c *colouring) tie() (uint64, bool) {
	for i := 1; i < len(c.sorted); i++ {
		if c.sorted[i] == c.sorted[i-1] {
			return c.sorted[i], true
		}
	}
	return 0, false
}

// breakTies singles out one node of a shared colour at a time. Values choose
// the node but stay out of the colours.
func (c *colouring) breakTies() {
	copy(c.kind, c.structure)
	colour, tied := c.tie()
	if !tied {
		return
	}
	valued := make([]uint64, len(c.nodes))
	for i := range valued {
		valued[i] = blend(c.structure[i], math.Float64bits(c.nodes[i].Value))
	}
	c.refine(valued)
	for ; tied; colour, tied = c.tie() {
		chosen, twins := -1, false
		for i := range c.nodes {
			if c.structure[i] != colour {
				continue
			}
			if chosen < 0 || valued[i] < valued[chosen] {
				chosen, twins = i, false
			} else if valued[i] == valued[chosen] {
				twins = true
			}
		}
		if twins {
			valued[chosen] = blend(valued[chosen], 0)
			c.refine(valued)
		}
		c.structure[chosen] = blend(colour, 0)
		c.refine(c.structure)
	}
}

// order lists the nodes canonically.
func (c *colouring) order() []ID {
	size := len(c.nodes)
	memory := make([]int, 4*size)
	depth, height, parent, place := memory[:size], memory[size:2*size], memory[2*size:3*size], memory[3*size:]
	var commands []ID
	for i := range c.nodes {
		n := &c.nodes[i]
		if n.Op == Const {
			continue
		}
		commands, depth[i] = append(commands, ID(i)), 1
		for _, arg := range n.Args {
			depth[i] = max(depth[i], depth[arg]+1)
		}
		if n.Op == Observe || n.Op == Factor {
			depth[i] = size + 1
		}
	}
	for _, id := range slices.Backward(commands) {
		for _, arg := range c.nodes[id].Args {
			height[arg] = max(height[arg], height[id]+1)
		}
	}
	slices.SortFunc(commands, func(a, b ID) int { return depth[a] - depth[b] })
	for from, to := 0, 0; from < len(commands); from = to {
		for ; to < len(commands) && depth[commands[to]] == depth[commands[from]]; to++ {
			for _, arg := range c.nodes[commands[to]].Args {
				parent[commands[to]] = max(parent[commands[to]], place[arg])
			}
		}
		slices.SortFunc(commands[from:to], func(a, b ID) int {
			return cmp.Or(parent[a]-parent[b], int(c.nodes[b].Op)-int(c.nodes[a].Op), height[b]-height[a],
				cmp.Compare(c.kind[a], c.kind[b]), cmp.Compare(c.structure[a], c.structure[b]))
		})
		for k := from; k < to; k++ {
			place[commands[k]] = k + 1
		}
	}
	// Lowering leaves no + or * of two constants, so operand order cannot matter here.
	order := make([]ID, 0, size)
	for _, id := range commands {
		for _, arg := range c.nodes[id].Args {
			if place[arg] == 0 {
				order, place[arg] = append(order, arg), -1
			}
		}
	}
	return append(order, commands...)
}
