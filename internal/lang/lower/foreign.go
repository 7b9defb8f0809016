package lower

import (
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/syntax"
)

// Foreign is a program in a language that makes its own graph.
type Foreign interface {
	// Graph is Input.Graph.
	Graph(in Input, mode Mode) (*ir.Graph, error)
	// Outline returns statements that declare the program's data and show their roles. They are not run.
	Outline() []*syntax.Stmt
	// Source returns the text, and Tokens the text without its comments and layout.
	Source() string
	Tokens() string
}

// MaxFlat returns the most commands that a graph may unroll to.
func (in Input) MaxFlat() int { return flatPerCommand * min(in.MaxCommands, 1<<28) }
