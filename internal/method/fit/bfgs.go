package fit

import (
	"context"
	"math"

	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// quasiNewton maximises a log density by the BFGS method (Nocedal and Wright, "Numerical
// Optimization", chapter 6). climber says why gonum's is not used.
type quasiNewton struct {
	density                                   objective
	gradient, next, step, trial, change, bent []float64
	// inverse approximates minus the inverse of the Hessian, by rows.
	inverse []float64
}

func newQuasiNewton(density objective, dim int) *quasiNewton {
	v := engine.Columns(6, dim)
	return &quasiNewton{density, v[0], v[1], v[2], v[3], v[4], v[5], make([]float64, dim*dim)}
}

const (
	// longestStep is in units of the scales. A longer one would jump from hill to hill.
	longestStep = 0.7
	// flatSlope is the promised gain, in nats, at which a climb is as good as over.
	flatSlope = 0.01
)

// climb moves u uphill until it is near a maximum or stuck, or until known accepts it, and
// reports whether that happened. scales has the size of a long step in each coordinate.
func (q *quasiNewton) climb(ctx context.Context, u, scales []float64, known func(u []float64, height float64) bool) bool {
	dim := len(u)
	clear(q.inverse)
	for i, scale := range scales {
		q.inverse[i*dim+i] = scale * scale
	}
	height := q.density.Gradient(u, q.gradient)
	for steps := 0; steps < 40+10*dim && ctx.Err() == nil; steps++ {
		vec.MatVec(q.step, q.inverse, q.gradient)
		slope := vec.Dot(q.step, q.gradient)
		if !(slope > flatSlope) {
			return false
		}
		reached, ok := q.lineSearch(u, scales, height, slope)
		if !ok {
			return false
		}
		for i := range u {
			q.step[i], q.change[i] = q.trial[i]-u[i], q.gradient[i]-q.next[i]
			u[i], q.gradient[i] = q.trial[i], q.next[i]
		}
		if known(u, reached) {
			return true
		}
		height = reached
		q.update(steps == 0)
	}
	return false
}

// lineSearch leaves a higher point along the step in trial, and its gradient in next.
func (q *quasiNewton) lineSearch(u, scales []float64, height, slope float64) (reached float64, ok bool) {
	length := 1.0
	for i, x := range q.step {
		length = min(length, longestStep*scales[i]/math.Abs(x))
	}
	for range 20 {
		for i, x := range u {
			q.trial[i] = x + length*q.step[i]
		}
		reached = q.density.Gradient(q.trial, q.next)
		if reached-height > 1e-4*length*slope && vec.AllFinite(q.next) {
			return reached, true
		}
		// The top of the parabola through what is known, unless that is very near either end.
		top := length * slope / (2 * (height + length*slope - reached))
		if !(top > 0.1) {
			top = 0.1
		}
		length *= min(top, 0.5)
	}
	return 0, false
}

// update makes the inverse agree with the last step, if the density bent downward along it.
func (q *quasiNewton) update(first bool) {
	dim, bend := len(q.step), vec.Dot(q.step, q.change)
	if !(bend > 0) {
		vec.Mul(q.inverse, q.inverse, []float64{2})
		return
	}
	vec.MatVec(q.bent, q.inverse, q.change)
	curve := vec.Dot(q.change, q.bent)
	// Far from a mode the curvature falls step by step, which the update alone is slow to follow.
	if ratio := bend / curve; first || ratio > 1 {
		vec.Mul(q.inverse, q.inverse, []float64{ratio})
		vec.Mul(q.bent, q.bent, []float64{ratio})
		curve = bend
	}
	for i, s := range q.step {
		row, along := q.inverse[i*dim:][:dim], ((1+curve/bend)*s-q.bent[i])/bend
		for j := range row {
			row[j] += along*q.step[j] - s/bend*q.bent[j]
		}
	}
}
