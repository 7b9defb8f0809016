package engine

import (
	"math"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/dist"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/ir"
	"github.com/metappl/metappl/internal/proc"
	"github.com/metappl/metappl/internal/vec"
)

// ErrDiscrete means that a method needs gradients and a latent is discrete.
var ErrDiscrete = errors.New("a latent is discrete")

var errNoGradient = fault.Errorf(fault.ErrModel, "the density has no finite gradient at any point tried: look for sqrt, log or ^ at 0, or use sampler.MH")

// Density evaluates a program's log density and its gradient at one point of
// unconstrained space, which has a coordinate per slot. It allocates nothing once
// warm, and belongs to one goroutine.
type Density struct {
	// The two parts of the last log density: the latents' priors with their
	// Jacobians, and the observations and factors. Either may be NaN.
	LogPrior, LogLikelihood float64

	graph *ir.Graph
	steps []step
	// The values and adjoints of the nodes that depend on a draw, the latents
	// first.
	values, adjoints []float64
	buffer           []float64
	scratch          dist.Scratch
	work             int
}

type stepKind uint8

// Chains of scalar arithmetic are long in time series, so those steps skip the
// kernels.
const (
	columnStep stepKind = iota
	addStep
	subStep
	mulStep
	callStep
)

type step struct {
	kind stepKind
	// For a scalar step: the result, the operands, and their adjoints.
	y, a, b, dy, da, db *float64
	*columns
}

type columns struct {
	node           *ir.Node
	value, adjoint []float64
	// adjoints is nil at a known argument.
	args, adjoints [][]float64
	transform      transform
	linear         *linear
	// parentRow is set for a Sum over a nested plate.
	parentRow []int32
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
	g = g.Reduced()
	size, widest := g.Latents, 1
	for i := range g.Nodes {
		n, rows := &g.Nodes[i], g.Rows(ir.ID(i))
		if !n.Known() && !n.Scores() {
			size += rows + padding(size, rows)
		}
		if n.Op == ir.Gather {
			rows = 0
			for _, arg := range n.Args {
				rows += g.Rows(arg)
			}
		}
		widest = max(widest, rows)
	}
	memory := Columns(2, size)
	d := &Density{graph: g, values: memory[0], adjoints: memory[1], buffer: make([]float64, widest), steps: make([]step, 0, len(g.Nodes))}
	d.compile()
	return d, nil
}

// padding aligns a long column with the cache lines.
func padding(at, rows int) int {
	if rows < 8 {
		return 0
	}
	return -at & 7
}

func (d *Density) compile() {
	g := d.graph
	values, adjoints := make([][]float64, len(g.Nodes)), make([][]float64, len(g.Nodes))
	next, discard := g.Latents, new(float64)
	for i := range g.Nodes {
		n, rows := &g.Nodes[i], g.Rows(ir.ID(i))
		switch {
		case n.Known():
			values[i] = g.Values(ir.ID(i))
			continue
		case n.Op == ir.Sample:
			values[i], adjoints[i] = d.values[n.Slot:][:rows], d.adjoints[n.Slot:][:rows]
		case (n.Op == ir.Copy || n.Op == ir.Gather) && len(n.Args) == 1 && adjoints[n.Args[0]] != nil:
			if from, ok := window(n, rows, g.Rows(n.Args[0])); ok {
				values[i], adjoints[i] = values[n.Args[0]][from:][:rows], adjoints[n.Args[0]][from:][:rows]
				continue
			}
			fallthrough
		case !n.Scores():
			next += padding(next, rows)
			values[i], adjoints[i] = d.values[next:][:rows], d.adjoints[next:][:rows]
			next += rows
		}
		s := step{columns: &columns{node: n, value: values[i], adjoint: adjoints[i]}}
		lists := make([][]float64, 2*len(n.Args))
		s.args, s.adjoints = lists[:len(n.Args)], lists[len(n.Args):]
		for k, arg := range n.Args {
			s.args[k], s.adjoints[k] = values[arg], adjoints[arg]
		}
		switch {
		case n.Op == ir.Call && rows == 1:
			s.makeScalar(discard)
		case n.Op == ir.Sample:
			s.transform = transformOf(n.Family)
		case n.Op == ir.Linear:
			s.linear = newLinear(n.Table.Columns)
		case n.Op == ir.Sum:
			s.parentRow = g.Plates[g.Nodes[n.Args[0]].Plate].ParentRow
		}
		d.steps, d.work = append(d.steps, s), d.work+8+rows*max(len(n.Args), 1)
	}
}

// window reports whether a Copy or Gather takes consecutive rows of its source,
// and so can share its memory, and returns the first.
func window(n *ir.Node, rows, sourceRows int) (from int, ok bool) {
	if n.Op == ir.Copy {
		return 0, rows == sourceRows
	}
	for row, i := range n.Table.Index {
		if i != n.Table.Index[0]+int32(row) {
			return 0, false
		}
	}
	return int(n.Table.Index[0]), true
}

func (s *step) makeScalar(discard *float64) {
	adjoint := func(k int) *float64 {
		if k >= len(s.adjoints) || s.adjoints[k] == nil {
			return discard
		}
		return &s.adjoints[k][0]
	}
	s.y, s.a, s.b = &s.value[0], &s.args[0][0], &s.args[len(s.args)-1][0]
	s.dy, s.da, s.db = &s.adjoint[0], adjoint(0), adjoint(1)
	switch s.node.Proc {
	case proc.Add:
		s.kind = addStep
	case proc.Sub:
		s.kind = subStep
	case proc.Mul:
		s.kind = mulStep
	case proc.Square:
		s.kind, s.db = mulStep, s.da
	default:
		s.kind = callStep
	}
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
		default:
			da, db := s.node.Proc.Partials(*s.a, *s.b, *s.y)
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
		case callStep:
			*s.y = s.node.Proc.Eval(*s.a, *s.b)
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
	if total := d.LogPrior + d.LogLikelihood; total < math.Inf(1) {
		return total
	}
	return math.Inf(-1)
}

func (d *Density) score(c *columns, differentiate bool) float64 {
	rows, last := d.graph.Plates[c.node.Plate].Rows, len(c.args)-1
	if c.node.Op == ir.Observe {
		var adjoints [][]float64
		if differentiate {
			adjoints = c.adjoints[:last]
		}
		return c.node.Family.SumLogProb(rows, c.args[last], c.args[:last], nil, adjoints, &d.scratch)
	}
	terms, repeats := c.args[0], float64(rows/len(c.args[0]))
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
		n := s.node
		if !n.Scores() {
			continue
		}
		scores := make([]float64, d.graph.Plates[n.Plate].Rows)
		switch n.Op {
		case ir.Sample:
			n.Family.AddLogProb(scores, s.value, s.args, &d.scratch)
		case ir.Observe:
			n.Family.AddLogProb(scores, s.args[len(s.args)-1], s.args[:len(s.args)-1], &d.scratch)
		default:
			broadcast(scores, s.args[0])
		}
		if row := slices.IndexFunc(scores, func(x float64) bool { return x-x != 0 }); row >= 0 {
			return zeroWeight(n, row, !math.IsInf(scores[row], -1))
		}
	}
	return nil
}
