// Package gaussian solves linear-Gaussian programs exactly, by dense linear
// algebra. It shares nothing with the samplers, so tests can check them by it.
package gaussian

import (
	"math"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/ppl"
)

// ErrNotLinear means that a program is not linear-Gaussian.
var ErrNotLinear = errors.New("the program is not linear-Gaussian")

// maxEntries caps commands times latents, and so the memory in use.
const maxEntries = 1 << 26

// Solve returns the posterior of a bound program in which every distribution is
// flat, or normal with a constant spread and a mean that is affine in the
// latents. For any other program it returns ErrNotLinear.
func Solve(p *ppl.Program) (*Posterior, error) {
	g, err := (*program.Program)(p).Graph()
	if err != nil {
		return nil, err
	}
	return SolveGraph(g)
}

// SolveGraph is Solve for a program's graph.
func SolveGraph(g *ir.Graph) (*Posterior, error) {
	g, err := g.Flat()
	if err != nil {
		return nil, err
	}
	width := g.Latents + 1
	if len(g.Nodes)*width > maxEntries {
		return nil, fault.Errorf(fault.ErrLimit, "%d commands on %d latents are too many for dense linear algebra", len(g.Nodes), g.Latents)
	}
	// Each row is the residual of one normal density, in standard deviations.
	var rows []float64
	logScale := 0.0
	forms := make([]affine, len(g.Nodes))
	for i := range g.Nodes {
		n := &g.Nodes[i]
		if n.Op == ir.Sample {
			forms[i].slope = make([]float64, g.Latents)
			forms[i].slope[n.Slot] = 1
		} else {
			forms[i] = evaluate(n, forms)
		}
		if !n.Scores() || n.Op != ir.Factor && n.Family == dist.Flat {
			continue
		}
		if n.Op == ir.Factor && forms[i].constant() {
			logScale += forms[i].offset
			continue
		}
		if n.Op == ir.Factor || n.Family != dist.Normal && n.Family != dist.NormalVar ||
			forms[n.Args[0]].curved || !forms[n.Args[1]].constant() {
			return nil, n.Pos.Errorf(ErrNotLinear, "%s is not linear-Gaussian", n.Describe(0))
		}
		sd := forms[n.Args[1]].offset
		if n.Family == dist.NormalVar {
			sd = math.Sqrt(sd)
		}
		residual := combine(1/sd, forms[i], -1/sd, forms[n.Args[0]])
		if residual.slope == nil {
			residual.slope = make([]float64, g.Latents)
		}
		rows = append(append(rows, residual.slope...), -residual.offset)
		logScale -= math.Log(sd) + logSqrt2Pi
	}
	return leastSquares(g.LatentNames(), rows, logScale)
}

// affine is offset + slope·latents, unless it is curved. A constant has no slope.
type affine struct {
	offset float64
	slope  []float64
	curved bool
}

func (a affine) constant() bool { return a.slope == nil && !a.curved }

// combine returns s*a + t*b.
func combine(s float64, a affine, t float64, b affine) affine {
	sum := affine{offset: s*a.offset + t*b.offset, curved: a.curved || b.curved}
	if n := max(len(a.slope), len(b.slope)); n > 0 {
		sum.slope = make([]float64, n)
		floats.AddScaled(sum.slope[:len(a.slope)], s, a.slope)
		floats.AddScaled(sum.slope[:len(b.slope)], t, b.slope)
	}
	return sum
}

func evaluate(n *ir.Node, forms []affine) affine {
	switch n.Op {
	case ir.Const:
		return affine{offset: n.Value}
	case ir.Copy, ir.Observe, ir.Factor:
		return forms[n.Last()]
	case ir.Call:
		switch a, b := forms[n.Args[0]], forms[n.Last()]; {
		case a.constant() && b.constant():
			return affine{offset: n.Proc.Eval(a.offset, b.offset)}
		case n.Proc == proc.Add:
			return combine(1, a, 1, b)
		case n.Proc == proc.Sub:
			return combine(1, a, -1, b)
		case n.Proc == proc.Neg:
			return combine(-1, a, 0, affine{})
		case n.Proc == proc.Mul && a.constant():
			return combine(a.offset, b, 0, affine{})
		case n.Proc == proc.Mul && b.constant():
			return combine(b.offset, a, 0, affine{})
		case n.Proc == proc.Div && b.constant():
			return combine(1/b.offset, a, 0, affine{})
		}
	}
	return affine{curved: true}
}
