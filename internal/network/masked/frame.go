package masked

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/engine"
)

// frame is the origin and unit, on the unconstrained scale, in which a network
// reads and writes a masked value. It is a crude guess that weighs the prior's
// scale against the data's, and is all that an untrained network knows.
type frame struct {
	centre, scale float64
	prior, width  float64 // the same from the prior alone
	// reach, if positive, stands in for the scale of a prior that is improper
	// or much wider than the data.
	reach float64
	// moved and shrunk compare the frame with that of the pass before.
	moved, shrunk float64
	bijection     engine.Bijection
}

// query is a program whose random lines are annotated with values or masks. Its
// slices have an element for each command of the flat graph.
type query struct {
	*text
	values []float64
	masked []bool

	frames []frame
	// In the open sweep masked values vary as their priors say. In the pinned
	// sweep the continuous ones sit at the centres of their frames.
	open, pinned sweep
	leverage     float64 // masked values for each shown one, at most 1
	// pass counts the network's finished passes, out of passes.
	pass, passes int
	// noFrames keeps the frames from the network. They then serve only to find supports.
	noFrames bool
}

const (
	// With manyValues or more shown, the posterior can be far narrower than the first
	// frames. The network then makes maxPasses, each in the frames of the last answer.
	// With fewer it makes two if more than two values must share the evidence.
	manyValues = 8
	maxPasses  = 4
)

// sweep is one pass down the program for moments, and one up for evidence.
type sweep struct {
	mean, variance []float64 // as a line's users see it
	lines          []linear
	evidence       []evidence
}

// reset annotates t as the program does: latents are masked, and observations
// have their values.
func (q *query) reset(t *text) {
	n := len(t.flat.Nodes)
	q.text, q.values, q.masked = t, zeroed(q.values, n), zeroed(q.masked, n)
	for i := range t.flat.Nodes {
		node := &t.flat.Nodes[i]
		q.masked[i] = node.Op == ir.Sample
		if node.Op == ir.Observe {
			q.values[i] = t.flat.Nodes[node.Last()].Value
		}
	}
}

func zeroed[T any](s []T, n int) []T {
	s = slices.Grow(s[:0], n)[:n]
	clear(s)
	return s
}

func unbounded(f dist.Family) bool {
	lo, _ := f.Support(nil)
	return math.IsInf(lo, -1) && !supportMoves(f)
}

// supportMoves reports whether a parameter is an end of a continuous family's support.
func supportMoves(f dist.Family) bool {
	lower, upper := f.Bounds()
	return !f.Discrete() && (lower >= 0 || upper >= 0)
}

// findFrames fills in the frames and both sweeps.
func (q *query) findFrames() {
	q.frames = zeroed(q.frames, len(q.values))
	var continuous []ir.ID
	shown, rounds := 0, 1
	for i := range q.flat.Nodes {
		switch n := &q.flat.Nodes[i]; {
		case !random(n):
		case !q.masked[i]:
			shown++
		case !n.Family.Discrete():
			// A scale and a location each depend on the other's guess.
			continuous = append(continuous, ir.ID(i))
			if !unbounded(n.Family) {
				rounds = 2
			}
		}
	}
	q.pass, q.passes = 0, 1
	switch {
	case q.noFrames:
	case shown >= manyValues && len(continuous) > 0:
		q.passes = maxPasses
	case len(continuous) > 2:
		q.passes = 2
	}
	q.leverage = min(1, float64(len(continuous))/float64(max(shown, 1)))
	for round := 0; ; round++ {
		q.run(&q.pinned)
		for _, id := range continuous {
			if round == 0 {
				q.findReach(id)
			}
			if !unbounded(q.flat.Nodes[id].Family) {
				q.frameBounded(id)
			}
		}
		if round == rounds {
			return
		}
		q.run(&q.open)
		for _, id := range continuous {
			if unbounded(q.flat.Nodes[id].Family) {
				q.frameUnbounded(id)
			}
		}
	}
}

// reframe moves the frames to the network's answer, for another pass.
func (q *query) reframe(a *answer) {
	for i, b := range a.blanks {
		f := &q.frames[b.id]
		if slope := f.slope(a.mean[i]); b.logits == nil && finite(a.mean[i]+a.sd[i]+slope+1/slope) {
			f.moved, f.shrunk = (a.mean[i]-f.centre)/a.sd[i], math.Log(a.sd[i]/f.scale)
			f.set(a.mean[i], a.sd[i])
		}
	}
	q.pass++
	q.run(&q.pinned)
}

// findReach takes a latent's scale from the data: how far it would have to move
// to explain them alone.
func (q *query) findReach(id ir.ID) {
	family, e := q.flat.Nodes[id].Family, &q.pinned.evidence[id]
	distance, precision := e.estimate()
	switch {
	case precision == 0:
	case family == dist.HalfFlat && q.pinned.mean[id]+distance > 0:
		q.frames[id].reach = q.pinned.mean[id] + distance
		q.frames[id].limit(&q.pinned.lines[id], family)
	case family == dist.Flat, unbounded(family) && e.n >= manyValues:
		q.frames[id].reach = 2 * math.Sqrt((e.rr+1)/e.ss)
	}
}

func (f *frame) limit(line *linear, family dist.Family) {
	switch {
	case f.reach == 0:
	case family == dist.HalfFlat:
		line.expected, line.noise = f.reach, square(2*f.reach)
	case family == dist.Flat || line.noise > square(f.reach):
		line.noise = square(f.reach)
	}
}

func (q *query) frameUnbounded(id ir.ID) {
	f, variance := &q.frames[id], q.open.variance[id]
	distance, precision := q.open.evidence[id].estimate()
	f.prior, f.width = q.open.mean[id], math.Sqrt(variance)
	f.set(f.prior+distance*precision/(precision+1/variance), 1/math.Sqrt(precision+1/variance))
}

func (q *query) frameBounded(id ir.ID) {
	f, line, x := &q.frames[id], &q.pinned.lines[id], q.pinned.mean[id]
	f.bijection = engine.BijectionOf(q.flat.Nodes[id].Dist(q.pinned.mean))
	variance := line.noise + line.inherited
	f.prior = f.bijection.Unconstrain(line.expected)
	f.width = min(math.Sqrt(variance)/f.slope(f.prior), 1.5)
	// The prior is taken as normal on the unconstrained scale, so its hold weakens
	// where the bijection stretches.
	slope := f.slope(f.bijection.Unconstrain(x))
	variance = max(variance, square(f.width*slope))
	distance, precision := q.pinned.evidence[id].estimate()
	target := line.expected + (x+distance-line.expected)*precision/(precision+1/variance)
	centre := f.bijection.Unconstrain(target)
	if !finite(centre) {
		centre = f.prior + math.Copysign(2*f.width, target-line.expected)
	}
	// The floor allows for the other values not being where they are pinned.
	scale := math.Sqrt(1/(1/square(f.width)+precision*slope*slope) + 0.04)
	f.set(centre, min(scale, f.width))
}

// slope returns the derivative of the value in its unconstrained coordinate.
func (f *frame) slope(u float64) float64 {
	_, logJacobian := f.bijection.Constrain(u)
	return math.Exp(logJacobian)
}

func (f *frame) set(centre, scale float64) {
	f.centre, f.scale = centre, scale
	if !finite(centre+scale) || scale <= 0 {
		f.centre, f.scale = 0, 1
	}
}

func (q *query) run(s *sweep) {
	n := len(q.values)
	s.mean = zeroed(s.mean, n)
	s.variance = zeroed(s.variance, n)
	s.lines = zeroed(s.lines, n)
	s.evidence = zeroed(s.evidence, n)
	for i := range n {
		q.down(s, ir.ID(i))
	}
	for i := n - 1; i >= 0; i-- {
		if q.flat.Nodes[i].Op != ir.Const {
			q.up(s, ir.ID(i))
		}
	}
}

func (q *query) down(s *sweep, id ir.ID) {
	n, line, f := &q.flat.Nodes[id], &s.lines[id], &q.frames[id]
	if n.Op == ir.Const {
		s.mean[id] = n.Value
		return
	}
	if random(n) && !q.masked[id] {
		s.mean[id] = q.values[id]
		if _, noise, ok := onLogScale(n, q.values[id], s.mean); ok {
			*line = linear{s.mean[n.Args[0]], s.variance[n.Args[0]], noise, [4]float64{1}}
		} else {
			linearise(line, n, s.mean, s.variance)
		}
		return
	}
	linearise(line, n, s.mean, s.variance)
	f.limit(line, n.Family)
	s.mean[id], s.variance[id] = line.expected, line.inherited+line.noise
	if !random(n) || n.Family.Discrete() {
		return
	}
	if f.scale > 0 && (s == &q.pinned || !unbounded(n.Family)) {
		s.mean[id], _ = f.bijection.Constrain(f.centre)
		s.variance[id] = square(f.scale * f.slope(f.centre))
	}
	if s == &q.pinned {
		s.variance[id] *= 1e-8 // not 0, so that its users have slopes
	}
}

// onLogScale returns a shown value as a noisy measurement of its first
// parameter, if that is the logarithm of a location.
func onLogScale(n *ir.Node, x float64, mean []float64) (measurement, variance float64, ok bool) {
	switch n.Family {
	case dist.LogNormal:
		return math.Log(x), square(mean[n.Args[1]]), true
	case dist.PoissonLog:
		return math.Log(x + 0.5), 1 / (x + 0.5), true
	}
	return x, 0, false
}

// residual returns how far a shown value is from what its line expects.
func (q *query) residual(s *sweep, id ir.ID) float64 {
	x, _, _ := onLogScale(&q.flat.Nodes[id], q.values[id], s.mean)
	return x - s.lines[id].expected
}

func (q *query) up(s *sweep, id ir.ID) {
	n, line, e := &q.flat.Nodes[id], &s.lines[id], s.evidence[id]
	if random(n) {
		noise := line.noise
		if n.Family.Discrete() {
			noise = max(noise, 0.05*line.inherited)
		}
		switch distance, precision := e.estimate(); {
		case !q.masked[id]:
			e = single(q.residual(s, id), noise, 0)
			if s == &q.pinned {
				q.measureScale(id)
			}
		case precision > 0:
			e = single(s.mean[id]+distance-line.expected, noise+1/e.ss, e.shared/e.ss)
		}
	}
	if e.n == 0 {
		return
	}
	for k, arg := range n.Args[:min(len(inputs(n)), len(line.slopes))] {
		if slope := line.slopes[k]; s.variance[arg] > 0 && (slope != 0 || n.Op == ir.Call) {
			s.evidence[arg].absorb(&e, slope, max(line.inherited-slope*slope*s.variance[arg], 0))
		}
	}
}

// measureScale takes a shown value's residual as evidence about its scale.
func (q *query) measureScale(id ir.ID) {
	s, n := &q.pinned, &q.flat.Nodes[id]
	var arg ir.ID
	switch n.Family {
	case dist.Normal, dist.NormalVar, dist.LogNormal, dist.Cauchy, dist.Laplace, dist.Logistic, dist.StudentT:
		arg = n.Args[n.Family.Arity()-1]
	default:
		return
	}
	if !(s.variance[arg] > 0) {
		return
	}
	// A location that was fitted to the value makes its residual too small.
	scale, residual, fitted := s.mean[arg], q.residual(s, id), 0.0
	if s.lines[id].inherited > 0 {
		fitted = q.leverage
	}
	e := single(math.Sqrt(math.Pi/2*square(residual)+fitted*square(scale))-scale, (math.Pi/2-1)*square(scale), 0)
	if n.Family == dist.NormalVar {
		e = single(square(residual)+fitted*scale-scale, 2*square(scale), 0)
	}
	s.evidence[arg].absorb(&e, 1, 0)
}
