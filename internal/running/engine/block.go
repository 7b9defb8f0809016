package engine

import (
	"context"
	"math"
	"math/rand/v2"
	"sync"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/graph/strength"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/internal/running/vec"
)

// Points holds a column for each quantity of some points of unconstrained space.
type Points struct {
	// Coordinates and Latents have a column per slot.
	Coordinates, Latents [][]float64
	// LogPrior includes the Jacobian. Either term may be NaN.
	LogPrior, LogLikelihood []float64
}

// NewPoints returns room for n points, which is not cleared.
func NewPoints(dim, n int) Points {
	c := UnclearedColumns(2*dim+2, n)
	return Points{Coordinates: c[:dim:dim], Latents: c[dim : 2*dim : 2*dim], LogPrior: c[2*dim], LogLikelihood: c[2*dim+1]}
}

// Len returns the number of points.
func (p *Points) Len() int { return len(p.LogPrior) }

// Block names the rows [From, To) of some Points, and says what is known of them.
type Block struct {
	From, To int
	// The rows before Placed have their coordinates. The others have their
	// latents if Given is set, and are otherwise drawn from the prior with Seed.
	Placed int
	Given  bool
	Seed   uint64
}

// BlockRows is the most rows in a Block.
const BlockRows = 256

// Scorer evaluates a program's density at blocks of points. It is safe to share.
//
// Its columns run over the points where the plates are short, and otherwise over
// the rows of the plates, a point at a time.
type Scorer struct {
	graph     *ir.Graph
	plan      *Plan // nil if the points go one at a time
	densities sync.Pool
	work      int
}

// longPlate is the number of rows from which a plate fills the kernels by itself,
// and its fused sums repay the cost of taking each point alone.
const longPlate = 160

// longRecurrence is the work from which a recurrence takes too much memory to unroll.
const longRecurrence = 200_000

// ScorerOf returns the Scorer of the bound program g, whose latents must be
// continuous. It is made once.
func ScorerOf(ctx context.Context, g *ir.Graph) (*Scorer, error) {
	return ir.MemoWithin(ctx, g, newScorer)
}

func newScorer(g *ir.Graph, ctx context.Context) (*Scorer, error) {
	density, err := NewDensity(g)
	if err != nil {
		return nil, err
	}
	s, reduced := &Scorer{graph: g, work: density.Work()}, g.Reduced()
	s.densities.Put(density)
	// A recurrence is scalar along its rows, however long.
	long := reduced.Find(func(n *ir.Node) bool { return reduced.Plates[n.Plate].Rows >= longPlate }) != nil
	factorises := reduced.Find(func(n *ir.Node) bool { return n.Op == ir.Cholesky }) != nil
	if long && (!reduced.HasRecurrence() || s.work > longRecurrence || factorises) {
		return s, nil
	}
	reduced = strength.Reduce(g)
	if _, err := reduced.FlatWithin(ctx); err != nil {
		return nil, err
	}
	if s.plan, err = Sequential(reduced); err == nil && s.plan.Width() < BlockRows {
		s.plan = nil
	}
	return s, err
}

// Work estimates the cost of one point, in vector elements.
func (s *Scorer) Work() int { return s.work }

// OverPoints reports whether the columns run over the points, which makes a block of them far cheaper than each alone.
func (s *Scorer) OverPoints() bool { return s.plan != nil }

// Score fills in all that is not known of a block. After an error its rows mean nothing.
func (s *Scorer) Score(ctx context.Context, p *Points, b Block) error {
	if s.plan == nil {
		return s.scoreEach(ctx, p, b)
	}
	m := s.plan.machine(&Job{Runs: BlockRows, Seed: b.Seed, Densities: true}, 0, b.To-b.From)
	defer m.release()
	m.at, m.latents = b.From, p.Latents
	for k, id := range s.plan.steps {
		if k%cancelStride == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		if n := &s.plan.graph.Nodes[id]; n.Op == ir.Sample {
			m.place(n, p, b)
		} else {
			m.execute(id)
		}
	}
	copy(p.LogPrior[b.From:], m.LogPrior)
	copy(p.LogLikelihood[b.From:], m.LogLikelihood)
	return nil
}

// place gives a Sample both its latents and its coordinates, and scores them. LogQ has no other
// use here, and serves as working memory.
func (m *Machine) place(n *ir.Node, p *Points, b Block) {
	x, u := p.Latents[n.Slot][b.From:b.To], p.Coordinates[n.Slot][b.From:b.To]
	params, placed := m.columns(n.Args), b.Placed-b.From
	var buffer [4][]float64
	if placed < len(x) {
		rest := buffer[:0]
		for _, column := range params {
			rest = append(rest, column[min(placed, len(column)-1):])
		}
		if !b.Given {
			n.Family.SampleColumn(x[placed:], rest, &m.Rand, &m.Scratch)
		}
		unconstrainColumn(n.Family, u[placed:], x[placed:], rest, m.LogQ[placed:])
	}
	constrainColumn(n.Family, x, u, params, m.LogPrior, m.LogQ)
	n.Family.AddLogProb(m.LogPrior, x, params, &m.Scratch)
}

// interval returns the columns of the ends of a family's support.
func interval(family dist.Family, params [][]float64) (lo, hi []float64) {
	end := func(b ir.Bound) []float64 {
		if b.Param >= 0 {
			return params[b.Param]
		}
		return []float64{b.Value}
	}
	c := ir.ConstraintOf(family)
	return end(c.Lower), end(c.Upper)
}

// unconstrainColumn is Bijection.Unconstrain on columns.
func unconstrainColumn(family dist.Family, u, x []float64, params [][]float64, work []float64) {
	lo, hi := interval(family, params)
	switch transformOf(family) {
	case identity:
		copy(u, x)
	case exponential:
		vec.Sub(u, x, lo)
		vec.Log(u, u)
	case reflected:
		vec.Sub(u, hi, x)
		vec.Log(u, u)
		vec.Neg(u, u)
	case logistic:
		vec.Sub(u, x, lo)
		vec.Sub(work, hi, x)
		vec.Div(u, u, work)
		vec.Log(u, u)
	}
}

// constrainColumn sets x from u, and adds the log of the derivative to logJacobian.
func constrainColumn(family dist.Family, x, u []float64, params [][]float64, logJacobian, work []float64) {
	lo, hi := interval(family, params)
	switch transformOf(family) {
	case identity:
		copy(x, u)
	case exponential:
		vec.Exp(x, u)
		vec.Add(x, x, lo)
		vec.Add(logJacobian, logJacobian, u)
	case reflected:
		vec.Neg(x, u)
		vec.Exp(x, x)
		vec.Sub(x, hi, x)
		vec.Sub(logJacobian, logJacobian, u)
	case logistic:
		// The derivative of the sigmoid is exp(u - 2 softplus(u)).
		vec.Softplus(work, u)
		vec.MulAdd(work, work, []float64{-2}, u)
		vec.Add(logJacobian, logJacobian, work)
		vec.Sub(work, hi, lo)
		vec.Abs(x, u)
		vec.Neg(x, x)
		vec.Sigmoid(x, x)
		// Measuring from the nearer end keeps x precise there.
		for i, share := range x {
			x[i] = proc.At(lo, i) + work[i]*share
			if u[i] > 0 {
				x[i] = proc.At(hi, i) - work[i]*share
			}
		}
		vec.Log(work, work)
		vec.Add(logJacobian, logJacobian, work)
	}
}

func (s *Scorer) scoreEach(ctx context.Context, p *Points, b Block) (err error) {
	d, _ := s.densities.Get().(*Density)
	if d == nil {
		if d, err = NewDensity(s.graph); err != nil {
			return err
		}
	}
	defer s.densities.Put(d)
	u, x := make([]float64, d.Dim()), make([]float64, len(p.Latents))
	r := rand.New(rand.NewPCG(b.Seed, 0))
	for i := b.From; i < b.To; i++ {
		if err := ctx.Err(); err != nil {
			return err
		}
		switch {
		case i < b.Placed:
			d.At(Row(u, p.Coordinates, i))
		case b.Given:
			d.Unconstrain(u, Row(x, p.Latents, i))
		default:
			d.FromPrior(u, r, func(dist.Family) float64 { return math.NaN() })
		}
		SetRow(p.Coordinates, i, u)
		SetRow(p.Latents, i, d.Latents())
		p.LogPrior[i], p.LogLikelihood[i] = d.LogPrior, d.LogLikelihood
	}
	return nil
}

// Row stores one element of each column in dst, and returns it.
func Row(dst []float64, columns [][]float64, i int) []float64 {
	for k, column := range columns {
		dst[k] = column[i]
	}
	return dst
}

// SetRow is the inverse of Row.
func SetRow(columns [][]float64, i int, row []float64) {
	for k, column := range columns {
		column[i] = row[k]
	}
}
