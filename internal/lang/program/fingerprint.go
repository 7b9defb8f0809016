package program

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/metappl/metappl/internal/lang/lower"
	"github.com/metappl/metappl/internal/lang/syntax"
)

// fingerprint returns what an ir.Graph of p holds as its Fingerprint. Few graphs
// are ever asked for theirs, so the work waits until then.
func (p *Program) fingerprint(input lower.Input, mode lower.Mode) func() uint64 {
	origin := p.origin
	return sync.OnceValue(func() uint64 {
		if input.Foreign != nil {
			return input.Fingerprint(input.Foreign.Tokens(), mode)
		}
		if origin != nil {
			return input.Fingerprint(exprTokens(origin.Text), mode)
		}
		text := syntax.Print(input.Statements)
		if len(input.Levels) > 0 {
			text += fmt.Sprintf("%q", input.Levels)
		}
		return input.Fingerprint(text, mode)
	})
}

// exprToken matches a string, a comment, a bracket or an atom.
var exprToken = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|;.*|[()\[\]{}]|[^\s,;"()\[\]{}]+`)

// exprTokens returns the text of an Expr without its comments and layout.
func exprTokens(text string) string {
	isComment := func(token string) bool { return token[0] == ';' }
	return strings.Join(slices.DeleteFunc(exprToken.FindAllString(text, -1), isComment), " ")
}
