package nuts

import (
	"context"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/algebra"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/method/sparse"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// Sparsity says where a program's Hessian has entries, and how to measure them all by a few gradients: latents that have
// no neighbour in common are moved at once (Curtis, Powell and Reid, "On the Estimation of Sparse Jacobian Matrices").
// It is immutable.
type Sparsity struct {
	pattern *sparse.Pattern
	// neighbours lists those that share a term with each latent, itself among them.
	neighbours [][]int32
	// colours lists the latents that move together. A hub has so many neighbours that it moves alone.
	colours [][]int32
	hub     []bool
}

const (
	// Beyond mostColours gradients for a Hessian, or mostProducts for its factor, a low-rank metric is the better buy.
	mostColours, mostProducts = 200, 4_000_000
	hubNeighbours             = 60
	// mostHessians is the number of a window's points whose Hessians are averaged. Under a funnel, one alone is far from definite.
	mostHessians = 16
)

// SparsityOf returns that of a bound program, or an ErrUnsupported if its Hessian is too dense.
func SparsityOf(ctx context.Context, g *ir.Graph) (*Sparsity, error) {
	dense := fault.Errorf(fault.ErrUnsupported, "the latents are tied together too densely for a sparse metric")
	var scopes [][]sparse.Var
	a, factors, err := algebra.Expand(ctx, g.Reduced())
	if err == nil {
		err = a.Within(10*mostProducts, func() {
			for _, f := range factors {
				var scope []sparse.Var
				for _, v := range a.VarsOf(f.Term) {
					scope = append(scope, sparse.Var(v))
				}
				a.Spend(len(scope) * len(scope))
				if len(scope) > 1 {
					scopes = append(scopes, scope)
				}
			}
		})
	}
	if errors.Is(err, algebra.ErrBudget) {
		return nil, dense
	} else if err != nil {
		return nil, err
	}
	s := &Sparsity{pattern: sparse.Analyse(g.Latents, scopes, mostProducts)}
	if s.pattern == nil {
		return nil, dense
	}
	s.link(g.Latents, scopes)
	s.colour()
	if len(s.colours) > mostColours {
		return nil, dense
	}
	return s, nil
}

func (s *Sparsity) link(latents int, scopes [][]sparse.Var) {
	s.neighbours, s.hub = make([][]int32, latents), make([]bool, latents)
	for _, scope := range scopes {
		for _, v := range scope {
			for _, w := range scope {
				s.neighbours[v] = append(s.neighbours[v], int32(w))
			}
		}
	}
	for v, list := range s.neighbours {
		list = append(list, int32(v))
		slices.Sort(list)
		s.neighbours[v] = slices.Compact(list)
		s.hub[v] = len(s.neighbours[v]) > hubNeighbours
	}
}

func (s *Sparsity) colour() {
	colourOf := slices.Repeat([]int{-1}, len(s.hub))
	// barred holds, for each colour, one more than the last latent that may not have it.
	var barred []int
	for v, isHub := range s.hub {
		if isHub {
			continue
		}
		for _, w := range s.neighbours[v] {
			for k := 0; !s.hub[w] && k < len(s.neighbours[w]); k++ {
				if c := colourOf[s.neighbours[w][k]]; c >= 0 {
					barred[c] = v + 1
				}
			}
		}
		c := slices.IndexFunc(barred, func(last int) bool { return last != v+1 })
		if c < 0 {
			c, barred, s.colours = len(barred), append(barred, 0), append(s.colours, nil)
		}
		colourOf[v], s.colours[c] = c, append(s.colours[c], int32(v))
	}
	for v, isHub := range s.hub {
		if isHub {
			s.colours = append(s.colours, []int32{int32(v)})
		}
	}
}

// metric returns the one whose mass matrix is the mean of the negative Hessians at some of a window's points, and how many
// gradients that took. It falls back on the diagonal one, whose scales also size the differences.
func (s *Sparsity) metric(ctx context.Context, density Target, w *window, diagonal Metric) (_ Metric, gradients int) {
	const step = 1e-5
	dim, place := len(diagonal.scales), s.pattern.Place
	v, matrix := engine.Columns(2, dim), make([]float64, s.pattern.Slots())
	moved, gradient, rows := v[0], v[1], len(w.rows[0])/dim
	count := min(rows, mostHessians)
	for k := range count {
		row := (2*k + 1) * rows / (2 * count)
		u, before := w.rows[0][row*dim:][:dim], w.rows[1][row*dim:][:dim]
		for _, colour := range s.colours {
			if ctx.Err() != nil {
				return diagonal, gradients
			}
			copy(moved, u)
			for _, j := range colour {
				moved[j] += step * diagonal.scales[j]
			}
			density.Gradient(moved, gradient)
			gradients++
			for _, j := range colour {
				for _, i := range s.neighbours[j] {
					// Each entry is read once: from a hub's move if it has a hub, and otherwise below the diagonal.
					if s.hub[i] == s.hub[j] && i >= j || s.hub[j] && !s.hub[i] {
						matrix[s.pattern.Slot(place[i], place[j])] += (before[i] - gradient[i]) / (moved[j] - u[j])
					}
				}
			}
		}
	}
	vec.Div(matrix, matrix, []float64{float64(count)})
	if root := s.pattern.Root(matrix); root != nil {
		return Metric{root: root, work: moved}, gradients
	}
	return diagonal, gradients
}
