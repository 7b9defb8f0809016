package ir

import (
	"math"

	"github.com/metappl/metappl/internal/running/dist"
)

// Eval returns the value of a command of a flat graph, other than a Sample,
// given the values of the earlier ones.
func (n *Node) Eval(values []float64) float64 {
	switch n.Op {
	case Const:
		return n.Value
	case Call:
		return n.Proc.Eval(values[n.Args[0]], values[n.Last()])
	case If:
		if values[n.Args[0]] > values[n.Args[1]] {
			return values[n.Args[2]]
		}
		return values[n.Args[3]]
	case Pick:
		if k, ok := Option(values[n.Args[0]], len(n.Args)-1); ok {
			return values[n.Args[1+k]]
		}
		return math.NaN()
	case LogPDF:
		return n.Dist(values).LogProb(values[n.Last()])
	}
	return values[n.Last()]
}

// Option returns x as an index among so many options, if it is one.
func Option(x float64, options int) (int, bool) {
	k := int(x)
	return k, float64(k) == x && k >= 0 && k < options
}

// Dist returns the distribution of a Sample, Observe or LogPDF of a flat graph,
// given the values of the earlier commands.
func (n *Node) Dist(values []float64) dist.Dist {
	params := n.Params()
	if n.Family != dist.Categorical {
		var p [3]float64
		for k, id := range params {
			p[k] = values[id]
		}
		return dist.Fixed(n.Family, p[0], p[1], p[2])
	}
	p := make([]float64, len(params))
	for k, id := range params {
		p[k] = values[id]
	}
	return dist.New(n.Family, p...)
}
