package fit

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/internal/running/vec"
)

// A profile holds one coordinate at a series of values, and finds the Laplace approximation of
// the others at each (Tierney and Kadane, "Accurate Approximations for Posterior Moments and
// Marginal Densities"). That follows a ridge however it bends, and gives the marginal density
// along it. It finds what has mass but no mode: the plateau of a vague prior, the neck of a
// funnel, and a direction in which the posterior is improper.
type profile struct {
	*searcher
	axis  int
	held  *held
	inner *climber
	// width is the coordinate's sd at the start.
	width float64
	// logarithmic means that the coordinate is a log or a logit.
	logarithmic bool
	// points are in ascending order of the coordinate.
	points []station
}

// station is the top of the ridge at one value of the coordinate.
type station struct {
	u                   []float64
	height, logMarginal float64
	// precision is that of the other coordinates, by rows. conditioning is the least share of
	// one of its diagonal entries that is left by the earlier coordinates.
	precision    []float64
	conditioning float64
	// covered means that it needs no component of its own. It is set once the walks have ended.
	covered bool
}

// held is a density with one coordinate fixed.
type held struct {
	density     objective
	axis        int
	u, gradient []float64
}

func (h *held) place(others []float64) []float64 {
	copy(h.u, others[:h.axis])
	copy(h.u[h.axis+1:], others[h.axis:])
	return h.u
}

func (h *held) At(others []float64) float64 { return h.density.At(h.place(others)) }

func (h *held) Gradient(others, gradient []float64) float64 {
	height := h.density.Gradient(h.place(others), h.gradient)
	copy(gradient, h.gradient[:h.axis])
	copy(gradient[h.axis:], h.gradient[h.axis+1:])
	return height
}

func without(u []float64, axis int) []float64 { return slices.Concat(u[:axis], u[axis+1:]) }

// solve returns the station that a climb from u reaches. near, if set, is a station whose shape is a good guess.
// fall is how much the log marginal density probably differs between the two: a steep stretch needs less precision.
func (p *profile) solve(u []float64, near *station, fall float64) (s station, ok bool) {
	const mostSteps, leastTolerance, perNat = 30, 0.01, 0.03
	p.inner.tolerance = leastTolerance + perNat*math.Abs(fall)
	p.held.u[p.axis] = u[p.axis]
	others := without(u, p.axis)
	if len(others) == 0 {
		height := p.objective.At(u)
		return station{u: u, height: height, logMarginal: height, conditioning: 1}, !math.IsInf(height, -1)
	}
	for i := range others {
		p.inner.sds[i] = 1
		if near != nil {
			p.inner.sds[i] = 1 / math.Sqrt(near.precision[i*len(others)+i])
		}
	}
	if near != nil {
		p.inner.glide(others, near.precision)
	}
	height, end := p.inner.climb(p.ctx, others, mostSteps, nil)
	if end == failed || end == stalled && !p.inner.probeWidths(others, height) {
		return s, false
	}
	s = station{u: slices.Clone(p.held.place(others)), height: height, precision: slices.Clone(p.inner.curvature), conditioning: 1}
	root, dim := p.inner.factored, len(others)
	s.logMarginal = height + float64(dim)/2*math.Log(2*math.Pi)
	for i := range dim {
		left := s.precision[i*dim+i]
		if end == converged {
			left = root[i*dim+i] * root[i*dim+i]
		}
		s.logMarginal, s.conditioning = s.logMarginal-math.Log(left)/2, min(s.conditioning, left/s.precision[i*dim+i])
	}
	return s, true
}

// ending says why a walk stopped.
type ending uint8

const (
	fell      ending = iota // the marginal density became negligible
	blocked                 // the density is zero further on, or the others have no top
	exhausted               // floating point can go no further
)

const (
	// firstStride is in widths. Each stride is strideGrowth times the last.
	firstStride, strideGrowth = 3.5, 2.5
	// furthest is in widths.
	furthest = 1e13
	// mostHalvings is how often a walk shortens a stride that failed.
	mostHalvings = 8
	// lostDigits is the fall in conditioning at which a Hessian by differences is mostly noise.
	lostDigits = 1e-6
	// A logarithm is level if for levelSpan units its slope is above levelSlope. The vaguest priors in
	// use, gamma(0.001, 0.001) and its like, fall ten times as fast.
	levelSpan, levelSlope = 15, -1e-4
	// extreme is the log or logit beyond which a latent is lost against a number near 1.
	extreme = 30
)

// walk goes out from start, whose ridge has that slope, until the marginal density is depth below
// the greatest met. It returns the stations, start included.
func (p *profile) walk(start station, slope []float64, side, depth float64) ([]station, ending) {
	path, top, slope := []station{start}, start.logMarginal, slices.Clone(slope)
	stride, halvings, fall := firstStride*p.width, 0, firstStride*firstStride/2.0
	for !p.spent() {
		last := path[len(path)-1]
		// Where the density has long been falling, an edge need not be placed exactly.
		plunging := last.logMarginal < top-factorDepth && fall > properDepth
		ahead, level := make([]float64, len(last.u)), slices.Clone(last.u)
		vec.MulAdd(ahead, slope, []float64{side * stride}, last.u)
		level[p.axis] = ahead[p.axis]
		if len(level) > 1 && p.objective.At(level) > p.objective.At(ahead) {
			ahead = level
		}
		next, ok := p.solve(ahead, &last, fall)
		ok = ok && p.representable(next.u)
		illConditioned := ok && next.conditioning < lostDigits*start.conditioning
		if !ok || illConditioned {
			stride, halvings = stride/3, halvings+1
			if plunging {
				halvings += mostHalvings/2 - 1
			}
			if halvings < mostHalvings && !(illConditioned && stride < 1) {
				continue
			} else if illConditioned || p.form.funnel && !p.form.jumps || p.logarithmic && math.Abs(last.u[p.axis]) > extreme {
				return path, exhausted
			}
			return path, blocked
		}
		path, top, fall = append(path, next), max(top, next.logMarginal), last.logMarginal-next.logMarginal
		if next.logMarginal < top-depth {
			return path, fell
		}
		distance := math.Abs(next.u[p.axis] - start.u[p.axis])
		if distance > furthest*p.width || p.settled(path) {
			return path, exhausted
		}
		vec.Sub(slope, next.u, last.u)
		vec.Div(slope, slope, []float64{slope[p.axis]})
		// A second stride like the first takes a normal past the usual depth.
		if len(path) > 2 || next.logMarginal > top-firstStride*firstStride/3 {
			stride *= strideGrowth
		}
	}
	return path, fell
}

// representable reports whether a bounded latent still has its full precision.
func (p *profile) representable(u []float64) bool {
	const leastLog = -700
	return !p.logarithmic || u[p.axis] > leastLog
}

// trend returns how far the end of a path is from its start. It also returns the change in the log
// marginal density since the latest station that is nearer than some distance, and that one's distance.
func (p *profile) trend(path []station, nearer func(distance float64) float64) (distance, change, earlier float64) {
	from := func(s station) float64 { return math.Abs(s.u[p.axis] - path[0].u[p.axis]) }
	last := path[len(path)-1]
	for _, s := range slices.Backward(path) {
		earlier = from(s)
		if earlier <= nearer(from(last)) {
			return from(last), last.logMarginal - s.logMarginal, earlier
		}
	}
	return from(last), math.NaN(), 0
}

// settled reports whether a path has so long followed one law, too slow to have finite mass, that to go on
// would only meet rounding error.
func (p *profile) settled(path []station) bool {
	const leastWidths, span, steepest = 1e5, 1e3, 3
	if p.logarithmic {
		distance, change, earlier := p.trend(path, func(distance float64) float64 { return distance - levelSpan })
		return math.Abs(change) < -levelSlope*(distance-earlier) || rises(path) && earlier > 2*extreme && p.outward(path)
	}
	if !p.form.flat[p.axis] || p.form.factors {
		return false
	}
	distance, change, earlier := p.trend(path, func(distance float64) float64 { return distance / span })
	return distance > leastWidths*p.width && change < steepest*math.Log(distance/earlier) && p.diverges(path, exhausted)
}

// rises reports whether a path's last two strides both went up. Far down, one can do so by landing on another ridge.
func rises(path []station) bool {
	last := len(path) - 1
	return last > 1 && path[last].logMarginal > path[last-1].logMarginal && path[last-1].logMarginal > path[last-2].logMarginal
}

// outward reports whether a path ends well away from zero, and is still moving away.
func (p *profile) outward(path []station) bool {
	first, last := path[0].u[p.axis], path[len(path)-1].u[p.axis]
	return (last-first)*last > 0 && math.Abs(last) > levelSpan/2
}

// diverges reports whether the mass along a path that did not fall grows without end.
func (p *profile) diverges(path []station, end ending) bool {
	const (
		// A coordinate that is not a logarithm must fall no faster than 1/x while x grows by the factor powerSpan.
		powerSpan, powerSlack, leastWidths = 10, 0.1, 20
		// Only a factor can outgrow a proper prior, and it then rises by more than this.
		outgrown = 1000
	)
	if p.logarithmic {
		distance, change, earlier := p.trend(path, func(distance float64) float64 { return distance - levelSpan })
		jumped := change > -levelSlope*(distance-earlier) && !rises(path) && path[len(path)-1].logMarginal < path[0].logMarginal-factorDepth
		return change >= levelSlope*(distance-earlier) && p.outward(path) && !jumped
	}
	distance, change, earlier := p.trend(path, func(distance float64) float64 { return distance / powerSpan })
	switch {
	case earlier == 0 || distance < leastWidths*p.width:
		return false
	case !p.form.flat[p.axis]:
		return p.form.factors && end == exhausted && change > outgrown
	case distance < furthest*p.width && (p.form.factors || end == blocked):
		// The path was cut short by an overflow or by an edge, and a prior may yet take hold.
		return !p.form.jumps && change >= levelSlope*(distance-earlier)
	}
	return change > -math.Log(distance/earlier)-powerSlack
}

// beyond estimates the log of the mass past the end of a path, from its last slope. level reports
// whether that slope is too near zero to rule out infinite mass.
func (p *profile) beyond(path []station) (logMass float64, level bool) {
	const gentlest, noise = 1e-3, 0.05
	if len(path) < 2 {
		return math.Inf(-1), false
	}
	distance, change, earlier := p.trend(path, func(distance float64) float64 { return max(distance-1, 0) })
	decay := -change / (distance - earlier)
	return path[len(path)-1].logMarginal - math.Log(max(decay, gentlest)), decay < noise
}

// logMass returns the log of the mass between two stations, if the log marginal density is linear.
func (p *profile) logMass(a, b station) float64 {
	logMass, gap := max(a.logMarginal, b.logMarginal)+math.Log(b.u[p.axis]-a.u[p.axis]), math.Abs(a.logMarginal-b.logMarginal)
	if gap > 1e-6 {
		logMass += math.Log(-math.Expm1(-gap) / gap)
	}
	return logMass
}

// refine adds stations until one component can cover the ridge between any two that matter.
// wanted says which do.
func (p *profile) refine(wanted func(a, b station) bool) {
	const mostStations, steepest, deepest = 48, 3, 1.5
	middle := make([]float64, len(p.held.u))
	for split := true; split; {
		split = false
		for i := 0; i+1 < len(p.points) && len(p.points) < mostStations && !p.spent(); i++ {
			a, b := p.points[i], p.points[i+1]
			if !wanted(a, b) {
				continue
			}
			vec.Add(middle, a.u, b.u)
			vec.Mul(middle, middle, []float64{0.5})
			// A normal in n dimensions overlaps one whose volume differs by a factor of exp(sqrt(2 n)).
			swell := (a.logMarginal - a.height) - (b.logMarginal - b.height)
			if math.Abs(a.logMarginal-b.logMarginal) < steepest && swell*swell < 2*float64(len(middle)) &&
				math.Abs(p.objective.At(middle)-(a.height+b.height)/2) < deepest {
				continue
			}
			if s, ok := p.solve(slices.Clone(middle), &a, a.logMarginal-b.logMarginal); ok && s.u[p.axis] > a.u[p.axis] && s.u[p.axis] < b.u[p.axis] {
				s.covered = p.covers(s)
				p.points, split = slices.Insert(p.points, i+1, s), true
				i++
			}
		}
	}
}

// segment returns a component that covers the ridge between two stations.
func (p *profile) segment(a, b station) (mode, bool) {
	// The coordinate's scale, as a share of the length, lets neighbours overlap.
	const overlap = 0.4
	dim, length := len(a.u), b.u[p.axis]-a.u[p.axis]
	centre, slope := make([]float64, dim), make([]float64, dim)
	vec.Add(centre, a.u, b.u)
	vec.Mul(centre, centre, []float64{0.5})
	vec.Sub(slope, b.u, a.u)
	vec.Div(slope, slope, []float64{length})
	precision := make([]float64, dim*dim)
	precision[p.axis*dim+p.axis] = 1 / (overlap * overlap * length * length)
	wider := a.precision
	if b.logMarginal-b.height > a.logMarginal-a.height {
		wider = b.precision
	}
	// The others are normal about the line from a to b.
	for k, entry := range wider {
		i, j := k/(dim-1), k%(dim-1)
		if i >= p.axis {
			i++
		}
		if j >= p.axis {
			j++
		}
		precision[i*dim+j] = entry
		precision[i*dim+p.axis] -= entry * slope[j]
		precision[p.axis*dim+j] -= entry * slope[i]
		precision[p.axis*dim+p.axis] += entry * slope[i] * slope[j]
	}
	c, ok := adapt.FromPrecision(centre, precision)
	return mode{Component: c, height: (a.height + b.height) / 2, logMass: p.logMass(a, b)}, ok
}
