package masked

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/engine"
)

// Without frames, every value is read and written around 0 in one fixed unit. It
// suits the paper's programs, whose values are mostly within ±100.
const (
	literalUnit = 20
	// boundedUnit is that of the logarithm or logit of a bounded value.
	boundedUnit = 1.5
)

// encodeLiteral is encode for a network without frames. A token shows its value or
// mask and those of its arguments that are known, and nothing about a masked value.
func (q *query) encodeLiteral() *sequence {
	s, known := q.outline(), q.knownValues()
	for i, tok := range q.tokens {
		n := q.node(i)
		if n == nil {
			continue
		}
		row := s.features[i*features+placeFeatures:][:features-placeFeatures]
		put(row, flag(q.masked[tok.id]))
		describeNumber(row[1:], known[tok.id])
		const shownArguments = (features-placeFeatures-1)/numberFeatures - 1
		for k, arg := range n.Args[:min(len(tok.args), shownArguments)] {
			describeNumber(row[1+(1+k)*numberFeatures:], known[arg])
		}
		b := blank{token: i, id: tok.id, frame: frame{scale: literalUnit, bijection: q.frames[tok.id].bijection}}
		if b.bijection != (engine.Bijection{}) {
			b.scale = boundedUnit
		}
		if classes(n) > 0 {
			b.logits = make([]float64, classes(n))
		}
		if random(n) && q.masked[tok.id] && (b.logits != nil || !n.Family.Discrete()) {
			s.blanks = append(s.blanks, b)
		}
	}
	return s
}

// knownValues returns each command's value, or NaN if that depends on a masked one.
func (q *query) knownValues() []float64 {
	known := make([]float64, len(q.values))
	isMasked := func(id ir.ID) bool { return math.IsNaN(known[id]) }
	for i := range q.flat.Nodes {
		switch n := &q.flat.Nodes[i]; {
		case random(n) && !q.masked[i]:
			known[i] = q.values[i]
		case random(n) || n.Op == ir.Factor || slices.ContainsFunc(n.Args, isMasked):
			known[i] = math.NaN()
		default:
			known[i] = n.Eval(known)
		}
	}
	return known
}

const numberFeatures = 5

// describeNumber sets a flag and four views of x, for sizes from small to large,
// unless x is NaN.
func describeNumber(row []float32, x float64) {
	if !math.IsNaN(x) {
		put(row, 1, x/2, squash(x)/2, x/(2*literalUnit), logarithm(math.Abs(x)))
	}
}
