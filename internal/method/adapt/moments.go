package adapt

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// Moments is what a round says of each component of a mixture, in the component's own whitened coordinates. So it
// looks alike for every model, whatever its units.
//
// Each component has several estimates of where it should be: a shift of its centre, and a change of its scale matrix
// from the identity. They differ in their bias and their noise, and a Rule says how far to trust each.
type Moments struct {
	// Features has a row of FeatureCount numbers for each component. Its length is the same in any dimension.
	Features []float32
	// Masses has each component's share of the posterior, as the round estimates it.
	Masses []float64

	components []Component
	// estimates has a row for each component and kind of estimate: the shift, and then the change by rows.
	estimates [][]float32
	// trust is the share of an estimate that its effective draws would earn with no Rule.
	trust []float64
}

// The kinds of estimate. The first four are moments of the draws, under those weights.
const (
	unweighted = iota
	rootWeights
	cappedWeights
	// tailWeights stress the draws that are heavy and far out.
	tailWeights
	// byGradients uses Stein's identity: where h is the gradient of the log weight, the whitened draws have
	// the mean E[h] and the second moment I + E[h zᵀ]. Its noise vanishes as the weights become even.
	byGradients
	estimateKinds
)

// FeatureCount is the length of a row of Moments.Features.
const FeatureCount = 40

// The most draws whose moments are taken, and the most at which the gradient is.
const momentDraws, gradientDraws = 1536, 160

// thinned is a part of a round that stands for the whole.
type thinned struct {
	points [][]float64
	// weights has a normalised column for each kind of estimate, and owned has each component's share of each point.
	weights, owned [][]float64
}

// thin keeps about n rows, by systematic sampling in proportion to their scores. It returns the inverse of each one's chance.
func thin(scores []float64, n int) (rows []int32, inverse []float64) {
	unit, reached := float64(n)/vec.Sum(scores), 0.5
	for i, score := range scores {
		chance := min(1, unit*score)
		reached += chance
		if reached >= 1 {
			reached--
			rows, inverse = append(rows, int32(i)), append(inverse, 1/chance)
		}
	}
	return rows, inverse
}

func gathered(columns [][]float64, rows []int32) [][]float64 {
	out := engine.UnclearedColumns(len(columns), len(rows))
	for k, column := range columns {
		vec.Gather(out[k], column, rows)
	}
	return out
}

// thinnedRound favours the heavy draws of a sample, and leaves out those of no weight, which may not be finite.
func thinnedRound(s *Sample, logInfluences []float64, components []Component, masses []float64) *thinned {
	// A light draw is kept as often as one whose weight has the root lightScore.
	const lightScore, negligible, mostLogInfluence = 0.3, -60, 5
	dim, logMean := len(s.Coordinates), s.logMean()
	weights, scores := make([]float64, s.Len()), make([]float64, s.Len())
	vec.ExpShift(weights, s.LogWeights, logMean)
	for i, w := range weights {
		if s.LogWeights[i]-logMean > negligible {
			scores[i] = math.Sqrt(w) + lightScore
		}
	}
	rows, inverse := thin(scores, momentDraws)
	n, columns := len(rows), gathered(append(slices.Clone(s.Coordinates), weights, logInfluences), rows)
	t := &thinned{points: columns[:dim], weights: engine.Columns(byGradients, n), owned: engine.UnclearedColumns(len(components), n)}
	weights, logInfluences = columns[dim], columns[dim+1]
	// More weights are capped where too few draws would otherwise count.
	capped := max(2, math.Sqrt(float64(n))/4, min(float64(2*dim+6)-s.ESS()/2, float64(n)/4))
	heavy := heaviest(weights, int(capped))
	limit := weights[heavy[len(heavy)-1]]
	for i, w := range weights {
		influence := vec.ScalarExp(min(max(logInfluences[i], 0), mostLogInfluence))
		for kind, weight := range [...]float64{1, math.Sqrt(w), min(w, limit), w * math.Sqrt(min(w, limit)*influence)} {
			t.weights[kind][i] = inverse[i] * weight
		}
	}
	for _, column := range t.weights {
		floats.Scale(1/vec.Sum(column), column)
	}
	top, sum := make([]float64, n), make([]float64, n)
	for k := range components {
		components[k].logDensities(t.owned[k], math.Log(masses[k]+evenShare/float64(len(masses))), t.points, 0, top)
	}
	exponentiate(t.owned, top, sum)
	for _, column := range t.owned {
		vec.Div(column, column, sum)
		vec.Add(column, column, []float64{1e-30}) // or products would be subnormal, and slow
	}
	return t
}

// withGradients returns a few of the points, under their capped weights alone, and the gradient of the log weight at each.
func (t *thinned) withGradients(density *engine.Density, components []Component) (few *thinned, gradients [][]float64) {
	rows, weights := thin(t.weights[rootWeights], gradientDraws)
	dim, n := len(t.points), len(rows)
	few = &thinned{points: gathered(t.points, rows), weights: [][]float64{weights}, owned: gathered(t.owned, rows)}
	gradients = engine.Columns(dim, n)
	u, gradient := make([]float64, dim), make([]float64, dim)
	for i, row := range rows {
		engine.Row(u, few.points, i)
		if math.IsInf(density.Gradient(u, gradient), -1) || !vec.AllFinite(gradient) {
			weights[i] = 0
			continue
		}
		weights[i] *= t.weights[cappedWeights][row]
		engine.SetRow(gradients, i, gradient)
	}
	// The gradient of the mixture's log density is that of each component, by its share of the point.
	white, pull, term, nu := engine.Columns(dim, n), make([]float64, n), make([]float64, n), Degrees(dim)
	for k := range components {
		components[k].whitenAll(white, pull, nu, few.points)
		vec.Div(pull, few.owned[k], pull)
		for j, column := range gradients {
			for i := range u {
				u[i] = components[k].Inverse[i*dim+j] * (nu + float64(dim))
			}
			vec.Linear(term, 0, u, white, 0)
			vec.MulAdd(column, term, pull, column)
		}
	}
	return few, gradients
}

// whitenAll sets white to the whitened points, and squares to offset plus their squared lengths.
func (c *Component) whitenAll(white [][]float64, squares []float64, offset float64, points [][]float64) {
	vec.Fill(squares, offset)
	for i, column := range white {
		c.whiten(column, i, points, 0)
		vec.MulAdd(squares, column, column, squares)
	}
}

// weighted is one kind of estimate for one component, with the mass and the effective draws behind it.
type weighted struct {
	shift, change []float64
	mass, ess     float64
}

// begin empties the estimate, and counts the weights that it will have.
func (w *weighted) begin(weights []float64) {
	clear(w.shift)
	clear(w.change)
	w.mass = vec.Sum(weights) + 1e-100
	w.ess = w.mass * w.mass / (vec.Dot(weights, weights) + 1e-200)
}

// estimator has the memory for one component's estimates.
type estimator struct {
	round, few                     *thinned
	gradients                      [][]float64
	white, work, fewWhite, fewWork [][]float64
	slopes                         [][]float64 // the gradients, whitened
	kinds                          [estimateKinds]weighted
	// alone is the share of the component's mass in which it has no rival.
	alone float64
}

func (e *estimator) fromDraws(c *Component, k int) {
	dim, damping, weights, term := len(e.white), e.work[0], e.work[1], e.work[2]
	// Far draws are damped, half as much as a Student t's own fit would.
	c.whitenAll(e.white, damping, 2*Degrees(dim), e.round.points)
	vec.Div(damping, []float64{2*Degrees(dim) + float64(dim)}, damping)
	for kind, column := range e.round.weights {
		w := &e.kinds[kind]
		vec.MulAdd(weights, column, e.round.owned[k], []float64{1e-40})
		w.begin(weights)
		if kind == cappedWeights {
			e.alone = vec.Dot(weights, e.round.owned[k]) / w.mass
		}
		vec.Mul(weights, weights, damping)
		vec.Mul(weights, weights, []float64{1 / w.mass})
		vec.Dots(w.shift, weights, e.white, 0)
		for i, z := range e.white {
			vec.Mul(term, z, weights)
			vec.Dots(w.change[i*dim+i:(i+1)*dim], term, e.white[i:], 0)
			for j := i + 1; j < dim; j++ {
				w.change[j*dim+i] = w.change[i*dim+j]
			}
			w.change[i*dim+i]--
		}
	}
}

func (e *estimator) fromGradients(c *Component, k int) {
	dim, w, lengths, weights := len(e.white), &e.kinds[byGradients], e.fewWork[0], e.fewWork[1]
	// A gradient is shortened, smoothly, to twice the length of a typical draw at most.
	longest := 2 * math.Sqrt(float64(dim))
	vec.Fill(lengths, longest*longest)
	for j, slope := range e.slopes {
		c.whiten(e.fewWhite[j], j, e.few.points, 0)
		for i := range dim {
			w.shift[i] = c.Factor[i*dim+j]
		}
		vec.Linear(slope, 0, w.shift, e.gradients, 0)
		vec.MulAdd(lengths, slope, slope, lengths)
	}
	vec.Sqrt(lengths, lengths)
	vec.Mul(weights, e.few.weights[0], e.few.owned[k])
	w.begin(weights)
	vec.Div(weights, weights, lengths)
	vec.Mul(weights, weights, []float64{longest / w.mass})
	vec.Dots(w.shift, weights, e.slopes, 0)
	for i, slope := range e.slopes {
		vec.Mul(slope, slope, weights)
		vec.Dots(w.change[i*dim:][:dim], slope, e.fewWhite, 0)
	}
	symmetrise(w.change, dim)
}

// momentsOf returns what a sample of m says of some components, of which those from firstBorn on are new.
func momentsOf(m *Mixture, s *Sample, round *thinned, density *engine.Density, components []Component, masses []float64, firstBorn int) *Moments {
	// The round's estimate of a mass replaces so much of the old one.
	const renewed = 0.9
	dim, n, count := len(s.Coordinates), len(round.points[0]), float64(len(components))
	e := estimator{round: round, white: engine.UnclearedColumns(dim, n), work: engine.UnclearedColumns(3, n)}
	e.few, e.gradients = round.withGradients(density, components)
	n = len(e.few.points[0])
	e.fewWhite, e.slopes, e.fewWork = engine.Columns(dim, n), engine.Columns(dim, n), engine.Columns(2, n)
	for kind := range e.kinds {
		e.kinds[kind] = weighted{shift: make([]float64, dim), change: make([]float64, dim*dim)}
	}
	out := &Moments{components: components, Features: make([]float32, 0, len(components)*FeatureCount)}
	d, draws, work := float64(dim), float64(s.Len()), make([]float64, dim*dim+2*dim)
	// The offsets and factors bring each feature to about 0 ± 1.
	shared := []float64{math.Log(d) - 1.7, math.Log(count) - 3, math.Log(draws) - 6.5, math.Log(s.ESS()/draws) + 1.5}
	for k := range components {
		c, born := &components[k], 0.0
		if k >= firstBorn {
			born = 1
		}
		e.fromDraws(c, k)
		e.fromGradients(c, k)
		logMass := math.Log(masses[k] + 1e-5)
		out.describe(shared...)
		out.describe(born, logMass/3+1, math.Log(e.alone+1e-3)/2+1,
			math.Log1p(m.envelope.Distance(c.Centre, work)/d), math.Asinh((c.LogDet-m.envelope.LogDet)/d))
		out.add(&e.kinds, logMass, work[:dim*dim])
		usual := e.kinds[cappedWeights]
		out.Masses = append(out.Masses, renewed*usual.mass+(1-renewed)*masses[k]+1e-6)
		out.trust = append(out.trust, leastTrust+(usual.ess-1)/(usual.ess+1+d))
	}
	floats.Scale(1/floats.Sum(out.Masses), out.Masses)
	return out
}

// leastTrust lets a Rule move a component that owns hardly a draw.
const leastTrust = 0.05

func (m *Moments) describe(features ...float64) {
	const largest = 30
	for _, x := range features {
		if math.IsNaN(x) {
			x = 0
		}
		m.Features = append(m.Features, float32(min(max(x, -largest), largest)))
	}
}

// add keeps a component's estimates, and describes their sizes and how well they agree.
func (m *Moments) add(kinds *[estimateKinds]weighted, logMass float64, work []float64) {
	// Shifts and changes are shortened, smoothly, to these lengths at most.
	const longestShift, longestChange = 4, 3
	dim := len(kinds[0].shift)
	for kind, w := range kinds {
		if !vec.AllFinite(w.shift) || !vec.AllFinite(w.change) {
			clear(w.shift)
			clear(w.change)
		}
		shift, change := math.Sqrt(vec.Dot(w.shift, w.shift)), math.Sqrt(vec.Dot(w.change, w.change))
		m.describe(math.Log(w.ess)/2-1.5, math.Asinh(2*shift), math.Asinh(2*change/math.Sqrt(float64(dim))),
			math.Asinh(4*trace(w.change, dim)/float64(dim)))
		if kind != byGradients {
			m.describe((math.Log(w.mass+1e-5) - logMass) / 2)
		}
		floats.Scale(1/math.Hypot(1, shift/longestShift), w.shift)
		floats.Scale(1/math.Hypot(1, change/longestChange), w.change)
		m.estimates = append(m.estimates, narrowed(w.shift, w.change))
	}
	usual := kinds[cappedWeights]
	for _, other := range [...]int{unweighted, tailWeights, byGradients} {
		m.describe(cosine(usual.shift, kinds[other].shift), cosine(usual.change, kinds[other].change))
	}
	vec.Sub(work, usual.change, kinds[unweighted].change)
	m.describe(cosine(work, kinds[byGradients].change))
}

func cosine(a, b []float64) float64 {
	return vec.Dot(a, b) / math.Sqrt(vec.Dot(a, a)*vec.Dot(b, b)+1e-12)
}

// narrowed returns two lists as one of 32 bits.
func narrowed(a, b []float64) []float32 {
	out := make([]float32, len(a)+len(b))
	for i, x := range a {
		out[i] = float32(x)
	}
	for i, x := range b {
		out[len(a)+i] = float32(x)
	}
	return out
}
