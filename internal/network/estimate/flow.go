package estimate

import (
	"math/bits"
	"slices"

	"github.com/metappl/metappl/nn"
)

// flow is an invertible map of a point, given a context. It shifts and scales each coordinate, and then
// has the affine couplings of Dinh, Sohl-Dickstein and Bengio, "Density estimation using Real NVP".
// They straighten curved ridges and funnels, which would take a mixture many components.
// An untrained flow is the identity.
type flow struct {
	dim, width int
	// first gives the shifts and log scales that precede the couplings.
	first     nn.Linear
	couplings []coupling
}

// coupling shifts and scales some coordinates by a function of the others.
type coupling struct {
	context, kept nn.Linear
	rest          nn.MLP
	// moves is 1 for a coordinate that is changed, and otherwise 0.
	moves []float32
}

// The log of a scale is bounded, so that the flow stays finite. Only the first has to reach a narrow posterior.
const firstLogScale, couplingLogScale = 8, 2

func newFlow(p *nn.Params, dim, context, couplings, width int) flow {
	f := flow{dim: dim, width: width, first: nn.NewLinear(p, context, 2*dim, nn.Identity)}
	for layer := range couplings {
		c := coupling{
			context: nn.NewLinear(p, context, width, nn.Identity), kept: nn.NewLinear(p, dim, width, nn.Identity),
			rest: nn.NewMLP(p, nn.GELU, width, width, 2*dim),
		}
		// Each pair of couplings splits the coordinates by another bit of their number.
		bit := layer / 2 % max(bits.Len(uint(dim-1)), 1)
		for k := range dim {
			c.moves = append(c.moves, float32((k>>bit^layer)&1))
		}
		f.couplings = append(f.couplings, c)
	}
	return f
}

// reset makes the flow the identity.
func (f *flow) reset(p *nn.Params) {
	clear(p.Data(f.first.Weight))
	for _, c := range f.couplings {
		clear(p.Data(c.rest[len(c.rest)-1].Weight))
	}
}

// split returns the two halves of a layer's outputs.
func (f *flow) split(t *nn.Tape, out nn.Value, bound float32) (shift, logScale nn.Value) {
	unbounded := t.Affine(t.Columns(out, f.dim, 2*f.dim), 1/bound, 0)
	return t.Columns(out, 0, f.dim), t.Affine(t.Activate(unbounded, nn.Tanh), bound, 0)
}

// couple returns a coupling's shifts and log scales, which are the same before it as after.
func (f *flow) couple(t *nn.Tape, c *coupling, points, context nn.Value) (shift, logScale nn.Value) {
	moves, cells := t.Input(1, f.dim)
	copy(cells, c.moves)
	kept := t.Mul(points, t.Affine(moves, -1, 1))
	hidden := t.Activate(t.Add(c.kept.Apply(t, kept), c.context.Apply(t, context)), nn.GELU)
	shift, logScale = f.split(t, c.rest.Apply(t, hidden), couplingLogScale)
	return t.Mul(shift, moves), t.Mul(logScale, moves)
}

// forward maps each row of points toward the mixture, and returns a column with the log of the map's
// determinant. context has a row for each point, or one for all.
func (f *flow) forward(t *nn.Tape, points, context nn.Value) (mapped, logDeterminant nn.Value) {
	shift, logScale := f.split(t, f.first.Apply(t, context), firstLogScale)
	points, logScales := t.Mul(t.Sub(points, shift), t.Exp(logScale)), logScale
	for i := range f.couplings {
		shift, logScale = f.couple(t, &f.couplings[i], points, context)
		points, logScales = t.Mul(t.Sub(points, shift), t.Exp(logScale)), t.Add(logScales, logScale)
	}
	return points, t.RowSums(logScales)
}

// inverse undoes forward.
func (f *flow) inverse(t *nn.Tape, points, context nn.Value) nn.Value {
	for _, c := range slices.Backward(f.couplings) {
		shift, logScale := f.couple(t, &c, points, context)
		points = t.Add(t.Div(points, t.Exp(logScale)), shift)
	}
	shift, logScale := f.split(t, f.first.Apply(t, context), firstLogScale)
	return t.Add(t.Div(points, t.Exp(logScale)), shift)
}
