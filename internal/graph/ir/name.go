package ir

import (
	"strconv"
	"strings"
)

// Name names each row of a node.
type Name struct {
	Base string
	// Index holds, for each dimension, each row's index, or one for all rows.
	Index [][]float64
	// Observed marks an observation. It is a Sample in a graph that was
	// lowered for simulation.
	Observed bool
	// Variable is false for an observation that the program does not name.
	Variable bool
	// OfVector means that the last index runs over the elements of one draw, each with its
	// distribution given the earlier ones.
	OfVector bool
	// Missing marks the latent of a missing cell.
	Missing bool
}

// At returns the name of a row, such as "theta[3]".
func (n *Name) At(row int) string {
	if len(n.Index) == 0 {
		return n.Base
	}
	var buffer [48]byte
	text := append(buffer[:0], n.Base...)
	for _, index := range n.Index {
		text = append(text, '[')
		text = strconv.AppendInt(text, int64(index[min(row, len(index)-1)]), 10)
		text = append(text, ']')
	}
	return string(text)
}

// Base returns an element's name without its indices.
func Base(name string) string {
	base, _, _ := strings.Cut(name, "[")
	return base
}

// Label returns the name of a row of a named node.
func (n *Node) Label(row int) string { return n.Name.At(int(n.Row) + row) }

// Describe names a row of a command in a message.
func (n *Node) Describe(row int) string {
	switch {
	case n.Op == Sample:
		return n.Label(row) + " ~ " + n.Family.String()
	case n.Op == Observe:
		return "the observation " + n.Label(row) + " from " + n.Family.String()
	case n.Op == Factor:
		return "factor"
	case n.Name != nil:
		return n.Label(row)
	case n.Proc != nil:
		return n.Proc.Name
	}
	return n.Op.String()
}

type latentNames []string

// LatentNames returns the name of each slot. The caller must not change it.
func (g *Graph) LatentNames() []string {
	return Memo(g, func(g *Graph) latentNames {
		names := make([]string, g.Latents)
		for i := range g.Nodes {
			if n := &g.Nodes[i]; n.Op == Sample {
				for row := range g.Rows(ID(i)) {
					names[int(n.Slot)+row] = n.Label(row)
				}
			}
		}
		return names
	})
}
