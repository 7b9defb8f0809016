package nested

import (
	"context"
	"slices"
	"sync"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/algebra"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// Model is a program that has been split into shared and inner latents. It is immutable and safe to share.
type Model struct {
	// Shared has the shared latents with their priors, and nothing else.
	Shared *ir.Graph
	// Modulated says that the shared latents change the inner ones' precision, beyond scaling all of it alike.
	Modulated bool

	graph   *ir.Graph
	layout  layout
	code    code
	solvers sync.Pool
}

// span is the cells [from, from + n).
type span struct{ from, n int32 }

func (s span) at(i int) int32 { return s.from + int32(i) }

func (s span) part(of span) span { return span{s.from + of.from, of.n} }

// layout says what a solver's cells hold.
type layout struct {
	cells     int32
	rows      int
	constants []literal
	shared    span
	// outputs holds the cell of each of the program's latents, and walls those of a coordinate and its two bounds.
	outputs []int32
	walls   [][3]int32

	// These have a cell for each inner coordinate. A move goes from mean to x. unit is a draw in units of sd, the
	// scale of a coordinate given the later ones.
	x, mean, step, gradient, unit, sd, skew span
	// width stretches a coordinate to suit its skew. normals are those of a draw, and kept is the best x of several.
	width, normals, kept span
	// These have a cell for each entry of the sparse matrix.
	matrix, factor span

	// The curved rows are the logistic ones, the Poisson ones, and then for each k the curves' inputs numbered k. These
	// say where in a list of all curved rows.
	logistic, poisson span
	inputs            []span
	// These have a cell for each curved row. A row is probed at its input, and spread either side of that. bend is
	// what averaging over the three points adds to the slope, and third is the third derivative.
	input, probe, spread, slope, bend, third, up, down span
	// curvature has the second derivatives: first in each curved row, and then in each pair of a curve's inputs.
	curvature span
	// pairs[k][l] says where in that list, for l below k.
	pairs [][]span
	// These have a cell for each logistic and Poisson row, and roots has the cell of each curve's value. See soften for the last two.
	values, capped, softness span
	roots                    []int32
	// signs holds the curves' weights, by whose signs a concave term curves up or down.
	signs []float64
	// taped is the cells from the curves' probes to the last of their commands.
	taped span

	// stride is the share of the step that a move takes.
	stride, total int32
}

type literal struct {
	cell  int32
	value float64
}

// one is a cell that holds 1.
const one = 0

// code is a solver's programs. Those that give one number put it in the cell total.
type code struct {
	// shared computes what depends on the shared latents alone, curves the curves' values from their probes, and
	// constrain the latents from their coordinates.
	shared, curves, constrain tape
	// inputs computes the rows from x, and extrapolate the curved rows' slopes from bend and curvature.
	inputs, extrapolate vec.Sums
	// gradient and matrix sum the rows' slopes and curvatures. matrix factorises the result too, and newton solves
	// for the step and gives its product with the gradient.
	gradient, matrix, newton vec.Sums
	// variances puts each curved row's in up, and skew each coordinate's third derivative in its span.
	variances, skew vec.Sums
	// move sets x to mean + stride * step, colour sets step from unit, and whiten is the transpose of colour.
	move, colour, whiten vec.Sums
	// value gives the log density, tilt what the bends add to that, and spreadGain what the spreads take from it.
	value, tilt, spreadGain vec.Sums
	// sumUnits gives the sum of unit, and coordinates undoes the centring.
	sumUnits, coordinates vec.Sums
	// couplings, if set, holds the entries below the diagonal, and the programs see only the diagonal.
	couplings []coupling
	// leastPivot is the share of a diagonal entry below which what elimination leaves of it may be rounding.
	leastPivot float64
	// These count the tapes' commands.
	sharedCommands, curveCommands int
}

// Inner returns the number of inner latents.
func (m *Model) Inner() int { return int(m.layout.x.n) }

// Rows returns the number of affine terms that the density is made of.
func (m *Model) Rows() int { return m.layout.rows }

// Gaussian reports whether the inner latents are exactly normal given the shared ones, apart from their bounds.
func (m *Model) Gaussian() bool { return m.layout.input.n == 0 }

// tangled reports whether some term of the density is a function of several affine terms.
func (m *Model) tangled() bool { return len(m.layout.inputs) > 1 }

// Work estimates the cost of one Newton step for one value of the shared latents, in vector elements.
func (m *Model) Work() int {
	c := &m.code
	products := c.inputs.Len() + c.gradient.Len() + c.matrix.Len() + c.newton.Len() + c.variances.Len()
	if c.couplings != nil {
		products += m.Inner() * m.Inner()
	}
	return products/4 + c.sharedCommands + 3*(1+2*len(m.layout.inputs))*c.curveCommands + 8*int(m.layout.input.n)
}

// Slots returns the slot in the whole program of each of Shared's.
func (m *Model) Slots() []int {
	slots := make([]int, m.layout.shared.n)
	for slot, cell := range m.layout.outputs {
		if k := cell - m.layout.shared.from; k >= 0 && k < m.layout.shared.n {
			slots[k] = slot
		}
	}
	return slots
}

// mostWork caps the products of a Newton step, and mostSetup the algebra that writes them out. Beyond these, chains
// on the plain density are quicker.
const mostWork, mostSetup = 4_000_000, 400_000_000

// Of returns the split of a bound program, which is made once, or nil if it has none. The only errors are the
// context's, and a panic in a user's procedure.
func Of(ctx context.Context, g *ir.Graph) (*Model, error) {
	return ir.MemoWithin(ctx, g, func(g *ir.Graph, ctx context.Context) (m *Model, err error) {
		if g.Latents < leastInner || engine.Continuous(g) != nil {
			return nil, nil
		}
		a, factors, err := algebra.Expand(ctx, g.Reduced())
		if err == nil {
			err = a.Within(mostSetup, func() { m = split(g, a, factors) })
		}
		if errors.Is(err, algebra.ErrBudget) || errors.Is(err, fault.ErrLimit) || errors.Is(err, fault.ErrUnsupported) {
			return nil, nil
		}
		return m, err
	})
}

func split(g *ir.Graph, a *algebra.Algebra, factors []factor) *Model {
	for k, f := range factors {
		factors[k].Term = canonical(a, f.Term)
	}
	s := newSplitter(a, factors)
	impossible := func(f factor) bool { return f.Term.Known() && !isNumber(f.Term.Value()) }
	if len(s.arrays) > mostArrays || slices.ContainsFunc(factors, impossible) {
		return nil
	}
	for _, entangle := range []bool{true, false} {
		entangled := s.choose(entangle)
		if shared, inner := s.counts(); shared <= mostShared && inner >= leastInner {
			if t := sortTerms(s.density()); t != nil {
				return compile(g, t)
			}
		}
		if !entangled {
			break
		}
	}
	return nil
}

func isNumber(x float64) bool { return x-x == 0 }
