package fit

import (
	"context"
	"math"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/lapack/lapack64"

	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// climber maximises a log density by damped Newton steps, with the Hessian from
// differences of gradients. Newton's method does not mind how a model is scaled,
// and ends with the curvature that the Laplace approximation needs. gonum's
// optimisers hand every evaluation between goroutines, which costs far more than
// these densities do.
type climber struct {
	density                           objective
	gradient, probe, step, trial, sds []float64
	curvature, factored               []float64 // minus the Hessian, by rows
	// tolerance is twice the promised gain, in nats, at which a climb has converged.
	tolerance float64
	// goal is the height of the highest known mode, or -Inf.
	goal float64
	// warm means that a climb starts with the sds that the last one ended with.
	warm bool
}

// objective is a log density, with the methods of an engine.Density.
type objective interface {
	At(u []float64) float64
	Gradient(u, gradient []float64) float64
}

func newClimber(density objective, dim int) *climber {
	v, m := engine.Columns(5, dim), engine.Columns(2, dim*dim)
	return &climber{
		density: density, tolerance: 1e-4, goal: math.Inf(-1), curvature: m[0], factored: m[1],
		gradient: v[0], probe: v[1], step: v[2], trial: v[3], sds: v[4],
	}
}

// outcome says how a climb ended.
type outcome uint8

const (
	failed    outcome = iota // no finite gradient, or still rising
	stalled                  // at a kink, a cliff or a flat ridge
	converged                // at a maximum, whose curvature the climber holds
	arrived                  // close to a mode that was known
)

// climb moves u uphill for at most so many steps, and returns the log density where
// it stops. known, if set, says whether a point is close to a known mode.
func (c *climber) climb(ctx context.Context, u []float64, maxSteps int,
	known func(u []float64, height float64) bool) (float64, outcome) {
	const noSlope, mostSlow = 1e-8, 3
	if !c.warm {
		vec.Fill(c.sds, 1)
	}
	last, slow := math.Inf(-1), 0
	for range maxSteps {
		height := c.density.Gradient(u, c.gradient)
		if slow++; !creeping(last, height, c.goal) {
			slow = 0
		}
		last = height
		switch {
		case slow == mostSlow || math.IsInf(height, -1) || !vec.AllFinite(c.gradient) || ctx.Err() != nil:
			return height, failed
		case known != nil && known(u, height):
			return height, arrived
		}
		c.measureCurvature(ctx, u)
		damped, ok := c.solve(u)
		// The slope along the step is twice the gain that a quadratic promises.
		slope := vec.Dot(c.step, c.gradient)
		switch {
		case ok && slope < c.tolerance && !damped:
			return height + slope/2, converged
		case !ok || slope < noSlope || !c.lineSearch(u, height, slope):
			return height, stalled
		}
	}
	return c.density.At(u), failed
}

// creeping reports whether a step gained so little, so far below the goal, that the climb will never matter. That is how
// Newton's method fares where a recurrence explodes.
func creeping(before, after, goal float64) bool {
	const leastShare = 0.01
	return goal-after > improperDepth && after-before < leastShare*(goal-after)
}

// glide takes Newton steps with the curvature of a point nearby, for as long as they gain about what it promises.
// Each costs one gradient, and they leave climb little to do but measure the curvature.
func (c *climber) glide(u, curvature []float64) {
	const mostSteps, leastShare = 6, 0.2
	dim := len(u)
	copy(c.factored, curvature)
	root, ok := lapack64.Potrf(blas64.Symmetric{Uplo: blas.Upper, N: dim, Stride: dim, Data: c.factored})
	height, length := c.density.Gradient(u, c.gradient), 1.0
	for steps := 0; ok && steps < mostSteps; steps++ {
		c.divide(root)
		slope := vec.Dot(c.step, c.gradient)
		if !(length*slope > c.tolerance/2) {
			return
		}
		vec.MulAdd(c.trial, c.step, []float64{length}, u)
		reached := c.density.Gradient(c.trial, c.probe)
		left := vec.Dot(c.step, c.probe)
		if !(reached-height > leastShare*length*slope && left < (1-leastShare)*slope) {
			return
		}
		// The curvature along this step stands for that along the next.
		height, length = reached, length*slope/(slope-left)
		copy(u, c.trial)
		copy(c.gradient, c.probe)
	}
}

// divide sets the step to the gradient over the curvature that has this root.
func (c *climber) divide(root blas64.Triangular) {
	copy(c.step, c.gradient)
	step := blas64.Vector{N: len(c.step), Inc: 1, Data: c.step}
	blas64.Trsv(blas.Trans, root, step)
	blas64.Trsv(blas.NoTrans, root, step)
}

func (c *climber) measureCurvature(ctx context.Context, u []float64) {
	dim := len(u)
	for i, x := range u {
		row := c.curvature[i*dim:][:dim]
		clear(row)
		// A step off a cliff is tried again on the other side.
		for _, side := range [2]float64{1, -1} {
			u[i] = x + side*max(1e-5*c.sds[i], 1e-10*math.Abs(x))
			if ctx.Err() == nil && !math.IsInf(c.density.Gradient(u, c.probe), -1) && vec.AllFinite(c.probe) {
				for j, g := range c.probe {
					row[j] = (c.gradient[j] - g) / (u[i] - x)
				}
				break
			}
		}
		u[i] = x
		if ctx.Err() == nil {
			c.sds[i] = min(1/math.Sqrt(math.Abs(row[i])), 100*c.sds[i], c.widest(x))
		}
	}
	for i := range dim {
		for j := range i {
			mean := (c.curvature[i*dim+j] + c.curvature[j*dim+i]) / 2
			c.curvature[i*dim+j], c.curvature[j*dim+i] = mean, mean
		}
	}
}

// widest caps a coordinate's sd, which sets the step of its differences. Far from a mode the curvature can
// be nearly zero by chance.
func (c *climber) widest(x float64) float64 {
	if c.warm {
		return math.MaxFloat64
	}
	return 1 + 10*math.Abs(x)
}

// solve finds the Newton step, adding to the diagonal as much as it takes to
// make the curvature positive definite.
func (c *climber) solve(u []float64) (damped, ok bool) {
	dim := len(u)
	for damping := 0.0; damping < 1e9 && vec.AllFinite(c.curvature); damping = max(5*damping, 0.01) {
		copy(c.factored, c.curvature)
		for i, x := range u {
			// Where there is no curvature, the step is about the size of x.
			floor := (math.Abs(c.gradient[i]) + 1e-9/(1+math.Abs(x))) / (1 + math.Abs(x))
			c.factored[i*dim+i] += damping * max(math.Abs(c.curvature[i*dim+i]), floor)
		}
		if t, ok := lapack64.Potrf(blas64.Symmetric{Uplo: blas.Upper, N: dim, Stride: dim, Data: c.factored}); ok {
			c.divide(t)
			if vec.AllFinite(c.step) {
				return damping > 0, true
			}
		}
	}
	return true, false
}

// lineSearch moves u along the step to a higher point, if it finds one.
func (c *climber) lineSearch(u []float64, height, slope float64) bool {
	const mostShortenings = 20
	at := func(length float64) float64 {
		for i, x := range u {
			c.trial[i] = x + length*c.step[i]
		}
		return c.density.At(c.trial)
	}
	length := 1.0
	for i, x := range u {
		length = min(length, 30*(1+math.Abs(x))/math.Abs(c.step[i]))
	}
	reached := at(length)
	// Beating the quadratic's promise means that the top is further on.
	for further := reached-height > 0.55*length*slope; further && length < 1e3; {
		beyond := at(2 * length)
		further = beyond > reached
		if further {
			length, reached = 2*length, beyond
		}
	}
	for tries := 0; !(reached-height > 0.01*length*slope); tries++ {
		if tries == mostShortenings {
			return false
		}
		length /= 3
		reached = at(length)
	}
	for i := range u {
		u[i] += length * c.step[i]
	}
	return reached-height > 1e-7
}

// quadratic reports whether the curvature at a maximum says how wide it is. On a level top with steep sides, it
// does not.
func (c *climber) quadratic(u []float64, height float64) bool {
	const steep = 4 // a quadratic falls by a half at one sd
	for i, x := range u {
		sd, gentler := 1/math.Sqrt(c.curvature[i*len(u)+i]), math.Inf(-1)
		for side := -1.0; side <= 1 && gentler < height-steep; side += 2 {
			u[i] = x + side*sd
			gentler = max(gentler, c.density.At(u))
		}
		u[i] = x
		if gentler < height-steep {
			return false
		}
	}
	return true
}

// probeWidths replaces the curvature by a diagonal one, for a point that has no
// useful second derivative. Each width is where the log density has fallen by a
// half on its gentler side. It reports whether all are above the least that it tries.
func (c *climber) probeWidths(u []float64, height float64) (resolved bool) {
	const least, greatest = 1e-12, 1e9
	resolved = true
	clear(c.curvature)
	for i, x := range u {
		gentle := func(width float64) bool {
			u[i] = x + width
			up := c.density.At(u)
			u[i] = x - width
			down := c.density.At(u)
			u[i] = x
			return max(up, down) > height-0.5
		}
		width := 1.0
		for width < greatest && gentle(width) {
			width *= 2
		}
		for width > least && !gentle(width/2) {
			width /= 2
		}
		c.curvature[i*len(u)+i] = 1 / (width * width)
		resolved = resolved && width > least
	}
	return resolved
}
