package engine

import (
	"math"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/vec"
)

// ErrDiscrete means that a method needs gradients and a latent is discrete.
var ErrDiscrete = errors.New("a latent is discrete")

var errNoGradient = fault.Errorf(fault.ErrModel, "the density has no finite gradient at any point tried: look for an infinite slope, as log has at 0 and acos at 1, or use sampler.MH")

// Density evaluates a program's log density and its gradient at one point of
// unconstrained space, which has a coordinate per slot. It allocates nothing once
// warm, and belongs to one goroutine.
type Density struct {
	// The two parts of the last log density: the latents' priors with their
	// Jacobians, and the observations and factors. Either may be NaN.
	LogPrior, LogLikelihood float64

	graph *ir.Graph
	steps []step
	tiles []tile // run after the steps
	// The values and adjoints of the nodes that depend on a draw and are not
	// in a tile, the latents first.
	values, adjoints []float64
	buffer           []float64
	scratch          dist.Scratch
	work             int
}

// Continuous returns an ErrDiscrete unless all of g's latents are continuous.
func Continuous(g *ir.Graph) error {
	if n := g.Find(func(n *ir.Node) bool { return n.Op == ir.Sample && n.Family.Discrete() }); n != nil {
		return n.Pos.Errorf(ErrDiscrete, "%s is discrete and has no gradient: use sampler.MH, sampler.SMC or sampler.Tempered, or sum it out with logaddexp", n.Describe(0))
	}
	return nil
}

// NewDensity returns a Density for the bound program g.
func NewDensity(g *ir.Graph) (*Density, error) {
	if err := Continuous(g); err != nil {
		return nil, err
	}
	d := &Density{graph: g.Reduced()}
	d.compile()
	return d, nil
}

// Dim returns the number of coordinates.
func (d *Density) Dim() int { return d.graph.Latents }

// Work estimates the cost of one evaluation, in vector elements.
func (d *Density) Work() int { return d.work }

// Latents returns the latents, by slot, at the last point evaluated. The next
// evaluation overwrites them.
func (d *Density) Latents() []float64 { return d.values[:d.graph.Latents] }

// At returns the log density at u, Jacobian included. It is -Inf, and never NaN,
// where a parameter is invalid.
func (d *Density) At(u []float64) float64 { return d.forward(u, false, nil) }

// Gradient is At that also stores the gradient. Where the density is -Inf the
// gradient means nothing.
func (d *Density) Gradient(u, gradient []float64) float64 {
	clear(d.adjoints)
	logDensity := d.forward(u, true, nil)
	for i := len(d.steps) - 1; i >= 0; i-- {
		s := &d.steps[i]
		if s.kind == columnStep {
			d.backward(s.columns, u, gradient)
			continue
		}
		switch g := *s.dy; {
		case g == 0: // an untaken branch, whose partials may be NaN
		case s.kind == addStep:
			*s.da += g
			*s.db += g
		case s.kind == subStep:
			*s.da += g
			*s.db -= g
		case s.kind == mulStep:
			*s.da += g * *s.b
			*s.db += g * *s.a
		case s.kind == divStep:
			*s.da += g / *s.b
			*s.db -= g * (*s.y / *s.b)
		case s.kind == sqrtStep:
			if *s.y != 0 { // as proc.Sqrt has it
				*s.da += g * (0.5 / *s.y)
			}
		default:
			da, db := s.proc.Partials(*s.a, *s.b, *s.y)
			*s.da += g * da
			*s.db += g * db
		}
	}
	return logDensity
}

// forward computes every value. Scores have adjoint 1, so with differentiate set
// they pass their gradients to their arguments at once. choose, if set, writes
// each Sample's coordinates before they are read.
func (d *Density) forward(u []float64, differentiate bool, choose func(c *columns, u []float64)) float64 {
	d.LogPrior, d.LogLikelihood = 0, 0
	for i := range d.steps {
		switch s := &d.steps[i]; s.kind {
		case addStep:
			*s.y = *s.a + *s.b
		case subStep:
			*s.y = *s.a - *s.b
		case mulStep:
			*s.y = *s.a * *s.b
		case divStep:
			*s.y = *s.a / *s.b
		case sqrtStep:
			*s.y = math.Sqrt(*s.a)
		case callStep:
			*s.y = s.proc.Eval(*s.a, *s.b)
		default:
			switch s.node.Op {
			case ir.Sample:
				own := u[s.node.Slot:][:len(s.value)]
				if choose != nil {
					choose(s.columns, own)
				}
				d.LogPrior += d.prior(s.columns, own, differentiate)
			case ir.Observe, ir.Factor:
				d.LogLikelihood += d.score(s.columns, differentiate)
			default:
				d.compute(s.columns)
			}
		}
	}
	for i := range d.tiles {
		d.LogLikelihood += d.run(&d.tiles[i], differentiate)
	}
	if total := d.LogPrior + d.LogLikelihood; total < math.Inf(1) {
		return total
	}
	return math.Inf(-1)
}

func (d *Density) score(c *columns, differentiate bool) float64 {
	if c.normal != nil {
		if logDensity, ok := c.normal.score(differentiate); ok {
			return logDensity
		}
	}
	last := len(c.args) - 1
	if c.node.Op == ir.Observe {
		var adjoints [][]float64
		if differentiate {
			adjoints = c.adjoints[:last]
		}
		return c.outcomes.SumLogProb(c.args[:last], adjoints, &d.scratch)
	}
	terms, repeats := c.args[0], float64(c.rows/len(c.args[0]))
	if adjoint := c.adjoints[0]; differentiate && adjoint != nil {
		d.buffer[0] = repeats
		vec.Add(adjoint, adjoint, d.buffer[:1])
	}
	return repeats * vec.Sum(terms)
}

// Blame returns an ErrZeroWeight that names the first command whose density was
// zero or invalid at the last point evaluated, or nil if there was none.
func (d *Density) Blame() error {
	for _, s := range d.steps {
		if s.kind == columnStep && s.node.Scores() {
			if err := d.blame(s.columns, 0); err != nil {
				return err
			}
		}
	}
	for _, t := range d.tiles {
		for _, c := range t.steps {
			if !c.node.Scores() {
				d.compute(c)
			} else if err := d.blame(c, t.from); err != nil {
				return err
			}
		}
	}
	return nil
}

// blame looks at the rows of one command, which start at from.
func (d *Density) blame(c *columns, from int) error {
	scores := make([]float64, c.rows)
	switch n, last := c.node, len(c.args)-1; n.Op {
	case ir.Sample:
		n.Family.AddLogProb(scores, c.value, c.args, &d.scratch)
	case ir.Observe:
		n.Family.AddLogProb(scores, c.args[last], c.args[:last], &d.scratch)
	default:
		broadcast(scores, c.args[0])
	}
	if row := slices.IndexFunc(scores, func(x float64) bool { return x-x != 0 }); row >= 0 {
		return zeroWeight(c.node, from+row, !math.IsInf(scores[row], -1))
	}
	return nil
}
