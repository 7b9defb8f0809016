package sweep

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/nn"
)

// example is a density that a sweep asked the network about.
type example struct {
	summary
	// At each point t, mass is the quadrature's weight times the density.
	t, density, mass []float64
}

// Lesson collects training examples. Its zero value is empty.
type Lesson struct {
	examples []example
	scratch
}

// perProgram is the most examples to take from one program, since they are alike.
const perProgram = 6

// Len returns the number of examples.
func (l *Lesson) Len() int { return len(l.examples) }

// Truncate keeps at most the first n examples.
func (l *Lesson) Truncate(n int) { l.examples = l.examples[:min(n, len(l.examples))] }

// Add sweeps a bound program with n, and keeps a random few of the densities
// that n was asked about. A linear-Gaussian program has none.
func (l *Lesson) Add(ctx context.Context, n *Network, g *ir.Graph, r *rand.Rand) error {
	first, seen := len(l.examples), 0
	_, err := n.propose(ctx, g, func(g *grid, s *summary) {
		slot := seen
		seen++
		if slot < perProgram {
			l.examples = slices.Grow(l.examples, 1)[:len(l.examples)+1]
		} else {
			slot = r.IntN(seen)
		}
		if slot >= perProgram {
			return
		}
		e := &l.examples[first+slot]
		*e = example{*s, e.t[:0], e.density[:0], e.mass[:0]}
		for i, density := range g.density {
			if mass := density * (g.t[min(i+1, len(g.t)-1)] - g.t[max(i-1, 0)]) / 2; mass > 1e-9 {
				e.t, e.density, e.mass = append(e.t, g.t[i]), append(e.density, density), append(e.mass, mass)
			}
		}
	})
	return err
}

// Loss runs n on the examples, gives the tape the gradient of their summed loss,
// and returns that sum.
func (l *Lesson) Loss(n *Network, tape *nn.Tape) (sum float64) {
	if len(l.examples) == 0 {
		return 0
	}
	x, features := tape.Input(len(l.examples), inputs)
	for i := range l.examples {
		l.examples[i].features(features[i*inputs:])
	}
	y := n.layers.Apply(tape, x)
	out, gradient := tape.Data(y), tape.Grad(y)
	for i := range l.examples {
		l.used = 0
		sum += l.examples[i].loss(out[i*outputs:][:outputs], gradient[i*outputs:][:outputs], &l.scratch)
	}
	return sum
}

// reach bounds the ratio of the density to the mixture in the loss, as the
// prior's share bounds the weights of a proposal.
const reach = 1000

// thrift is what the loss charges for the square root of each weight. Drawing takes
// time for each component, so the network learns to use only those that it needs.
const thrift = 0.003

// loss returns the mean of two divergences of the decoded mixture q from the
// density p, and sets its gradient. One is Kullback-Leibler's. The other is
// log ∫p²/q, which is minus the log of the ESS fraction, and guards the tails.
// The charge for components is added.
func (e *example) loss(out, gradient []float32, s *scratch) float64 {
	var d decoding
	d.set(&e.summary, out)
	var z, parts [components][]float64
	q := s.line(e.density, 1.0/reach, 0)
	for k, c := range d.mixture {
		z[k] = s.line(s.line(e.t, 1, -c.mean), 1/c.sd, 0)
		parts[k] = s.into(vec.Mul, s.line(z[k], -0.5, 0), z[k])
		vec.ExpShift(parts[k], parts[k], math.Log(c.sd*math.Sqrt2*math.SqrtPi/(c.weight*(1-1.0/reach))))
		vec.Add(q, q, parts[k])
	}
	ratio, logRatio := s.apply(vec.Div, e.density, q), s.take(len(q))
	vec.Log(logRatio, ratio)
	second := vec.Dot(e.mass, ratio)
	loss := 0.5 * (vec.Dot(e.mass, logRatio) + math.Log(second))
	if !finite(loss) {
		return 0
	}

	// pull is minus the derivative of the loss in q at each point.
	pull := s.into(vec.Div, s.into(vec.Mul, s.line(ratio, 0.5/second, 0.5), e.mass), q)
	var byWeight, byMean, bySD [components]float64
	total := 0.0
	for k, c := range d.mixture {
		vec.Mul(parts[k], parts[k], pull)
		mass := vec.Sum(parts[k])
		vec.Mul(parts[k], parts[k], z[k])
		charge := thrift * math.Sqrt(c.weight)
		byWeight[k], byMean[k] = charge/2-mass, -vec.Sum(parts[k])/c.sd
		loss, total = loss+charge, total-byWeight[k]
		// A component at the greatest width may still be made narrower.
		bySD[k] = mass - vec.Dot(parts[k], z[k])
		if c.sd == 1 {
			bySD[k] = max(bySD[k], 0)
		}
	}
	var byShare [claims]float64
	for k, c := range d.mixture {
		byWeight[k] += c.weight * total
		gradient[claims+k] = inward(out[claims+k], bySD[k])
		gradient[claims+components+k] = inward(out[claims+components+k], byWeight[k])
		for j, mass := range e.summary.mass {
			offset := e.mean[j] - c.mean
			widening := (e.variance[j]+offset*offset)/d.variance[k] - 1
			byShare[k*bins+j] = mass / d.mass[k] * (byWeight[k] + byMean[k]*offset + 0.5*bySD[k]*widening)
		}
	}
	for j := range bins {
		mean := 0.0
		for i := j; i < claims; i += bins {
			mean += d.share[i] * byShare[i]
		}
		for i := j; i < claims; i += bins {
			// Tiny gradients would become subnormal numbers, which are slow.
			if g := claimScale * d.share[i] * (byShare[i] - mean); math.Abs(g) > 1e-12 {
				gradient[i] = float32(g)
			}
		}
	}
	return loss - thrift
}

// inward returns the gradient of a change, unless it leads further out of bounds.
func inward(change float32, gradient float64) float32 {
	if math.Abs(gradient) < 1e-12 || math.Abs(float64(change)) > maxChange && float64(change)*gradient < 0 {
		return 0
	}
	return float32(gradient)
}
