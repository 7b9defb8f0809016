package nuts

import (
	"context"
	"math"
)

// Tuner steers the log step size toward a target acceptance rate, as in
// section 3.2 of Hoffman and Gelman's "The No-U-Turn Sampler".
type Tuner struct {
	target, centre        float64
	count, error, average float64
}

// NewTuner starts from a step size.
func NewTuner(stepSize, target float64) Tuner {
	return Tuner{target: target, centre: math.Log(2 * stepSize), average: math.Log(stepSize)}
}

// Update returns the next step size to try.
func (a *Tuner) Update(acceptance float64) float64 {
	const offset, shrinkage, forgetting = 10, 0.1, 0.75
	a.count++
	a.error += (a.target - acceptance - a.error) / (a.count + offset)
	logStep := a.centre - math.Sqrt(a.count)/shrinkage*a.error
	a.average += (logStep - a.average) * math.Pow(a.count, -forgetting)
	return math.Exp(logStep)
}

// Final returns the step size to keep.
func (a *Tuner) Final() float64 { return math.Exp(a.average) }

// Warmup says how a chain is to adapt.
type Warmup struct {
	Steps            int
	TargetAcceptance float64
	Shape            Shape
	Sparsity         *Sparsity
	// Metric, if set, is a good first guess.
	Metric *Metric
}

// Adapt tunes the metric and the step size, and returns how many gradients it
// took. stepped is called after each transition.
//
// The metric is estimated afresh from windows that grow by half each time, so
// that the path from a poor start is soon forgotten. The last fifth of the steps
// tune the step size alone.
func (c *Chain) Adapt(ctx context.Context, w Warmup, stepped func()) (gradients int) {
	dim, size := len(c.u), 10
	if w.Metric != nil {
		c.restart(c.u, *w.Metric)
		size = 50
	} else {
		// A steep coordinate is probably a narrow one.
		m := unitMetric(dim)
		for i, g := range c.gradient {
			m.scales[i] = 1 / math.Sqrt(max(math.Abs(g), 1))
		}
		c.restart(c.u, m)
	}
	for left := w.Steps; left > 0; size += size / 2 {
		learning := left - w.Steps/5
		var draws *window
		switch {
		case learning < 10:
			size = left
		case learning < 2*size:
			size = learning
			fallthrough
		default:
			draws = newWindow(dim, w.Shape)
		}
		gradients += c.findStepSize(ctx)
		average := NewTuner(c.stepSize, w.TargetAcceptance)
		for range size {
			if ctx.Err() != nil {
				return gradients
			}
			t := c.Step(ctx)
			c.stepSize, gradients = average.Update(t.Acceptance), gradients+t.Gradients
			stepped()
			if draws != nil {
				c.evaluate(c.current)
				draws.add(c.u, c.gradient)
				gradients++
			}
		}
		c.stepSize, left = average.Final(), left-size
		if draws == nil {
			continue
		}
		m, ok := draws.metric()
		if ok && w.Shape == Sparse {
			var spent int
			m, spent = w.Sparsity.metric(ctx, c.density, draws, m)
			gradients += spent
		}
		if ok {
			c.restart(c.u, m)
		}
	}
	return gradients
}

// findStepSize doubles or halves the step size until one step's acceptance
// crosses a half, and returns how many gradients it took.
func (c *Chain) findStepSize(ctx context.Context) (gradients int) {
	acceptable := func() bool {
		gradients++
		c.kick(c.ends[0])
		c.setStep(c.stepSize)
		return c.leapfrog(c.ends[0]) > -math.Ln2
	}
	// Once the metric fits, a step much over 1 is never right.
	c.stepSize = min(max(c.stepSize, 1e-3), 1)
	if acceptable() {
		for c.stepSize < 1 {
			c.stepSize *= 2
			if !acceptable() {
				c.stepSize /= 2
				break
			}
		}
		return gradients
	}
	for c.stepSize /= 2; gradients < 100 && ctx.Err() == nil && !acceptable(); {
		c.stepSize /= 2
	}
	return gradients
}
