// Package ir is the form that a Program has once its data are bound: a list of
// atomic commands in single assignment, in which a command inside a plate
// stands for one command per row.
package ir

import (
	"sync"

	"github.com/metappl/metappl/internal/base/fault"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// ID is the position of a node in its graph. Arguments come before their users.
type ID int32

// Op says what a node does.
type Op uint8

// The commands of a flat graph, which has no plates.
const (
	Const   Op = iota // Value
	Copy              // Args[0]
	Call              // Proc(Args...)
	If                // Args[0] > Args[1] ? Args[2] : Args[3]
	Pick              // Args[1+Args[0]]; NaN if Args[0] is no such index
	LogPDF            // log density of Family(Params) at the last argument
	Sample            // a latent drawn from Family(Args...)
	Observe           // Family(Params) gave the last argument, a Const or Data
	Factor            // adds Args[0] to the log weight

	// The commands that only a graph with plates has.

	Data   // Table.Columns[0][row]
	Gather // element Table.Index[row] of the Args' rows laid end to end
	Sum    // the sum of the rows of Args[0], whose plate is a child of this one's
	Linear // Table.Columns[0][row] + the sum of Args[k] * Table.Columns[1+k][row]
)

// Node is one command. Its value has one element per row of its plate. Except
// under Gather and Sum, each argument is in the same plate or in the root.
type Node struct {
	Op     Op
	Family dist.Family
	Plate  int32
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

// Plate is a set of independent passes of a loop. Plate 0 is the root, which
// has one row. A nested loop is flattened: its plate has a row for each pass of
// each of its parent's rows.
type Plate struct {
	Rows   int
	Parent int32
	// ParentRow gives each row's row in the parent, in ascending order. It is
	// nil when the parent is the root.
	ParentRow []int32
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
	return &Graph{Nodes: make([]Node, 0, capacity), Plates: g.Plates[:len(g.Plates):len(g.Plates)], Latents: g.Latents, MaxFlat: g.MaxFlat}
}

// Rows returns how many values a node has.
func (g *Graph) Rows(id ID) int { return g.Plates[g.Nodes[id].Plate].Rows }

// Values returns the value of a known node: one element for a Const, one per
// row for Data.
func (g *Graph) Values(id ID) []float64 {
	if n := &g.Nodes[id]; n.Op == Data {
		return n.Table.Columns[0]
	}
	return []float64{g.Nodes[id].Value}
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

// Memo returns build(g), computing it once per graph for each type T.
func Memo[T any](g *Graph, build func(*Graph) T) T {
	type entry struct {
		once  sync.Once
		value T
	}
	key := (*T)(nil)
	found, ok := g.memo.Load(key)
	if !ok {
		found, _ = g.memo.LoadOrStore(key, new(entry))
	}
	e := found.(*entry)
	e.once.Do(func() { e.value = build(g) })
	return e.value
}

// Prune returns the graph of the nodes that keep selects and all that they
// depend on, with the new ID of each node, or -1.
func (g *Graph) Prune(keep func(ID, *Node) bool) (*Graph, []ID) {
	live, count := make([]bool, len(g.Nodes)), 0
	for i := len(g.Nodes) - 1; i >= 0; i-- {
		if live[i] = live[i] || keep(ID(i), &g.Nodes[i]); live[i] {
			count++
			for _, arg := range g.Nodes[i].Args {
				live[arg] = true
			}
		}
	}
	out, moved := g.derive(count), make([]ID, len(g.Nodes))
	var args IDs
	for i, n := range g.Nodes {
		if moved[i] = -1; live[i] {
			n.Args = args.Of(n.Args...)
			for k, arg := range n.Args {
				n.Args[k] = moved[arg]
			}
			moved[i] = out.push(n)
		}
	}
	return out, moved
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
