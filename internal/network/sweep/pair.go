package sweep

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/running/vec"
)

// pair is the shape of factors that depend on the latent and on one form of the
// earlier atoms, the context. The network decodes the latent's distribution at
// several values of the context, and a particle blends the two beside its own.
type pair struct {
	context form
	at      []float64
	knots   []knot
	// size is the most components that a knot has.
	size int
}

// knot is the latent's distribution at one value of the context.
type knot struct {
	mixture
	// drift is how fast each mean moves with the context, towards the knot before
	// and towards the knot after.
	drift [2][components]float64
	// doubt is how fast each sd grows with the distance from the knot.
	doubt [components]float64
}

// maxPaired bounds the atoms and factors that are evaluated on a grid of two
// dimensions. With more the posterior is narrow, and linearising serves as well,
// except under gates.
const maxPaired = 96

// pair solves a bucket whose factors and Gaussian mean depend on the earlier
// atoms only through context. It returns nil if there is nothing finite to fit.
func (b *bucket) pair(context form) shape {
	if len(b.needed)+len(b.factors) > maxPaired && !hasGate(b.factors) {
		return nil
	}
	mean, sd := b.frame(context, 0)
	if !(sd > 0) || !b.outer.integrate(&b.scratch, b.marginal(context, mean, sd), &sparse, math.Inf(-1)) {
		return nil
	}
	p := &pair{context: context, at: make([]float64, 0, bins), knots: make([]knot, 0, bins)}
	var previous summary
	places := b.outer.summarise(&b.scratch)
	for _, t := range places.mean {
		value := mean + sd*t
		centre, ok := b.slice(context, value, &fine, math.Inf(-1))
		if !ok || len(p.at) > 0 && value <= p.at[len(p.at)-1] {
			continue
		}
		next, current := knot{mixture: b.decode(&b.inner)}, b.summary
		for k := range next.mixture {
			c := &next.mixture[k]
			c.mean, c.sd = centre+b.base.sd*c.mean, b.base.sd*c.sd
			if c.weight > 0 {
				p.size = max(p.size, k+1)
			}
		}
		for j := range current.mean {
			current.mean[j] = centre + b.base.sd*current.mean[j]
		}
		if last := len(p.at) - 1; last >= 0 {
			p.knots[last].aim(1, &previous, &current, value-p.at[last])
			next.aim(0, &current, &previous, p.at[last]-value)
		}
		p.at, p.knots, previous = append(p.at, value), append(p.knots, next), current
	}
	if len(p.at) < 2 {
		return nil
	}
	p.smooth()
	b.pass(b.fit(&b.outer, context, mean, sd))
	return p
}

// slice integrates over the latent at one value of the context, and returns its
// Gaussian mean there.
func (b *bucket) slice(context form, value float64, r *rule, negligible float64) (centre float64, ok bool) {
	defer func(mark int) { b.used = mark }(b.used)
	if b.spent() {
		return 0, false
	}
	b.place(context, value)
	centre = evaluator{&b.scratch, &b.points}.form(b.base.mean)[0]
	return centre, b.inner.integrate(&b.scratch, b.along(centre, b.base.sd), r, negligible)
}

// marginal returns the log of the integral over the latent as a curve, on which t
// stands for the context's value mean + sd*t. It computes each point once.
func (b *bucket) marginal(context form, mean, sd float64) curve {
	integrals, highest, top := make(map[float64]float64, 64), math.Inf(-1), math.Inf(-1)
	return func(points []float64) (values, ceilings []float64) {
		values = b.take(len(points))
		// The middle goes first, so that the tails can be dismissed.
		for k := range points {
			i := (k + len(points)/2) % len(points)
			t := points[i]
			integral, known := integrals[t]
			if !known {
				integral = math.Inf(-1)
				if _, ok := b.slice(context, mean+sd*t, &rough, top+t*t/2-12); ok {
					integral = b.inner.logIntegral
				}
				integrals[t], highest, top = integral, max(highest, integral), max(top, integral-t*t/2)
			}
			values[i] = integral
		}
		return values, b.scalar(highest + 8)
	}
}

// aim sets the drift towards a neighbour, so that each mean keeps its quantile.
func (n *knot) aim(side int, own, other *summary, distance float64) {
	from, to := own.levels(), other.levels()
	for k, c := range n.mixture {
		level := interpolate(own.mean[:], from[:], c.mean)
		n.drift[side][k] = (interpolate(to[:], other.mean[:], level) - interpolate(from[:], own.mean[:], level)) / distance
	}
}

// smooth lets a knot at the edge of a mode carry on as it came, whatever lies
// across the gap, and sets the doubts from how much the drifts bend.
func (p *pair) smooth() {
	last := len(p.at) - 1
	for j := range p.knots {
		n, gaps := &p.knots[j], [2]float64{math.Inf(1), math.Inf(1)}
		if j > 0 {
			gaps[0] = p.at[j] - p.at[j-1]
		}
		if j < last {
			gaps[1] = p.at[j+1] - p.at[j]
		}
		for side, gap := range gaps {
			if gap > 3*gaps[1-side] {
				n.drift[side] = n.drift[1-side]
				for k, drift := range n.drift[side] {
					n.doubt[k] = 0.3 * math.Abs(drift)
				}
			}
		}
		for k := range n.doubt {
			n.doubt[k] += 0.3 * math.Abs(n.drift[1][k]-n.drift[0][k])
		}
	}
}

// locate returns the interval of the ascending xs that is nearest to x, and how
// far through it x lies, from 0 to 1.
func locate(xs []float64, x float64) (j int, share float64) {
	j, _ = slices.BinarySearch(xs[1:len(xs)-1], x)
	share = (x - xs[j]) / (xs[j+1] - xs[j])
	if !(share > 0) {
		return j, 0
	}
	return j, min(share, 1)
}

func interpolate(xs, ys []float64, x float64) float64 {
	j, share := locate(xs, x)
	return ys[j] + share*(ys[j+1]-ys[j])
}

func (p *pair) eachForm(visit func(form)) { visit(p.context) }

func (p *pair) fill(l *law, _ *conditional, e evaluator) {
	context, first := e.form(p.context), len(l.weights)
	for range 2 * p.size {
		l.add(e.take(len(context)), e.take(len(context)), e.take(len(context)))
	}
	weights, means, sds := l.weights[first:], l.means[first:], l.sds[first:]
	for i, x := range context {
		j, share := locate(p.at, x)
		for side, part := range [2]float64{1 - share, share} {
			n, distance := &p.knots[j+side], x-p.at[j+side]
			for k, c := range n.mixture[:p.size] {
				out, doubt := side*p.size+k, distance*n.doubt[k]
				weights[out][i] = part * c.weight
				means[out][i] = c.mean + distance*n.drift[1-side][k]
				sds[out][i] = c.sd*c.sd + doubt*doubt
			}
		}
	}
	for _, variance := range sds {
		vec.Sqrt(variance, variance)
	}
}
