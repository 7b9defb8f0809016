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
	density                                           objective
	gradient, next, step, trial, change, bent, scales []float64
	// inverse approximates minus the inverse of the Hessian, by rows.
	inverse []float64
}

func newQuasiNewton(density objective, dim int) *quasiNewton {
	v := engine.Columns(7, dim)
	return &quasiNewton{density, v[0], v[1], v[2], v[3], v[4], v[5], v[6], make([]float64, dim*dim)}
}

// yardstick is a point by which a climb measures its steps: a known mode, or the middle of the prior.
type yardstick struct {
	centre, sds []float64
	// correlation is by rows, or nil.
	correlation []float64
	height      float64
}

// yardstickOf returns that of a mode.
func yardstickOf(m *mode) *yardstick {
	// Away from a mode its correlations hold only roughly.
	const kept = 0.9
	dim := len(m.Centre)
	y := &yardstick{centre: m.Centre, sds: make([]float64, dim), correlation: make([]float64, dim*dim), height: m.height}
	for i := range y.sds {
		y.sds[i] = m.sd(i)
	}
	for i, sd := range y.sds {
		row := y.correlation[i*dim:][:dim]
		vec.MatVec(row, m.Factor, m.Factor[i*dim:][:dim])
		for j := range row {
			row[j] *= kept / (sd * y.sds[j])
		}
		row[i] = 1
	}
	return y
}

// measure sets scales to the size of a long step from u in each coordinate, which is about its distance from the
// centre. It returns the root mean square of those distances, in sds.
func (y *yardstick) measure(scales, u []float64) (distance float64) {
	// A coordinate that happens to be near the centre gets this share of the others' room, or climbs would favour the known mode.
	const shared = 0.4
	for i, x := range u {
		scales[i] = math.Abs(x-y.centre[i]) / y.sds[i]
		distance += scales[i] * scales[i]
	}
	distance = math.Sqrt(distance / float64(len(u)))
	for i, sd := range y.sds {
		scales[i] = (scales[i] + 1 + shared*distance) * sd
	}
	return distance
}

// deficit is how far a height is from the yardstick's, and at least what a typical draw's is.
func (y *yardstick) deficit(height float64) float64 {
	return math.Abs(y.height-height) + float64(len(y.sds))
}

const (
	// longestStep is in units of the scales. A longer one would jump from hill to hill.
	longestStep = 0.4
	// flatSlope is the promised gain, in nats, at which a climb is as good as over.
	flatSlope = 0.003
)

// climb moves u uphill until it is near a maximum or stuck, or until known accepts it, and reports whether that happened.
// Far from a mode the curvature changes at every step, so it is guessed afresh while the climb gains fast, and
// learned only where it does not.
func (q *quasiNewton) climb(ctx context.Context, u []float64, y *yardstick, known func(u []float64, height float64) bool) bool {
	// The guess is renewed when the deficit has fallen to fast times itself in one step, or the distance to nearer times itself.
	const fast, nearer = 0.8, 0.1
	height, guessedAt, afresh := q.density.Gradient(u, q.gradient), 0.0, true
	for steps := 0; steps < 30+5*len(u) && ctx.Err() == nil; steps++ {
		if distance := y.measure(q.scales, u); afresh || distance < nearer*guessedAt {
			guessedAt = distance
			q.guess(y, height)
		}
		vec.MatVec(q.step, q.inverse, q.gradient)
		slope := vec.Dot(q.step, q.gradient)
		if !(slope > flatSlope) {
			return false
		}
		length, reached := q.lineSearch(u, y, height, slope)
		if length == 0 {
			return false
		}
		for i := range u {
			q.step[i], q.change[i] = length*q.step[i], q.gradient[i]-q.next[i]
			u[i], q.gradient[i] = u[i]+q.step[i], q.next[i]
		}
		if known(u, reached) {
			return true
		}
		afresh, height = y.deficit(reached) < fast*y.deficit(height), reached
		if !afresh {
			q.update()
		}
	}
	return false
}

// guess gives the inverse the yardstick's correlations and the present scales. Its size makes the step promise
// several times the deficit, since a density falls off faster than a quadratic on some sides.
func (q *quasiNewton) guess(y *yardstick, height float64) {
	const promised = 16
	dim := len(q.scales)
	if y.correlation == nil {
		clear(q.inverse)
	}
	for i, scale := range q.scales {
		row := q.inverse[i*dim:][:dim]
		row[i] = scale * scale
		for j := 0; j < dim && y.correlation != nil; j++ {
			row[j] = y.correlation[i*dim+j] * scale * q.scales[j]
		}
	}
	vec.MatVec(q.step, q.inverse, q.gradient)
	vec.Mul(q.inverse, q.inverse, []float64{promised * y.deficit(height) / vec.Dot(q.step, q.gradient)})
}

// lineSearch returns a multiple of the step that leads higher, or 0, and leaves the gradient there in next.
func (q *quasiNewton) lineSearch(u []float64, y *yardstick, height, slope float64) (length, reached float64) {
	// A step is made growth times as long if to go as far again would gain the share worth of the deficit.
	const mostShortenings, growth, worth = 12, 10, 0.1
	longest := math.Inf(1)
	for i, x := range q.step {
		longest = min(longest, longestStep*q.scales[i]/math.Abs(x))
	}
	length = min(1, longest)
	reached = q.try(u, length, q.next)
	for tries := 0; !(reached-height > 1e-4*length*slope); tries++ {
		if tries == mostShortenings {
			return 0, height
		}
		// The top of the parabola through what is known, unless that is very near either end.
		top := length * slope / (2 * (height + length*slope - reached))
		if !(top > 0.2) {
			top = 0.2
		}
		length, longest = length*min(top, 0.5), 0
		reached = q.try(u, length, q.next)
	}
	for 1.5*length < longest && length*vec.Dot(q.step, q.next) > worth*y.deficit(reached) {
		further := min(growth*length, longest)
		beyond := q.try(u, further, q.bent)
		if !(beyond > reached) {
			break
		}
		length, reached, q.next, q.bent = further, beyond, q.bent, q.next
	}
	return length, reached
}

// try returns the height at a multiple of the step, and sets the gradient there.
func (q *quasiNewton) try(u []float64, length float64, gradient []float64) float64 {
	for i, x := range u {
		q.trial[i] = x + length*q.step[i]
	}
	if height := q.density.Gradient(q.trial, gradient); vec.AllFinite(gradient) {
		return height
	}
	return math.Inf(-1)
}

// update makes the inverse agree with the last step if the density bent downward along it, and otherwise
// lengthens the next.
func (q *quasiNewton) update() {
	const bolder = 8
	dim, bend := len(q.step), vec.Dot(q.step, q.change)
	if !(bend > 0) {
		vec.Mul(q.inverse, q.inverse, []float64{bolder})
		return
	}
	vec.MatVec(q.bent, q.inverse, q.change)
	curve := vec.Dot(q.change, q.bent)
	// Along a valley the curvature falls step by step, which the update alone is slow to follow.
	if ratio := bend / curve; ratio > 1 {
		ratio *= ratio
		vec.Mul(q.inverse, q.inverse, []float64{ratio})
		vec.Mul(q.bent, q.bent, []float64{ratio})
		curve *= ratio
	}
	for i, s := range q.step {
		row, along := q.inverse[i*dim:][:dim], ((1+curve/bend)*s-q.bent[i])/bend
		for j := range row {
			row[j] += along*q.step[j] - s/bend*q.bent[j]
		}
	}
}
