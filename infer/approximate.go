package infer

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/method/fit"
	"github.com/metappl/metappl/internal/method/meanfield"
	"github.com/metappl/metappl/internal/method/table"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// fitMeanField gives a model of many latents an approximation within some hundreds of gradients.
func (r *run) fitMeanField() (*answer, error) {
	density, err := engine.NewDensity(r.graph)
	if err != nil {
		return nil, err
	}
	u, gradient, random := make([]float64, density.Dim()), make([]float64, density.Dim()), par.Rand(r.seed(), 0)
	if math.IsInf(density.Gradient(u, gradient), -1) || !vec.AllFinite(gradient) {
		if err := density.Start(u, gradient, random, r.ctx.Err); err != nil {
			return nil, err
		}
	}
	r.meanField = meanfield.Fit(r.ctx, density, u, random)
	return nil, nil
}

// searchModes adds what the search finds to the facts. It gives an answer only if the posterior is improper,
// and then only so that there are some draws to show.
func (r *run) searchModes() (*answer, error) {
	survey, err := r.search()
	if err != nil {
		return nil, err
	}
	f := &r.facts
	f.searched, f.regular = !survey.Empty() || f.funnel, survey.Regular()
	f.severalModes, f.incomplete = survey.Modes(limits.significantMode) > 1, survey.Incomplete
	f.unreached = survey.Unreached.Mass > limits.missedMass
	latent, err := r.improperAlong()
	if latent == "" {
		return nil, err
	}
	a := r.approximation()
	if a == nil {
		if _, err := r.fitMeanField(); err != nil {
			return nil, err
		}
		a = r.approximation()
	}
	return a, r.checkProper(a)
}

// search returns the survey of the posterior, which is made once and owes nothing to any network.
// It is nil if the model is not searchable.
func (r *run) search() (_ *fit.Survey, err error) {
	if r.survey != nil || !r.facts.searchable() {
		return r.survey, nil
	}
	// Newton's method factorises a matrix for each so many gradients as there are latents.
	dim := float64(r.facts.latents)
	evaluations := max(limits.searchEvaluations, int(limits.searchWork/(r.evaluationWork()+dim*dim/6)))
	start := r.earlierPoint()
	if start == nil && r.meanField != nil {
		start = r.meanField.Mean
	}
	r.survey, err = fit.Explore(r.ctx, r.graph, start, evaluations, r.seed())
	return r.survey, err
}

func (r *run) evaluationWork() float64 { return float64(r.facts.work) + limits.overhead }

// listed reports whether the search had a smooth density, and saw the end of its modes.
func (r *run) listed() bool {
	return r.facts.smooth && r.survey != nil && r.survey.Smooth() && !r.survey.Incomplete && !r.survey.Hurried
}

// approximation returns equally weighted draws from the best normal approximation so far, or nil if there
// is none. It takes some tens of milliseconds at most, and does not look at the context.
func (r *run) approximation() *answer {
	const leastDraws, mostDraws, mostWork = 4, 1000, 4e6
	var t table.Table
	var draw func(u []float64, r *rand.Rand)
	switch survey := r.survey; {
	case survey != nil && !survey.Empty() && (r.meanField == nil || survey.Smooth() && !r.facts.funnel):
		component, logMass := survey.Heaviest()
		work := make([]float64, r.facts.latents)
		t.LogEvidence, draw = logMass, func(u []float64, r *rand.Rand) { component.Draw(u, work, r) }
	case r.meanField != nil:
		t.LogEvidence, draw = r.meanField.LogEvidence, r.meanField.Draw
	default:
		return nil
	}
	// The latents' values follow from their priors' bounds alone.
	density, err := engine.NewDensity(latentsOnly(r.graph))
	if err != nil {
		return nil
	}
	t.Rows = min(max(int(mostWork/float64(density.Work()+20*density.Dim())), leastDraws), mostDraws)
	t.Columns = engine.Columns(density.Dim(), t.Rows)
	u, random := make([]float64, density.Dim()), par.Rand(r.cfg.Seed, -1)
	for i := range t.Rows {
		draw(u, random)
		density.At(u)
		engine.SetRow(t.Columns, i, density.Latents())
	}
	a := newAnswer(r.draws(t))
	a.method = ByApproximation
	return a
}

// uncorrected returns the approximation if that says more than any attempt's draws, and otherwise nil.
func (r *run) uncorrected() *answer {
	// Fewer effective draws than this give a worse mean than most approximations do.
	const useful = 10
	if r.best != nil && (r.best.merit() >= useful || r.ctx.Err() == nil) {
		return nil
	}
	if r.best == nil && r.ctx.Err() == nil && !r.facts.unreached {
		return nil
	}
	a := r.approximation()
	if a != nil {
		a.warn(Unfinished, "The draws are from a normal approximation that was neither corrected nor checked, "+
			"so their error is unknown and their sds are probably too small.")
	}
	return a
}
