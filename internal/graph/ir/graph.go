package ir

import (
	"context"
	"slices"
	"sync"

	"github.com/metappl/metappl/internal/base/label"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// ID is the position of a node in its graph. Arguments come before their users,
// except for those of a Recall.
type ID int32

// Node is one command. Its value has one element per row of its plate. Except
// under Gather, Recall and Sum, each argument is in the same plate or in the root.
type Node struct {
	Family dist.Family
	Op     Op
	// Normalised promises of a categorical's weights that they sum to 1 wherever none is negative.
	// A pass that rescales them must clear it.
	Normalised bool
	Plate      int32
	// Slot numbers a Sample's first row among the graph's latents. The same
	// latent has the same slot in every graph derived from one program.
	Slot int32
	// Row is added to a row's number to find its name.
	Row   int32
	Pos   fault.Pos
	Value float64
	Args  []ID
	Proc  *proc.Proc
	// Name is nil for an intermediate result. Samples and Observes have one.
	Name  *Name
	Table *Table
}

// Table holds the per-row constants of a node.
type Table struct {
	Columns [][]float64
	Index   []int32
}

// Params returns the arguments of a Sample, Observe or LogPDF that are
// parameters of its distribution.
func (n *Node) Params() []ID {
	if n.Op == Sample {
		return n.Args
	}
	return n.Args[:len(n.Args)-1]
}

// Last returns the value that an Observe or LogPDF scores.
func (n *Node) Last() ID { return n.Args[len(n.Args)-1] }

// Known reports whether the node depends on no latent.
func (n *Node) Known() bool { return n.Op == Const || n.Op == Data }

// Scores reports whether the node contributes to the density.
func (n *Node) Scores() bool { return n.Op == Sample || n.Op == Observe || n.Op == Factor }

// Plate is a region: the passes of a loop, or the rows that take a branch. Plate 0
// is the root, which has one row. A nested loop is flattened: its plate has a row
// for each pass of each of its parent's rows.
type Plate struct {
	Rows   int
	Parent int32
	// ParentRow gives each row's row in the parent, in ascending order. It is
	// nil when the parent is the root.
	ParentRow []int32
	// Sequential marks a recurrence, whose passes run in order. The commands in
	// it, and in the plates within it, may read any earlier pass.
	Sequential bool
}

// Graph is an immutable list of commands. The nodes of a plate that is a child
// of the root, and of its descendants, are not interleaved with another such
// plate's.
type Graph struct {
	Nodes  []Node
	Plates []Plate
	// Latents is the number of slots.
	Latents int
	// MaxFlat caps the commands of the unrolled graph, if it is positive.
	MaxFlat int
	// Origin is set in the bound graph of a program that was compiled from an Expr.
	Origin *Origin
	// FromOne says that the indices in names count from 1, and Labels what categories they stand for.
	// Like Fingerprint, they are set in a program's own graph.
	FromOne bool
	Labels  *label.Set
	// Written, if set, lowers the program again with its recurrences unrolled.
	// See Unrolled.
	Written func(context.Context) (*Graph, error)
	// Generated, if set, returns the graph of the variables that are computed from a draw afterwards,
	// and may take random numbers. Those are its Samples that are no Variable; the others stand for
	// the latents of the same names.
	Generated func() (*Graph, error)
	// Order, if set, is the graph's Listing.
	Order []int
	// ListedAs, if set, is the graph with the same slots that a pass made this one of. See Listing.
	ListedAs *Graph
	// Fingerprint returns a hash of the text and data of the program that was
	// lowered to this graph. It is nil in a graph that a pass has made.
	Fingerprint func() uint64

	memo sync.Map
}

// New returns a graph that has only the root plate.
func New() *Graph { return &Graph{Plates: []Plate{{Rows: 1}}} }

// Add appends a node while the graph is being built, and gives a Sample the
// next slots.
func (g *Graph) Add(n Node) ID {
	if n.Op == Sample {
		n.Slot = int32(g.Latents)
		g.Latents += g.Plates[n.Plate].Rows
	}
	return g.push(n)
}

func (g *Graph) push(n Node) ID {
	g.Nodes = append(g.Nodes, n)
	return ID(len(g.Nodes) - 1)
}

// derive returns an empty graph with g's plates and slots.
func (g *Graph) derive(capacity int) *Graph {
	return &Graph{Nodes: make([]Node, 0, capacity), Plates: slices.Clip(g.Plates), Latents: g.Latents, MaxFlat: g.MaxFlat}
}

// Rows returns how many values a node has.
func (g *Graph) Rows(id ID) int { return g.Plates[g.Nodes[id].Plate].Rows }

// Recurrent reports whether a plate is a recurrence or lies within one.
func (g *Graph) Recurrent(plate int32) bool {
	for plate != 0 && !g.Plates[plate].Sequential {
		plate = g.Plates[plate].Parent
	}
	return plate != 0
}

// HasRecurrence reports whether some plate is sequential.
func (g *Graph) HasRecurrence() bool {
	return slices.ContainsFunc(g.Plates, func(p Plate) bool { return p.Sequential })
}

// Values returns the value of a known node: one element for a Const, one per
// row for Data.
func (g *Graph) Values(id ID) []float64 {
	if n := &g.Nodes[id]; n.Op == Data {
		return n.Table.Columns[0]
	}
	return []float64{g.Nodes[id].Value}
}

// Same reports whether two nodes are one, or are equal constants.
func (g *Graph) Same(a, b ID) bool {
	return a == b || g.Nodes[a].Op == Const && g.Nodes[b].Op == Const && g.Nodes[a].Value == g.Nodes[b].Value
}

// Find returns the first node for which match holds, or nil.
func (g *Graph) Find(match func(*Node) bool) *Node {
	for i := range g.Nodes {
		if match(&g.Nodes[i]) {
			return &g.Nodes[i]
		}
	}
	return nil
}

// IDs hands out argument lists from a few large allocations.
type IDs struct {
	free []ID
	next int
}

// Of returns a copy of ids.
func (a *IDs) Of(ids ...ID) []ID {
	if len(ids) > len(a.free) {
		a.next = min(2*a.next+32, 1<<14)
		a.free = make([]ID, max(a.next, len(ids)))
	}
	list := a.free[:len(ids):len(ids)]
	a.free = a.free[len(ids):]
	copy(list, ids)
	return list
}
