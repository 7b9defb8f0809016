package masked

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/syntax"
)

// Attention is what the last layer looks at while it unmasks each latent.
type Attention struct {
	// Names and Lines give each token's variable and annotated text.
	Names, Lines []string
	Latents      []string
	// Weights has a row for each latent and a column for each line.
	Weights [][]float64
}

// Attention returns the attention in the bound program g, averaged over heads.
// The latents in shown are annotated with their values, and the rest masked.
func (n *Network) Attention(g *ir.Graph, shown map[string]float64) (Attention, error) {
	decoder, err := n.Decoder(g)
	if err != nil {
		return Attention{}, err
	}
	q := new(query)
	q.reset(decoder.text)
	for _, name := range slices.Sorted(maps.Keys(shown)) {
		id, ok := decoder.byName[name]
		if !ok || !finite(shown[name]) {
			return Attention{}, fault.Errorf(fault.ErrData,
				"cannot show %.80s as %v: it must be a latent, and its value finite", name, shown[name])
		}
		q.values[id], q.masked[id] = shown[name], false
	}
	var a Attention
	a.Names, a.Lines = q.print()
	size, heads := len(q.tokens), n.shape.Heads
	_, err = n.ask(q, func(weights []float32) {
		for _, id := range q.latents {
			if !q.masked[id] {
				continue
			}
			i, row := q.place[id], make([]float64, size)
			for head := range heads {
				for j, w := range weights[(head*size+i)*size:][:size] {
					row[j] += float64(w) / float64(heads)
				}
			}
			a.Latents, a.Weights = append(a.Latents, a.Names[i]), append(a.Weights, row)
		}
	})
	return a, err
}

// print returns each token's name and its line of annotated text. Intermediate
// results are named _1, _2 and so on.
func (q *query) print() (names, lines []string) {
	unnamed := 0
	for i, tok := range q.tokens {
		n := q.node(i)
		if n == nil {
			head := fmt.Sprintf("plate(%d)", tok.rows)
			names, lines = append(names, head), append(lines, head)
			continue
		}
		name := "factor"
		if n.Name != nil {
			name = n.Label(0)
		} else if n.Op != ir.Factor {
			unnamed++
			name = "_" + strconv.Itoa(unnamed)
		}
		args := make([]string, len(tok.args))
		for k, arg := range tok.args {
			if arg >= 0 {
				args[k] = names[arg]
			} else {
				args[k] = syntax.FormatNumber(q.flat.Nodes[q.source(n.Args[k])].Value)
			}
		}
		names, lines = append(names, name), append(lines, q.line(tok, name, args))
	}
	return names, lines
}

func (q *query) line(tok token, name string, args []string) string {
	n, list := &q.flat.Nodes[tok.id], "("+strings.Join(args, ", ")+")"
	switch {
	case random(n) && q.masked[tok.id]:
		return name + " ~ " + n.Family.String() + list + " -> <mask>"
	case random(n):
		return name + " ~ " + n.Family.String() + list + " -> " + syntax.FormatNumber(q.values[tok.id])
	case n.Op == ir.Factor:
		return name + list
	case n.Op != ir.Call:
		return name + " := " + vocabulary[tok.symbol] + list
	case syntax.IsOperator(n.Proc.Name):
		return name + " := " + strings.Join(args, " "+n.Proc.Name+" ")
	}
	return name + " := " + n.Proc.Name + list
}
