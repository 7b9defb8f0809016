package sweep

import (
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// Gap is the error for a program that a network does not cover.
type Gap struct {
	// Node is the command that stands in the way.
	Node   *ir.Node
	Reason string
}

// Error names the command and says what is wrong with it.
func (g *Gap) Error() string { return g.Node.Describe(0) + " " + g.Reason }

// Procedures returns the names of the nonlinear procedures that g calls.
func Procedures(g *ir.Graph) (names []string) {
	for i := range g.Nodes {
		if name := procedure(g, &g.Nodes[i]); name != "" && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names
}

// procedure returns the name of a command's nonlinear procedure, or "".
func procedure(g *ir.Graph, n *ir.Node) string {
	if n.Op != ir.Call {
		return ""
	}
	switch last := &g.Nodes[n.Last()]; {
	case n.Proc == proc.Add, n.Proc == proc.Sub, n.Proc == proc.Neg, n.Proc == proc.Mul, n.Proc == proc.Div && last.Known():
		return ""
	case n.Proc == proc.Pow && last.Op == ir.Const && last.Value == 2:
		return proc.Square.Name
	}
	return n.Proc.Name
}

// FirstGap returns the first command of g that the density depends on and that
// is not covered, or nil. It allocates nothing for a program that it accepts.
func FirstGap(g *ir.Graph) *Gap {
	var live []bool
	for i := range g.Nodes {
		n := &g.Nodes[i]
		reason := objection(g, n)
		if reason == "" {
			continue
		}
		if live == nil && !n.Scores() {
			live = make([]bool, len(g.Nodes))
			for k := len(live) - 1; k > i; k-- {
				if live[k] || g.Nodes[k].Scores() {
					for _, arg := range g.Nodes[k].Args {
						live[arg] = true
					}
				}
			}
		}
		if n.Scores() || live[i] {
			return &Gap{n, reason}
		}
	}
	return nil
}

// objection says why a command is not covered, or returns "".
func objection(g *ir.Graph, n *ir.Node) string {
	switch n.Op {
	case ir.Sample, ir.Observe:
		if n.Family != dist.Normal && n.Family != dist.NormalVar {
			return "is not normal"
		}
		if !g.Nodes[n.Args[1]].Known() {
			return "has a scale that depends on a draw"
		}
	case ir.Factor, ir.LogPDF, ir.Pick:
		return "is no command that the sweep network reads"
	}
	return ""
}
