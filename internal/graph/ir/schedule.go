package ir

import "slices"

// Purpose says what a schedule is for, and so what a latent waits on.
type Purpose uint8

const (
	// Scoring is given the latents' coordinates, so a latent waits only on the
	// bounds of its constraint. A random walk then has no cycle.
	Scoring Purpose = iota
	// Drawing needs all of a latent's parameters before the latent.
	Drawing
)

// Stage is one node, all of whose rows can be computed at once, or a cycle: nodes,
// in order, that depend on their own earlier rows and must go as Walk says.
type Stage []ID

// Needs returns the arguments that a node's value waits on.
func (g *Graph) Needs(id ID, purpose Purpose) []ID {
	n := &g.Nodes[id]
	if n.Op != Sample || purpose == Drawing || !g.Recurrent(n.Plate) {
		return n.Args
	}
	var bounds []ID
	for _, k := range ConstraintOf(n.Family).Params() {
		bounds = append(bounds, n.Args[k])
	}
	return bounds
}

// IsCycle reports whether a stage is a cycle.
func (g *Graph) IsCycle(s Stage) bool {
	return len(s) > 1 || g.Nodes[s[0]].Op == Recall && slices.Contains(g.Nodes[s[0]].Args, s[0])
}

// Schedule returns the nodes in stages, each after all that it needs. Without
// recurrences that is their own order.
func (g *Graph) Schedule(purpose Purpose) []Stage {
	count := len(g.Nodes)
	s := scheduler{graph: g, purpose: purpose, order: make([]ID, 0, count), stages: make([]Stage, 0, count)}
	if !g.HasRecurrence() {
		for id := range ID(count) {
			s.emit(id)
		}
		return s.stages
	}
	s.reached = make([]int32, count)
	for id := range ID(count) {
		if s.reached[id] == 0 {
			s.visit(id)
		}
	}
	return s.stages
}

// Cyclic marks the nodes that are in a cycle.
func (g *Graph) Cyclic(purpose Purpose) []bool {
	cyclic := make([]bool, len(g.Nodes))
	if !g.HasRecurrence() {
		return cyclic
	}
	for _, stage := range g.Schedule(purpose) {
		for _, id := range stage {
			cyclic[id] = g.IsCycle(stage)
		}
	}
	return cyclic
}

// scheduler finds strongly connected components by Tarjan's algorithm.
type scheduler struct {
	graph   *Graph
	purpose Purpose
	// reached is a node's height on the stack, from 1, and then scheduled.
	reached      []int32
	stack, order []ID
	stages       []Stage
}

const scheduled = 1<<31 - 1

// visit returns the least height on the stack that a node leads back to.
func (s *scheduler) visit(id ID) int32 {
	s.stack = append(s.stack, id)
	height := int32(len(s.stack))
	s.reached[id] = height
	least := height
	for _, arg := range s.graph.Needs(id, s.purpose) {
		if s.reached[arg] == 0 {
			least = min(least, s.visit(arg))
		} else {
			least = min(least, s.reached[arg])
		}
	}
	if least == height {
		members := s.stack[height-1:]
		s.stack = s.stack[:height-1]
		for _, member := range members {
			s.reached[member] = scheduled
		}
		slices.Sort(members)
		s.emit(members...)
	}
	return least
}

func (s *scheduler) emit(members ...ID) {
	s.order = append(s.order, members...)
	s.stages = append(s.stages, slices.Clip(s.order[len(s.order)-len(members):]))
}
