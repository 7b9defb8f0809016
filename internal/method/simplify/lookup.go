package simplify

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/graph/algebra"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/method/junction"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/vec"
)

// lookUp tabulates a categorical whose weights are a drawn row of a known matrix, as in a Bayesian network or a
// Markov chain. Term by term, each state would add up its row again. It reports false for any other command.
func (t *tabulator) lookUp(n *algebra.Node) (potential, bool) {
	if n.Op != ir.LogPDF || n.Family != dist.Categorical {
		return potential{}, false
	}
	weights, outcome := params(n), n.Args[len(n.Args)-1]
	first := t.Node(weights[0])
	isColumn := func(weight term) bool {
		pick := t.Node(weight)
		return pick.Op == ir.Pick && pick.Args[0] == first.Args[0] && len(pick.Args) == len(first.Args) && allKnown(pick.Args[1:])
	}
	if first.Op != ir.Pick || !outcome.Known() && t.Node(outcome).Op != ir.Sample ||
		slices.ContainsFunc(weights, func(weight term) bool { return !isColumn(weight) }) {
		return potential{}, false
	}
	row, column := t.table(first.Args[0]), t.table(outcome)
	if !allKnown(row.Values) || !allKnown(column.Values) {
		return potential{}, false
	}
	logs := t.logShares(weights)
	if logs == nil {
		return potential{}, false
	}
	made := potential{Scope: union([]potential{row, column})}
	t.Spend(junction.Size(t.counts, made.Scope))
	rows, columns := row.Spread(t.counts, made.Scope), column.Spread(t.counts, made.Scope)
	made.Values = make([]term, len(rows))
	height := len(first.Args) - 1
	for i := range made.Values {
		r, hasRow := ir.Option(rows[i].Value(), height)
		c, hasColumn := ir.Option(columns[i].Value(), len(weights))
		switch {
		case hasRow && hasColumn:
			made.Values[i] = algebra.Number(logs[c*height+r])
		case hasRow && !math.IsNaN(columns[i].Value()):
			made.Values[i] = algebra.Impossible
		default:
			made.Values[i] = algebra.Number(math.NaN())
		}
	}
	return made, true
}

func allKnown(terms []term) bool {
	return !slices.ContainsFunc(terms, func(x term) bool { return !x.Known() })
}

// logShares returns the log of each option of some picks over the total of its row, pick after pick. It is nil if
// a row is invalid, or has weights so extreme that the division needs care.
func (s *simplifier) logShares(picks []term) []float64 {
	const widest = 1e150
	height := len(s.Node(picks[0]).Args) - 1
	s.Spend(height * len(picks))
	shares, totals := make([]float64, 0, height*len(picks)), make([]float64, height)
	for _, pick := range picks {
		for r, option := range s.Node(pick).Args[1:] {
			x := option.Value()
			if x != 0 && !(x > 1/widest && x < widest) {
				return nil
			}
			shares, totals[r] = append(shares, x), totals[r]+x
		}
	}
	if slices.Contains(totals, 0) {
		return nil
	}
	for column := range slices.Chunk(shares, height) {
		vec.Div(column, column, totals)
	}
	vec.Log(shares, shares)
	return shares
}
