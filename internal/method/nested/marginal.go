package nested

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// point is a value of the shared latents' coordinates, with the approximate log of their marginal density.
type point struct {
	u      []float64
	height float64
	// sound means that the height can be trusted, or is certainly too low to matter.
	sound bool
	// If the point was weighed, the greatest of some log weights there is above the height by excess, and above their median by scatter.
	excess, scatter float64
	// decrement is what one step from the anchor left of the fit.
	decrement float64
}

// marginal evaluates the shared latents' approximate density. It belongs to one goroutine.
type marginal struct {
	*Model
	ctx    context.Context
	solver *solver
	prior  *engine.Density
	// anchor is the fit at the highest point so far, whose height is top.
	anchor *anchor
	top    float64
	random vec.Rand
}

// The tolerances of a fit. Heights are differenced, and need more than draws do.
const heightTolerance, drawTolerance = 0.01, 1

// evaluate fills in some points. A fit is given up once it shows that its height is below floor.
func (m *marginal) evaluate(points []point, floor float64) {
	m.evaluateWithin(points, floor, fewSteps, false)
}

// evaluateWithin is evaluate with a limit on each fit's steps. If weighed is set, it also tries each approximation.
func (m *marginal) evaluateWithin(points []point, floor float64, steps int, weighed bool) {
	shared := engine.Columns(m.prior.Dim(), vec.Width)
	for ; len(points) > 0; points = points[min(vec.Width, len(points)):] {
		var logPriors vec.Lanes
		g, block := goal{tolerance: heightTolerance, steps: steps}, points[:min(vec.Width, len(points))]
		for lane := range vec.Width {
			logPriors[lane] = m.prior.At(block[min(lane, len(block)-1)].u)
			engine.SetRow(shared, lane, m.prior.Latents())
			g.floor[lane] = floor - logPriors[lane]
		}
		m.solver.load(shared, 0)
		if m.anchor == nil {
			clear(m.solver.lanes(m.solver.x))
		}
		heights, best := m.solver.height(m.solver.fit(m.ctx, m.anchor, g)), -1
		for lane := range block {
			p, state := &block[lane], m.solver.outcomes[lane]
			p.height, p.decrement = heights[lane]+logPriors[lane], m.solver.firstDecrement[lane]
			p.sound = state == converged || state == hopeless || logPriors[lane] == math.Inf(-1)
			if state == hopeless {
				p.height = min(p.height, floor)
			} else if state == stalled {
				// It is a rough lower bound, which may not mislead the search into a climb.
				p.height = min(p.height, m.top-1)
			}
			if p.height > m.top && state == converged {
				m.top, best = p.height, lane
			}
		}
		if best >= 0 {
			m.anchor = m.solver.anchor(best)
		}
		if weighed && !m.Gaussian() {
			m.weigh(block, heights)
		}
	}
}

// weigh draws at the points that were just fitted. A normal that misses the shape of the inner latents also
// misses their integral, and could hide the posterior's bulk behind a false slope.
func (m *marginal) weigh(block []point, heights vec.Lanes) {
	const tries = 12
	var logWeights [vec.Width][]float64
	m.solver.drawBest(tries, &m.random, func(drawn vec.Lanes) {
		for lane, w := range drawn {
			logWeights[lane] = append(logWeights[lane], w)
		}
	})
	for lane := range block {
		slices.Sort(logWeights[lane])
		if best := logWeights[lane][tries-1]; isNumber(best) && m.solver.outcomes[lane] != hopeless {
			block[lane].scatter = best - logWeights[lane][tries/2]
			block[lane].excess = best - heights[lane] - m.solver.correlations.logVolume()
		}
	}
}

// along returns the point u + step * direction.
func along(u, direction []float64, step float64) point {
	p := point{u: make([]float64, len(u))}
	vec.MulAdd(p.u, direction, []float64{step}, u)
	return p
}

// highest returns the highest sound point, or one of no height.
func highest(points []point) (best point) {
	best.height = math.Inf(-1)
	for _, p := range points {
		if p.sound && p.height > best.height {
			best = p
		}
	}
	return best
}

// LogLikelihoods returns the approximate log likelihood, with the inner latents integrated out, of some values of the shared
// ones, which have a column per slot. It is rough where a few steps of Newton's method do not settle, and -Inf where they fail.
func (m *Model) LogLikelihoods(ctx context.Context, shared [][]float64) []float64 {
	solver, values := m.borrow(), make([]float64, len(shared[0]))
	defer m.solvers.Put(solver)
	g := goal{tolerance: drawTolerance, steps: fewSteps}
	vec.Fill(g.floor[:], math.Inf(-1))
	var start *anchor
	for from := 0; from < len(values); from += vec.Width {
		solver.load(shared, from)
		clear(solver.lanes(solver.x))
		heights := solver.height(solver.fit(ctx, start, g))
		copy(values[from:], heights[:])
		if best := floats.MaxIdx(heights[:]); start == nil && solver.outcomes[best] == converged {
			start = solver.anchor(best)
		}
	}
	return values
}

// Marginal returns draws of the shared latents from a mixture, weighted by their approximate marginal. Their number is a
// multiple of vec.Width.
func (v *Survey) Marginal(ctx context.Context, mixture *adapt.Mixture, draws int, seed uint64) (*adapt.Sample, error) {
	shared, err := propose(ctx, mixture, draws, seed)
	solver := v.model.borrow()
	defer v.model.solvers.Put(solver)
	for from := 0; from < draws && err == nil; from += vec.Width {
		addHeights(shared, from, solver.height(v.fitAt(ctx, solver, shared, from, false)))
		err = ctx.Err()
	}
	return shared, err
}

func addHeights(shared *adapt.Sample, from int, heights vec.Lanes) {
	copy(shared.LogLikelihood[from:], heights[:])
	vec.Add(shared.LogWeights[from:][:vec.Width], shared.LogWeights[from:][:vec.Width], heights[:])
}
