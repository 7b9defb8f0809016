package engine

import (
	"math"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/graph/strength"
	"github.com/metappl/metappl/internal/running/vec"
)

// ErrDiscrete means that a method needs gradients and a latent is discrete.
var ErrDiscrete = errors.New("a latent is discrete")

var errNoGradient = fault.Errorf(fault.ErrModel, "the density has no finite gradient at any point tried: "+
	"look for an infinite slope, as log has at 0 and acos at 1, or use sampler.MH")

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
	// The values and adjoints of the nodes that are not in a tile, the latents first.
	values, adjoints []float64
	discard          float64 // takes the adjoints of known values
	workspace        ir.Workspace
	work             int
	// drawer has the latents alone, in the order of drawing, once a recurrence
	// has been drawn from.
	drawer *Density
	// written is the graph that has the program's own observations, if graph has others. Blame compiles it.
	written *ir.Graph
	blamer  *Density
}

// Continuous returns an ErrDiscrete unless all of g's latents are continuous.
func Continuous(g *ir.Graph) error {
	if n := g.Find(func(n *ir.Node) bool { return n.Op == ir.Sample && n.Family.Discrete() }); n != nil {
		return n.Pos.Errorf(ErrDiscrete, "%s is discrete and has no gradient: "+
			"use sampler.MH, sampler.SMC or sampler.Tempered, or sum it out with logaddexp", n.Describe(0))
	}
	return nil
}

// NewDensity returns a Density for the bound program g.
func NewDensity(g *ir.Graph) (*Density, error) {
	if err := Continuous(g); err != nil {
		return nil, err
	}
	if err := g.Check("the gradient"); err != nil {
		return nil, err
	}
	cheapest := strength.Reduce(g)
	d := compile(cheapest.Transposed(), ir.Scoring)
	if cheapest != g.Reduced() {
		d.written = g.Reduced()
	}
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
		switch s := &d.steps[i]; s.kind {
		case scalarStep:
			s.code.backward(d.values, d.adjoints)
		case scanStep:
			s.scan.backward(d.values, d.adjoints)
		case kernelStep:
			s.Backward()
		case normalStep:
			gradient[s.slot] = *s.normal.dx
		case latentStep, constrainStep:
			s.pullBack(s.own(u), s.own(gradient))
		}
	}
	return logDensity
}

// forward computes every value. Scores have adjoint 1, so with differentiate set
// they pass their gradients to their arguments at once. choose, if set, writes
// each Sample's coordinates before they are read.
func (d *Density) forward(u []float64, differentiate bool, choose func(c *command, u []float64)) float64 {
	countEvaluations(1)
	d.LogPrior, d.LogLikelihood = 0, 0
	for i := range d.steps {
		switch s := &d.steps[i]; s.kind {
		case scalarStep:
			s.code.run(d.values, 1)
		case scanStep:
			s.scan.forward(d.values)
		case kernelStep:
			s.Forward()
		case normalStep:
			if choose == nil {
				*s.normal.x = u[s.slot]
				if logDensity, ok := s.normal.score(differentiate); ok {
					d.LogPrior += logDensity
					continue
				}
			}
			fallthrough
		case latentStep, constrainStep:
			own := s.own(u)
			if choose != nil {
				choose(s.command, own)
			}
			d.LogPrior += s.constrain(own)
			if s.kind != constrainStep {
				d.LogPrior += s.prior(differentiate)
			}
		case priorStep:
			d.LogPrior += s.prior(differentiate)
		case scoreStep:
			d.LogLikelihood += s.score(differentiate)
		}
	}
	for i := range d.tiles {
		d.LogLikelihood += d.tiles[i].run(differentiate)
	}
	if total := d.LogPrior + d.LogLikelihood; total < math.Inf(1) {
		return total
	}
	return math.Inf(-1)
}

// own returns a Sample's part of a vector that has an element for each slot.
func (c *command) own(bySlot []float64) []float64 { return bySlot[c.slot : c.slot+c.Rows] }

// score returns the sum of the rows of an observation or a factor.
func (c *command) score(differentiate bool) float64 {
	if c.normal != nil {
		if logDensity, ok := c.normal.score(differentiate); ok {
			return logDensity
		}
	}
	last := len(c.Args) - 1
	if c.Node.Op == ir.Observe {
		var adjoints [][]float64
		if differentiate {
			adjoints = c.Adjoints[:last]
		}
		return c.outcomes.SumLogProb(c.Args[:last], adjoints, &c.Work.Scratch)
	}
	terms, repeats := c.Args[0], 1.0
	if len(terms) == 1 {
		repeats = float64(c.Rows)
	}
	switch adjoint := c.Adjoints[0]; {
	case !differentiate || adjoint == nil:
	case len(adjoint) == 1:
		adjoint[0] += repeats
	default:
		vec.Add(adjoint, adjoint, unit)
	}
	return repeats * vec.Sum(terms)
}

// Blame returns an ErrZeroWeight that names the first command whose density was
// zero or invalid at the last point evaluated, or nil if there was none.
func (d *Density) Blame() error {
	if d.written != nil {
		if d.blamer == nil {
			d.blamer = compile(d.written.Transposed(), ir.Scoring)
		}
		d.blamer.Unconstrain(make([]float64, d.Dim()), d.Latents())
		return d.blamer.Blame()
	}
	for _, s := range d.steps {
		if s.command != nil && s.Node.Scores() && s.kind != constrainStep {
			if err := s.blame(); err != nil {
				return err
			}
		}
	}
	for _, t := range d.tiles {
		for _, c := range t.steps {
			if !c.Node.Scores() {
				c.Forward()
			} else if err := c.blame(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *command) blame() error {
	scores := make([]float64, c.Rows)
	switch n, last := c.Node, len(c.Args)-1; n.Op {
	case ir.Sample:
		n.Family.AddLogProb(scores, c.Value, c.Args, &c.Work.Scratch)
	case ir.Observe:
		n.Family.AddLogProb(scores, c.Args[last], c.Args[:last], &c.Work.Scratch)
	default:
		ir.Broadcast(scores, c.Args[0])
	}
	if row := slices.IndexFunc(scores, func(x float64) bool { return x-x != 0 }); row >= 0 {
		return zeroWeight(c.Node, c.from+row, !math.IsInf(scores[row], -1))
	}
	return nil
}
