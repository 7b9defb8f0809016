package ir

import (
	"fmt"
	"strings"

	"github.com/metappl/metappl/internal/base/label"
	"github.com/metappl/metappl/internal/fault"
)

// vertex stands for all the nodes that one statement was lowered to.
type vertex struct {
	first *Node
	rows  int
	plate int32
}

// DOT returns the graph in Graphviz's language, with a vertex for each statement
// that draws, observes, scores or names something that depends on a draw.
func (g *Graph) DOT() string {
	type statement struct {
		pos  fault.Pos
		base string
	}
	var (
		vertices []vertex
		edges    strings.Builder
		numbers  = map[statement]int{}
		joined   = map[[2]int]bool{}
		// By node, counting vertices from 1: its own, and the last that reached it.
		own, reached = make([]int, len(g.Nodes)), make([]int, len(g.Nodes))
	)
	for i := range g.Nodes {
		n := &g.Nodes[i]
		if !n.Scores() && (n.Name == nil || n.Known()) {
			continue
		}
		key := statement{pos: n.Pos}
		if n.Name != nil {
			key.base = n.Name.Base
		}
		if numbers[key] == 0 {
			vertices = append(vertices, vertex{first: n, plate: g.frameOf(n.Plate)})
			numbers[key] = len(vertices)
		}
		own[i] = numbers[key]
		vertices[own[i]-1].rows += g.Rows(ID(i))
	}
	for i, to := range own {
		if to == 0 {
			continue
		}
		n := &g.Nodes[i]
		for queue := append([]ID(nil), n.Args...); len(queue) > 0; queue = queue[1:] {
			switch arg, from := queue[0], own[queue[0]]; {
			case from > 0 && !joined[[2]int{from, to}]:
				joined[[2]int{from, to}] = true
				fmt.Fprintf(&edges, "  n%d -> n%d\n", from, to)
			case from == 0 && reached[arg] != to:
				reached[arg], queue = to, append(queue, g.Nodes[arg].Args...)
			}
		}
	}
	return "digraph {\n" + g.drawPlates(vertices) + edges.String() + "}\n"
}

// frameOf returns the plate in whose frame a plate's vertices are drawn. A frame
// means independent passes, so a recurrence has none.
func (g *Graph) frameOf(plate int32) int32 {
	for g.Recurrent(plate) {
		plate = g.Plates[plate].Parent
	}
	return plate
}

// drawPlates returns the vertices, each inside the boxes of its plates.
func (g *Graph) drawPlates(vertices []vertex) string {
	inside := make([][]string, len(g.Plates))
	for i, v := range vertices {
		inside[v.plate] = append(inside[v.plate], fmt.Sprintf("n%d [%s]", i+1, v.attributes(g.Plates[v.plate].Rows, g.Labels)))
	}
	// A plate comes after its parent, so it is finished before it is wrapped.
	for p := len(g.Plates) - 1; p > 0; p-- {
		if plate := g.Plates[p]; inside[p] != nil {
			const layout = "subgraph cluster_%d {\n  label=%d; labelloc=b; labeljust=r; style=rounded\n%s}"
			box := fmt.Sprintf(layout, p, plate.Rows, indented(inside[p]))
			inside[plate.Parent] = append(inside[plate.Parent], box)
		}
	}
	return indented(inside[0])
}

func indented(items []string) string {
	var b strings.Builder
	for _, item := range items {
		b.WriteString("  " + strings.ReplaceAll(item, "\n", "\n  ") + "\n")
	}
	return b.String()
}

func (v vertex) attributes(plateRows int, labels *label.Set) string {
	n, label := v.first, "factor"
	if n.Name != nil {
		label = n.Name.Base
		if v.rows == 1 {
			label = strings.ReplaceAll(labels.Alias(n.Label(0)), "&", "&amp;") // Graphviz reads entities
		}
	}
	if v.rows > plateRows {
		label += fmt.Sprintf(" (%d)", v.rows)
	}
	switch n.Op {
	case Sample:
		return fmt.Sprintf("label=%q", label+" ~ "+n.Family.String())
	case Observe:
		return fmt.Sprintf("label=%q, style=filled", label+" ~ "+n.Family.String())
	case Factor:
		return fmt.Sprintf("label=%q, shape=box, style=filled", label)
	}
	return fmt.Sprintf("label=%q, shape=box", label)
}
