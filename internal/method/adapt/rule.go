package adapt

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// Rule decides a refit. It returns a row of CoefficientCount numbers for each component. If all are zero the refit
// is close to a step of expectation maximisation.
type Rule func(*Moments) (coefficients []float32)

// The places in a row of coefficients.
const (
	// There is one for each kind of estimate's shift, and one for its change.
	shiftAt, changeAt = 0, estimateKinds
	// The next two change the scale by multiples of the identity, and of the shift times itself.
	identityAt, outerAt = 2 * estimateKinds, 2*estimateKinds + 1
	// The last changes the log of the mass.
	massAt = outerAt + 1
	// CoefficientCount is the length of a row.
	CoefficientCount = massAt + 1
)

const (
	// LeastRuleLatents and MostRuleLatents bound the models that a Rule is for.
	LeastRuleLatents, MostRuleLatents = 2, 20
	// MostRuleModes leaves a Rule's components room for every mode, and for some ridges.
	MostRuleModes      = 12
	mostRuleComponents = 48
	// No coefficients can change the log of a scale matrix by a greater norm than mostChange, or that of a
	// mass by more than mostMassChange.
	mostChange, mostMassChange = 4, 3
)

// ruleDraws is the size of a round after a refit by a Rule, which needs fewer draws than expectation maximisation does.
func (a *Sampler) ruleDraws() int {
	return engine.BlockRows + (3+4*a.idle)*len(a.Mixture.envelope.Centre)*len(a.Mixture.components)
}

// refitByRule is refit for a Sampler that has a Rule. It moves every component, and then puts the Modes back.
func (a *Sampler) refitByRule(s *Sample) *Mixture {
	// Children are born at draws whose weight times influence is bornFrom times the mean weight.
	const newbornMass, bornFrom = 0.03, 2
	m := a.Mixture
	if a.density == nil {
		a.density, _ = engine.NewDensity(m.graph) // the graph has been drawn from, so it has one
	}
	components, masses := m.mostInfluential(mostRuleComponents - mostBirths)
	firstBorn, logInfluences, scores := len(components), spreadOf(s).logInfluences(s.Coordinates), make([]float64, s.Len())
	engine.ZeroInvalid(logInfluences)
	vec.Add(scores, logInfluences, s.LogWeights)
	for _, child := range a.childrenAt(m, &s.Points, scores, s.logMean()+math.Log(bornFrom)) {
		components, masses = append(components, child), append(masses, newbornMass)
	}
	floats.Scale(1/floats.Sum(masses), masses)
	moments := momentsOf(m, s, thinnedRound(s, logInfluences, components, masses), a.density, components, masses, firstBorn)
	coefficients := a.Rule(moments)
	e := &estimate{masses: moments.newMasses(coefficients), points: s.Coordinates}
	if !vec.AllFinite(e.masses) {
		return m
	}
	for k := range components {
		e.components = append(e.components, components[k].moved(moments.move(k, coefficients)))
	}
	e.prune()
	a.Ruled++
	m = New(m.graph, e.components, e.masses)
	if a.Modes != nil {
		// Their mass has gone to the moved components. As anchors they still have their share of the draws.
		const restoredMass = 1e-3
		m = m.With(a.Modes, restoredMass)
	}
	return m
}

func (s *Sample) logMean() float64 { return s.LogTotal() - math.Log(float64(s.Len())) }

// mostInfluential returns copies of at most so many components and their masses, favouring the heavy and the far.
func (m *Mixture) mostInfluential(most int) (components []Component, masses []float64) {
	dim := len(m.envelope.Centre)
	influences, work := make([]float64, len(m.masses)), make([]float64, 2*dim)
	for k, mass := range m.masses {
		influences[k] = mass * (1 + m.envelope.Distance(m.components[k].Centre, work)/float64(dim))
	}
	for _, k := range heaviest(influences, most) {
		components, masses = append(components, m.components[k]), append(masses, m.masses[k])
	}
	return components, masses
}

func (m *Moments) newMasses(coefficients []float32) []float64 {
	masses := slices.Clone(m.Masses)
	for k := range masses {
		masses[k] *= math.Exp(mostMassChange * math.Tanh(float64(coefficients[k*CoefficientCount+massAt])/mostMassChange))
	}
	floats.Scale(1/floats.Sum(masses), masses)
	return masses
}

// move is a change to a component in its whitened coordinates, after which its scale matrix is exp(change).
type move struct {
	shift, change []float64
	// shortening is the factor that has kept the change within mostChange.
	shortening float64
}

func (m *Moments) move(k int, coefficients []float32) move {
	dim, row := len(m.components[k].Centre), coefficients[k*CoefficientCount:]
	sum := make([]float32, dim+dim*dim)
	for kind, estimate := range m.estimates[k*estimateKinds:][:estimateKinds] {
		var usual float32
		if kind == cappedWeights {
			usual = 1
		}
		vec.AddScaled32(sum[:dim], estimate[:dim], (usual+row[shiftAt+kind])*float32(m.trust[k]))
		vec.AddScaled32(sum[dim:], estimate[dim:], (usual+row[changeAt+kind])*float32(m.trust[k]))
	}
	wide := make([]float64, len(sum))
	for i, x := range sum {
		wide[i] = float64(x)
	}
	v := move{shift: wide[:dim], change: wide[dim:]}
	for i, x := range v.shift {
		v.change[i*dim+i] += float64(row[identityAt]) / 2
		floats.AddScaled(v.change[i*dim:][:dim], float64(row[outerAt]-1)*x, v.shift)
	}
	v.shortening = 1 / math.Sqrt(1+vec.Dot(v.change, v.change)/(mostChange*mostChange))
	floats.Scale(v.shortening, v.change)
	return v
}

// moved returns c after a move, or in its old shape and place if that is not finite.
func (c *Component) moved(v move) Component {
	dim := len(v.shift)
	centre := make([]float64, dim)
	vec.MatVec(centre, c.Factor, v.shift)
	vec.Add(centre, centre, c.Centre)
	factor := timesTransposed(c.Factor, exponential(v.change, 0.5, dim).whole, dim)
	if moved, ok := FromScale(centre, timesTransposed(factor, factor, dim)); ok {
		return moved
	}
	return c.At(c.Centre)
}

// powers holds the steps to the exponential of a small symmetric matrix: a quarter of it, and the exponentials of a
// quarter, a half and the whole.
type powers struct{ argument, quarter, half, whole []float64 }

// exponential approximates exp(factor × symmetric) by a quadratic that is squared twice, which is always positive definite.
func exponential(symmetric []float64, factor float64, dim int) (p powers) {
	p.argument = floats.ScaleTo(make([]float64, len(symmetric)), factor/4, symmetric)
	p.quarter = timesTransposed(p.argument, p.argument, dim)
	vec.MulAdd(p.quarter, p.quarter, []float64{0.5}, p.argument)
	for i := range dim {
		p.quarter[i*dim+i]++
	}
	p.half = timesTransposed(p.quarter, p.quarter, dim)
	p.whole = timesTransposed(p.half, p.half, dim)
	return p
}

// timesTransposed returns a bᵀ, for square matrices by rows.
func timesTransposed(a, b []float64, dim int) []float64 {
	product := make([]float64, dim*dim)
	for i := range dim {
		vec.MatVec(product[i*dim:][:dim], b, a[i*dim:][:dim])
	}
	return product
}

func symmetrise(matrix []float64, dim int) []float64 {
	for i := range dim {
		for j := range i {
			mean := (matrix[i*dim+j] + matrix[j*dim+i]) / 2
			matrix[i*dim+j], matrix[j*dim+i] = mean, mean
		}
	}
	return matrix
}

func trace(matrix []float64, dim int) (sum float64) {
	for i := range dim {
		sum += matrix[i*dim+i]
	}
	return sum
}
