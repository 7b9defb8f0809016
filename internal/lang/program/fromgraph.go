package program

import "github.com/metappl/metappl/internal/graph/ir"

// FromGraph returns the bound program that a pass has made. It has no text.
func FromGraph(g *ir.Graph) *Program { return &Program{graph: g} }
