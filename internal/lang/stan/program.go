package stan

import (
	"io/fs"
	"slices"
	"strings"
	"sync"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/graph/tape"
	"github.com/metappl/metappl/internal/lang/lower"
)

// Program is a checked Stan program. It is immutable and safe to share.
type Program struct {
	functions []*function
	blocks    [blockCount][]*stmt
	slots     int

	source   string
	tokens   []token
	included inclusions
	limits   limit.Set
}

// Parse reads and checks a program. Files are included from files, which may be nil.
func Parse(src string, files fs.FS, limits limit.Set) (*Program, error) {
	return parse(src, files, limits, false)
}

func parse(src string, files fs.FS, limits limit.Set, library bool) (_ *Program, err error) {
	s := scanner{files: files, limits: limits.OrDefault()}
	defer func() { s.included.locate(&err) }()
	defer fault.Recover(&err)
	end := s.scan(src)
	p := &Program{source: src, tokens: s.tokens, included: s.included, limits: s.limits}
	(&parser{tokens: append(s.tokens, token{pos: end}), maxDepth: s.limits.Depth}).program(p)
	(&checker{library: library}).program(p)
	p.markRead()
	return p, nil
}

// Source returns the text that was parsed.
func (p *Program) Source() string { return p.source }

// Tokens returns the text without its comments and layout, and with what it includes.
func (p *Program) Tokens() string {
	var text strings.Builder
	for _, t := range p.tokens {
		text.WriteString(t.text)
		text.WriteByte(' ')
	}
	return text.String()
}

// Graph runs the program on the data of in, and returns its graph.
func (p *Program) Graph(in lower.Input, mode lower.Mode) (*ir.Graph, error) {
	// circular holds the parameters whose priors would depend on themselves.
	var circular []string
	for {
		g, err := p.graph(in, mode, func(name string) bool { return len(circular) > mostRetries || slices.Contains(circular, name) })
		var cycle *tape.CycleError
		if !errors.As(err, &cycle) || len(circular) > mostRetries {
			p.included.locate(&err)
			return g, err
		}
		circular = append(circular, cycle.Variable.Name.Base)
	}
}

// mostRetries is how many parameters lose their priors one by one, before all do.
const mostRetries = 4

func (p *Program) graph(in lower.Input, mode lower.Mode, circular func(name string) bool) (g *ir.Graph, err error) {
	defer fault.Recover(&err)
	r := newRunner(p, in, mode)
	for b := dataBlock; b <= modelBlock; b++ {
		r.runBlock(b)
	}
	scored, derived := r.settleTarget(circular), r.named
	r.named = nil
	if !r.lacksData {
		r.runBlock(generatedBlock)
	}
	t, generated := r.tape, r.named
	if len(r.parameters) == 0 { // then the only randomness is that of the generated quantities
		derived, generated = append(derived, generated...), nil
	}
	g, err = t.Graph(scored, derived)
	if err != nil {
		return nil, err
	}
	g.MaxFlat = in.MaxFlat()
	if generated != nil {
		maxFlat := g.MaxFlat
		g.Generated = sync.OnceValues(func() (g *ir.Graph, err error) {
			defer fault.Recover(&err)
			g, err = t.Graph(generated)
			if err == nil {
				g.MaxFlat = maxFlat
			}
			return g, err
		})
	}
	return g, nil
}
