package adapt

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// Reference is some weighted points of a posterior, by which a Rule's refits are judged in training. The weights
// stress the far points, since to miss those costs most.
type Reference struct {
	points [][]float64
	// logPosterior is normalised. logRest is the log density of a mixture's tails and its prior, times their shares.
	weights, logPosterior, logRest []float64
}

// Reference thins a large sample of the mixture.
func (m *Mixture) Reference(s *Sample) *Reference {
	const negligible, mostLogInfluence = -12, 4
	logMean, logInfluences := s.logMean(), spreadOf(s).logInfluences(s.Coordinates)
	engine.ZeroInvalid(logInfluences)
	weights, scores := make([]float64, s.Len()), make([]float64, s.Len())
	for i, logWeight := range s.LogWeights {
		if logWeight-logMean > negligible {
			influence := math.Exp(min(max(logInfluences[i], 0), mostLogInfluence))
			weights[i] = math.Exp(logWeight-logMean) * influence
			scores[i] = math.Pow(weights[i], lossPower) * math.Sqrt(influence)
		}
	}
	rows, inverse := thin(scores, engine.BlockRows-1)
	r := &Reference{points: gathered(s.Coordinates, rows), weights: inverse, logRest: make([]float64, len(rows))}
	w := m.borrow()
	defer workspaces.Put(w)
	m.envelope.logTails(r.logRest, math.Log(tailShare), r.points, 0, w)
	for k, i := range rows {
		r.weights[k] *= weights[i]
		r.logPosterior = append(r.logPosterior, s.LogPrior[i]+s.LogLikelihood[i]-logMean)
		r.logRest[k] = vec.ScalarLogAddExp(r.logRest[k], math.Log(m.shares[len(m.shares)-1])+s.LogPrior[i])
	}
	floats.Scale(1/floats.Sum(r.weights), r.weights)
	return r
}

const (
	// lossPower is that of the weights in the loss. At 1 the loss is about minus the log of the ESS fraction, and too noisy.
	lossPower = 0.7
	// A log weight counts by its own logarithm from heavyLogWeight on, so that one missed point cannot decide a step.
	heavyLogWeight = 5
)

// Loss returns a Rényi divergence of the reference from the mixture that the coefficients would give, and sets its
// gradient unless that is nil.
func (m *Moments) Loss(r *Reference, coefficients, gradient []float32) float64 {
	const componentShare = 1 - priorShare - tailShare
	dim, n, count := len(r.points), len(r.weights), len(m.components)
	nu, masses := Degrees(dim), m.newMasses(coefficients)
	power := (nu + float64(dim)) / 2
	terms, scratch := engine.UnclearedColumns(count+1, n), engine.UnclearedColumns(3, n)
	placed, shares := make([]placement, count), make([]float64, count)
	for k := range placed {
		p := &placed[k]
		p.place(&m.components[k], m.move(k, coefficients), r.points)
		shares[k] = (1-evenShare)*masses[k] + evenShare/float64(count)
		offset := math.Log(componentShare*shares[k]) + LogNormaliser(dim) + power*math.Log(nu)
		vec.Log(terms[k], p.squares)
		vec.MulAdd(terms[k], terms[k], []float64{-power}, []float64{offset - m.components[k].LogDet - trace(p.change, dim)/2})
	}
	copy(terms[count], r.logRest)
	top, sum, pulls := scratch[0], scratch[1], scratch[2]
	exponentiate(terms, top, sum)
	total := 0.0
	for i := range n {
		logWeight, slope := r.logPosterior[i]-top[i]-math.Log(sum[i]), 1.0
		if excess := 1 + logWeight - heavyLogWeight; excess > 1 {
			logWeight, slope = heavyLogWeight+math.Log(excess), 1/excess
		}
		term := r.weights[i] * math.Exp(lossPower*logWeight)
		total, pulls[i] = total+term, -term*slope/sum[i]
	}
	if gradient == nil {
		return math.Log(total) / lossPower
	}
	floats.Scale(1/total, pulls)
	byMass := make([]float64, count)
	for k := range placed {
		// terms[k] becomes the loss's derivative by the component's log density at each point.
		vec.MulAdd(terms[k], terms[k], pulls, []float64{1e-100})
		byMass[k] = vec.Sum(terms[k]) * (1 - evenShare) / shares[k]
		byShift, byChange := placed[k].differentiate(terms[k], power, top)
		m.differentiate(k, placed[k].move, byShift, byChange, coefficients, gradient)
	}
	mean := vec.Dot(byMass, masses)
	for k, mass := range masses {
		squashed := math.Tanh(float64(coefficients[k*CoefficientCount+massAt]) / mostMassChange)
		gradient[k*CoefficientCount+massAt] = float32(mass * (byMass[k] - mean) * (1 - squashed*squashed))
	}
	return math.Log(total) / lossPower
}

// placement is a reference's points as a moved component sees them.
type placement struct {
	move
	whitener powers
	// shifted is the points in the old whitened coordinates, less the shift, and white is them in the new.
	shifted, white [][]float64
	// squares is the degrees of freedom plus each squared distance.
	squares []float64
}

func (p *placement) place(c *Component, v move, points [][]float64) {
	dim := len(points)
	columns := engine.UnclearedColumns(2*dim+1, len(points[0]))
	*p = placement{v, exponential(v.change, -0.5, dim), columns[:dim], columns[dim : 2*dim], columns[2*dim]}
	for i, column := range p.shifted {
		c.whiten(column, i, points, 0)
		vec.Sub(column, column, v.shift[i:i+1])
	}
	vec.Fill(p.squares, Degrees(dim))
	for i, column := range p.white {
		vec.Linear(column, 0, p.whitener.whole[i*dim:][:dim], p.shifted, 0)
		vec.MulAdd(p.squares, column, column, p.squares)
	}
}

// differentiate turns derivatives by the log density at each point, which it overwrites, into those by the move.
func (p *placement) differentiate(byDensity []float64, power float64, work []float64) (byShift, byChange []float64) {
	dim, byLogDet := len(p.white), -vec.Sum(byDensity)
	vec.Div(byDensity, byDensity, p.squares)
	floats.Scale(-2*power, byDensity)
	byWhite, byMatrix, byShift := make([]float64, dim), make([]float64, dim*dim), make([]float64, dim)
	for i, column := range p.white {
		vec.Mul(work, column, byDensity)
		byWhite[i] = -vec.Sum(work)
		vec.Dots(byMatrix[i*dim:][:dim], work, p.shifted, 0)
	}
	vec.MatVec(byShift, p.whitener.whole, byWhite)
	// Back through the exponential. Each of its two squares gives a factor of 2, and its argument one of -1/8.
	times := func(a, b []float64) []float64 { return symmetrise(timesTransposed(a, b, dim), dim) }
	byChange = times(times(symmetrise(byMatrix, dim), p.whitener.half), p.whitener.quarter)
	floats.Add(byChange, times(byChange, p.whitener.argument))
	floats.Scale(-0.5, byChange)
	for i := range dim {
		byChange[i*dim+i] += byLogDet / 2
	}
	return byShift, byChange
}

// differentiate turns derivatives by a component's move, which it overwrites, into those by its coefficients.
func (m *Moments) differentiate(k int, v move, byShift, byChange []float64, coefficients, gradient []float32) {
	dim, row := len(byShift), gradient[k*CoefficientCount:]
	floats.AddScaled(byChange, -vec.Dot(byChange, v.change)/(mostChange*mostChange), v.change)
	floats.Scale(v.shortening, byChange)
	along := make([]float64, dim)
	vec.MatVec(along, byChange, v.shift)
	row[identityAt], row[outerAt] = float32(trace(byChange, dim)/2), float32(vec.Dot(along, v.shift))
	floats.AddScaled(byShift, 2*float64(coefficients[k*CoefficientCount+outerAt]-1), along)
	both, trust := narrowed(byShift, byChange), float32(m.trust[k])
	for kind, estimate := range m.estimates[k*estimateKinds:][:estimateKinds] {
		row[shiftAt+kind] = trust * vec.Dot32(both[:dim], estimate[:dim])
		row[changeAt+kind] = trust * vec.Dot32(both[dim:], estimate[dim:])
	}
}
