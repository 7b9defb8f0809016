package whitebox

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/internal/graph/ir"
)

// What a correcting network reads about an inexact command is local to it, and so
// means the same in every program: the sketch's view of its operands and result, and
// the evidence that reaches it.
const (
	quantityFeatures = 9
	evidenceFeatures = 9
)

// featureCount returns the number of features of a command with so many axes. It has
// an axis for each operand and, unless it is an observation, one for its residual.
func featureCount(axes int) int {
	return (axes+1)*quantityFeatures + evidenceFeatures + axes + axes*(axes-1)/2
}

// describeCorrections sets the code's units to the conditioned sketch of a canonical
// graph. Each inexact command then gets its features, and for each of its axes the
// correlation with each latent. nodes holds the node of each command.
func (code *Code) describeCorrections(g *ir.Graph, nodes []ir.ID) {
	s := newSketch(g)
	code.logUnit = s.logEvidence
	latents := make([]normal, 0, code.Size.Latents)
	for _, id := range nodes {
		if g.Nodes[id].Op == ir.Sample {
			z := s.posteriorOf(id)
			latents, code.units = append(latents, z), append(code.units, unit{z.mean, z.sd})
		}
	}
	for i, id := range nodes {
		if !s.lines[id].inexact {
			continue
		}
		code.inexact, code.commands[i].at = append(code.inexact, int32(i)), int32(len(code.numbers))
		for _, axis := range code.describeCommand(s, id) {
			for _, z := range latents {
				code.add(floats.Dot(axis, z.terms) / z.sd)
			}
		}
	}
}

// message is a normal likelihood of a command's result. pull is its precision times
// its distance from the result's posterior mean.
type message struct{ precision, pull float64 }

// describeCommand adds a command's features, and returns its axes: an orthonormal
// basis of its operands and residual under the sketch's posterior.
func (code *Code) describeCommand(s *sketch, id ir.ID) (axes [][]float64) {
	n, l, result := &s.graph.Nodes[id], &s.lines[id], s.posteriorOf(id)
	var quantities []normal
	for _, arg := range operands(n) {
		quantities = append(quantities, s.posteriorOf(arg))
	}
	own := l.own
	if n.Op != ir.Observe {
		own *= s.widths[l.noise]
		terms := make([]float64, l.noise+1)
		terms[l.noise] = l.own
		quantities = append(quantities, s.posterior(0, terms))
	}
	axes, last := code.orthonormalise(quantities)

	// A residual reaches the data only through the result, so what the data have done to
	// it gives their likelihood of the result.
	residual := quantities[len(quantities)-1]
	m := message{max(1/(last*last)-1/(own*own), 0), residual.mean / (own * own)}
	if n.Op == ir.Observe {
		residual = normal{mean: s.lines[n.Last()].mean - result.mean, sd: result.sd}
		m = message{1 / (own * own), residual.mean / (own * own)}
	}
	for k := range axes {
		if k < len(operands(n)) {
			from := &s.lines[n.Args[k]]
			code.addQuantity(quantities[k], m.cavity(quantities[k], result, from))
			code.addBounded(l.slopes[k] * from.sd / l.sd)
		} else {
			code.addQuantity(residual, unit{0, own})
			code.addBounded(logarithm(own / l.own))
		}
	}
	cavity := m.cavity(result, result, l)
	code.addQuantity(result, cavity)

	// The likelihood's centre matters only as far as it has any strength.
	ratio := m.precision * cavity.sd * cavity.sd
	strength, centre := ratio/(ratio+0.01), result.mean+m.pull/m.precision
	surprise := (centre - cavity.mean) / math.Sqrt(cavity.sd*cavity.sd+1/m.precision)
	code.addBounded(strength, ratio/(1+ratio), math.Log1p(ratio)/logarithmScale, logarithm(own/l.sd), math.Asinh(surprise),
		strength*math.Asinh(centre)/3, strength*2*math.Tanh(centre/60), strength*math.Asinh((centre-cavity.mean)/cavity.sd),
		strength*logarithm(1/math.Sqrt(m.precision)))
	return axes
}

// cavity returns a quantity's posterior without the message, or its prior if the data
// reach it in a way that leaves no such distribution.
func (m message) cavity(x, result normal, prior *line) unit {
	rest, covariance := 1-m.precision*result.sd*result.sd, floats.Dot(x.terms, result.terms)
	if !(rest > 1e-9) {
		return unit{prior.mean, prior.sd}
	}
	return unit{x.mean - covariance*m.pull/rest, math.Sqrt(x.sd*x.sd + covariance*covariance*m.precision/rest)}
}

// orthonormalise is Gram-Schmidt. It adds each quantity's correlations with the earlier
// axes, and also returns the sd of the last given the others. A quantity that the
// earlier ones determine has an axis of zeros.
func (code *Code) orthonormalise(quantities []normal) (axes [][]float64, last float64) {
	for _, x := range quantities {
		axis := append([]float64(nil), x.terms...)
		for _, earlier := range axes {
			along := floats.Dot(axis, earlier)
			floats.AddScaled(axis, -along, earlier)
			code.addBounded(along / x.sd)
		}
		last = floats.Norm(axis, 2)
		if last > 1e-7*x.sd {
			floats.Scale(1/last, axis)
		} else {
			clear(axis)
		}
		axes = append(axes, axis)
	}
	return axes, last
}

func (code *Code) addQuantity(x normal, cavity unit) {
	if x.sd == 0 {
		code.addBounded(math.Asinh(x.mean)/3, 2*math.Tanh(x.mean/60), 0, 0, 0, 0, 0, 0, 1)
		return
	}
	code.addBounded(math.Asinh(cavity.mean)/3, 2*math.Tanh(cavity.mean/60), math.Asinh(cavity.mean/cavity.sd),
		2*logarithm(cavity.sd), math.Asinh(x.mean)/3, math.Asinh(x.mean/x.sd)/2,
		math.Asinh((x.mean-cavity.mean)/cavity.sd), 2*logarithm(x.sd/cavity.sd), 0)
}

// addBounded adds features, with 0 for one that does not apply.
func (code *Code) addBounded(features ...float64) {
	for _, x := range features {
		if math.IsNaN(x) {
			x = 0
		}
		code.add(bounded(x))
	}
}
