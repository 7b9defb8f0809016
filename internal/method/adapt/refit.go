package adapt

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

const (
	// mostComponents ends the births. Each component adds to the cost of every weight.
	mostComponents = 16
	// birthWeight is the multiple of the typical weight, Σw²/Σw, from which a draw shows
	// that the mixture is too thin there.
	birthWeight = 1.5
	// memory is the share of a component's support that outlasts a round. The rest is
	// forgotten, since it was gathered from a worse proposal.
	memory = 0.3
	// leastInfluence is the share of the posterior's variance, or mass, below which a
	// component is dropped.
	leastInfluence = 3e-4
)

// refit returns the mixture moved toward its latest sample, which must have some weight.
func (a *Sampler) refit(s *Sample) *Mixture {
	// A newborn has at least this mass, so that it owns some draws.
	const newbornMass = 0.05
	if a.Rule != nil {
		return a.refitByRule(s)
	}
	m, dim := a.Mixture, len(s.Coordinates)
	e := newEstimate(m, s)
	// A component with fewer draws than parameters would fit their noise.
	if room := min(mostComponents, len(e.weights)/(dim*(dim+3)/2+10)) - len(m.components); room > 0 {
		children := a.childrenAt(m, &s.Points, s.LogWeights, s.LogTotal()+math.Log(birthWeight/s.ESS()))
		for _, child := range children[:min(len(children), room)] {
			e.components, e.masses = append(e.components, child), append(e.masses, newbornMass)
		}
	}
	e.copyAnchors()
	steps := 2
	if len(e.components) <= 2 {
		steps = 1
	}
	e.capWeights()
	before := slices.Clone(e.components)
	for range steps {
		if !e.step(before) {
			return m
		}
	}
	e.prune()
	return New(m.graph, e.components, e.masses)
}

// estimate is a mixture being fitted to weighted points.
type estimate struct {
	components []Component
	masses     []float64
	points     [][]float64
	weights    []float64
	ess        float64
}

// newEstimate leaves out the draws of negligible weight, which may not be finite.
func newEstimate(m *Mixture, s *Sample) *estimate {
	const negligible = -30
	top := vec.MaxOf(s.LogWeights)
	kept := make([]int32, 0, s.Len())
	for i, w := range s.LogWeights {
		if w-top > negligible {
			kept = append(kept, int32(i))
		}
	}
	dim := len(s.Coordinates)
	columns := engine.UnclearedColumns(dim+1, len(kept))
	e := &estimate{components: slices.Clone(m.components), masses: slices.Clone(m.masses), points: columns[:dim], weights: columns[dim]}
	for k, column := range s.Coordinates {
		vec.Gather(e.points[k], column, kept)
	}
	vec.Gather(e.weights, s.LogWeights, kept)
	sum, squares := vec.ExpShift(e.weights, e.weights, top)
	e.ess = sum * sum / squares
	return e
}

// heaviest returns the rows of the greatest weights, in descending order.
func heaviest(weights []float64, count int) []int {
	rows := make([]int, 0, count+1)
	for i, w := range weights {
		if len(rows) < count || w > weights[rows[count-1]] {
			at, _ := slices.BinarySearchFunc(rows, w, func(row int, w float64) int { return cmp.Compare(w, weights[row]) })
			rows = slices.Insert(rows, at, i)
			rows = rows[:min(len(rows), count)]
		}
	}
	return rows
}

// copyAnchors passes the mass of each heavy anchor, once, to a copy that can move.
func (e *estimate) copyAnchors() {
	const heavy, kept = 0.1, 0.05
	for k, c := range e.components {
		if c.anchor && !c.copied && e.masses[k] > heavy {
			c.anchor, e.components[k].copied = false, true
			e.components, e.masses = append(e.components, c), append(e.masses, e.masses[k])
			e.masses[k] *= kept
		}
	}
}

// capWeights lowers the few greatest weights to the next, which trades a little bias
// for a stable fit. More are lowered where too few draws would otherwise count.
func (e *estimate) capWeights() {
	count := int(math.Sqrt(float64(len(e.weights))) / 4)
	if enough := 2*len(e.points) + 6; e.ess < float64(enough) {
		count = max(count, min(enough, len(e.weights)/4))
	}
	if count > 1 {
		limit := []float64{e.weights[heaviest(e.weights, count)[count-1]]}
		vec.Min(e.weights, e.weights, limit)
		vec.Div(e.weights, e.weights, limit)
	}
}

// step is one of expectation maximisation, which shrinks each component toward what it
// was before. It reports whether the result is usable.
func (e *estimate) step(before []Component) bool {
	dim, n, count := len(e.points), len(e.weights), len(e.components)
	columns := engine.UnclearedColumns(count+dim+2, n)
	owned, offsets, top, sum := columns[:count], columns[count:count+dim], columns[count+dim], columns[count+dim+1]
	if count == 1 {
		copy(owned[0], e.weights)
	} else {
		for k := range e.components {
			e.components[k].logDensities(owned[k], math.Log(e.masses[k]+1e-300), e.points, 0, top)
		}
		exponentiate(owned, top, sum)
		vec.Div(sum, e.weights, sum)
		for _, column := range owned {
			vec.Mul(column, column, sum)
		}
	}
	for k := range e.components {
		e.masses[k] = vec.Sum(owned[k])
		if before[k].anchor {
			continue
		}
		if c, ok := before[k].movedToward(e.points, owned[k], offsets, top); ok {
			e.components[k] = c
		}
	}
	floats.Scale(1/floats.Sum(e.masses), e.masses)
	return vec.AllFinite(e.masses)
}

// movedToward blends c with the weighted moments of points, trusting them as far as their
// effective number allows. offsets and work are memory shaped like points and weights.
func (c *Component) movedToward(points [][]float64, weights []float64, offsets [][]float64, work []float64) (Component, bool) {
	dim, sum := len(points), vec.Sum(weights)
	if !(sum > 1e-100) {
		return Component{}, false
	}
	// Without the floor, products of the least weights would be subnormal, and slow.
	vec.MulAdd(weights, weights, []float64{1 / sum}, []float64{1e-100})
	ess := 1 / vec.Dot(weights, weights)
	held := float64(dim+2) + memory*c.support
	trust := (ess - 1) / (ess - 1 + held)
	mean, scale, row := make([]float64, dim), c.scale(), make([]float64, dim)
	vec.Dots(mean, weights, points, 0)
	for i, column := range points {
		vec.Sub(offsets[i], column, mean[i:i+1])
	}
	for i := range dim {
		clear(row)
		vec.Mul(work, offsets[i], weights)
		vec.Dots(row[i:], work, offsets[i:], 0)
		for j := i; j < dim; j++ {
			scale[i*dim+j] += trust * (row[j] - scale[i*dim+j])
		}
		mean[i] = c.Centre[i] + trust*(mean[i]-c.Centre[i])
	}
	moved, ok := FromScale(mean, scale)
	moved.support = ess + memory*c.support
	return moved, ok
}

// prune drops the components that matter to no mean or variance.
func (e *estimate) prune() {
	main := e.components[floats.MaxIdx(e.masses)]
	work, kept := make([]float64, 2*len(e.points)), 0
	for k, c := range e.components {
		if c.anchor || e.masses[k]*(1+main.Distance(c.Centre, work)/float64(len(e.points))) > leastInfluence {
			e.components[kept], e.masses[kept] = c, e.masses[k]
			kept++
		}
	}
	e.components, e.masses = e.components[:kept], e.masses[:kept]
}
