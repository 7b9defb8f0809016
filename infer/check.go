package infer

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/internal/method/fit"
	"github.com/metappl/metappl/internal/method/simplify"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/sampler"
)

// check is a test that owes nothing to the method that answered. It adds a warning to draws that fail,
// and passes over those that it does not apply to.
type check struct {
	name string
	run  func(*run, *answer) error
}

// checks returns the tests that every answer must pass. Those of the model come first, since they end the
// plan, and then the cheaper before the costlier.
func checks() []check {
	return []check{
		{"proper", (*run).checkProper},
		{"solver", (*run).checkSolver},
		{"walls", (*run).checkWalls},
		{"sample size", (*run).checkSize},
		{"reach", (*run).checkReach},
		{"weights at modes", (*run).checkWeightsAtModes},
		{"diagnostics", (*run).checkDiagnostics},
		{"agreement", (*run).checkAgreement},
		{"shares of modes", (*run).checkSharesOfModes},
		{"far parts", (*run).checkFarParts},
		{"unlisted modes", (*run).checkUnlisted},
		{"rare values", (*run).checkRareValues},
	}
}

func (r *run) judge(a *answer) error { return r.judgeBy(checks(), a) }

// judgeBy runs the checks until one fails.
func (r *run) judgeBy(checks []check, a *answer) error {
	for _, c := range checks {
		if err := c.run(r, a); err != nil || len(a.report.Warnings) > 0 {
			return err
		}
	}
	a.judged = true
	return nil
}

// surveyFor returns the search that an answer is to be compared with, or nil if there is none.
func (r *run) surveyFor(a *answer) (*fit.Survey, error) {
	if a.spared() {
		return a.shortSearch, nil
	}
	return r.search()
}

// improperAlong names a latent along which the search found infinite mass, or returns "". Where a funnel
// kept it from telling, the non-centred form decides.
func (r *run) improperAlong() (string, error) {
	survey, err := r.search()
	if survey == nil || err != nil {
		return "", err
	} else if survey.Improper != "" || !survey.Undecided || !r.facts.funnel {
		return survey.Improper, nil
	}
	inner, err := r.inNoncentredForm()
	if err != nil {
		return "", err
	}
	return inner.improperAlong()
}

func (r *run) checkProper(a *answer) error {
	if a.spared() {
		return nil
	}
	latent, err := r.improperAlong()
	if latent != "" {
		a.warnFirst(Improper, "The posterior is improper: its density does not fall off along %s. %s", latent,
			r.cureForImproper(latent))
	}
	return err
}

func (r *run) checkWalls(a *answer) error {
	const leastESS = 10 // fewer draws do not show where the posterior is
	if !r.facts.continuous || r.facts.latents == 0 || a.exact || a.draws.ESS() < leastESS {
		return nil
	}
	logWeights := a.draws.LogWeights()
	if a.weighed {
		zeros := 0
		for _, w := range logWeights {
			if math.IsInf(w, -1) {
				zeros++
			}
		}
		if float64(zeros) < limits.zeroWeights*float64(len(logWeights)) {
			return nil
		}
	}
	latents, err := columnsOf(a.draws, r.graph.LatentNames())
	if err != nil {
		return err
	}
	wall, err := fit.FindWall(r.ctx, r.graph, latents, logWeights)
	if wall != nil {
		a.warnFirst(Wall, "The draws of %s pile up against a wall at %.4g, "+
			"beyond which %s only because a number rounds to 0, 1 or "+
			"infinity. Write that on the log scale, as with bernoulli_logit, log1p, logaddexp or erfc.", wall.Latent,
			wall.At, wall.Cause)
	}
	return err
}

func (r *run) checkSize(a *answer) error {
	if a.draws.Chains() == 0 {
		r.requireESS(a)
	}
	return nil
}

// requireESS warns of too few effective samples, if nothing has yet.
func (r *run) requireESS(a *answer) {
	if a.report.ESS < r.need()-1e-6 && !a.report.Has(diag.LowESS) {
		a.warn(diag.LowESS, "The effective sample size is %.0f of %d draws, and %.0f are needed. "+
			"Rescale and centre the model's variables, or bring the priors closer to the data.", a.report.ESS,
			a.report.Draws, r.need())
	}
}

// checkReach fails draws that cannot go where a profile found that the mass goes on. The prior's can.
func (r *run) checkReach(a *answer) error {
	survey, err := r.surveyFor(a)
	if survey != nil && survey.Unreached.Mass > limits.missedMass && !(a.weighed && a.proposal == nil) {
		a.warn(MissedMass, "About %.2g%% of the posterior lies where %s is too near a bound for floating point.",
			100*survey.Unreached.Mass, survey.Unreached.Latent)
	}
	return err
}

// checkWeightsAtModes makes sure that a proposal reaches each mode and ridge that the search found.
func (r *run) checkWeightsAtModes(a *answer) error {
	survey, err := r.surveyFor(a)
	if !a.weighed || survey == nil || survey.Empty() || err != nil {
		return err
	}
	return r.compareNearModes(a, survey)
}

// checkSharesOfModes makes sure that chains or particles give each of them its due.
func (r *run) checkSharesOfModes(a *answer) error {
	survey, err := r.surveyFor(a)
	if a.weighed || survey == nil || err != nil {
		return err
	}
	latents, err := columnsOf(a.draws, r.graph.LatentNames())
	if err != nil {
		return err
	}
	logEvidence, ok := a.draws.LogEvidence()
	if !ok {
		logEvidence = math.NaN()
	}
	due, got, err := survey.Neglected(r.ctx, latents, a.draws.LogWeights(), a.report.ESS, logEvidence, r.seed())
	if due > got {
		a.warn(MissedMass, "A mode or ridge that holds about %.2g%% of the posterior has %.2g%% of the draws.", 100*due, 100*got)
	}
	return err
}

// checkFarParts looks for a part of the posterior that holds much of a variance, but so little mass that chains or
// particles cannot give it its due. It needs a reference whose own weights are fair, and so few latents.
func (r *run) checkFarParts(a *answer) error {
	const leastESS, mostVariance = 20, 0.25
	if a.weighed || a.nested || r.choices() > limits.manyLatents {
		return nil
	}
	ref, err := r.fairReference(a)
	if ref == nil || ref.draws.ESS() < leastESS {
		return err
	}
	var drawn, further [][]float64
	for k, name := range ref.names {
		v, err := a.draws.Var(name)
		if err != nil || v.Presence() < 1 {
			continue
		}
		// The measure of a discrete latent is its probabilities, and not its variance.
		if values := v.Values(); slices.ContainsFunc(values, func(x float64) bool { return x != math.Floor(x) }) {
			drawn = append(drawn, simplify.Unstretched(name, values))
			further = append(further, simplify.Unstretched(name, ref.columns[k]))
		}
	}
	if drawn == nil {
		return nil
	}
	logWeights, masses := make([]float64, a.draws.Len()), ref.masses(a)
	copy(logWeights, a.draws.LogWeights())
	vec.Div(masses, masses, []float64{vec.Sum(masses)})
	spread, even := fit.SpreadOf(drawn, logWeights), make([]float64, max(int(a.report.ESS), 1))
	if _, _, variance := fit.Missed(even, &spread, further, make([]float64, len(masses)), masses); variance > mostVariance {
		a.warn(MissedMass, "An independent search puts %.2g%% of a variance in a far part that the draws almost never reach.",
			100*variance)
	}
	return nil
}

func (r *run) checkDiagnostics(a *answer) error {
	a.summarise(r.ctx)
	if a.exact {
		// Rounding is all the tail that an exact proposal's weights have.
		a.report.Warnings = slices.DeleteFunc(a.report.Warnings,
			func(w diag.Warning) bool { return w.Problem == diag.HeavyWeights })
	}
	if r.facts.continuous && !a.exact && a.report.OK() {
		warnOfGrain(a)
	}
	if !a.weighed {
		r.requireESS(a) // which now allows for autocorrelation and for copies
	}
	return nil
}

// warnOfGrain looks for a latent whose draws differ only in their last few bits.
func warnOfGrain(a *answer) {
	const grain = 3e-15 // about a dozen steps of a float64
	for _, v := range a.report.Variables[:min(len(a.draws.Latents()), len(a.report.Variables))] {
		if v.SD > 0 && v.SD < grain*math.Abs(v.Mean) {
			a.warnFirst(Wall, "The posterior of %s is narrower than floating point can resolve at %.4g, so rounding decides it. "+
				"Centre the data, and if the model can fit them perfectly, keep its scale from zero.", v.Name, v.Mean)
			return
		}
	}
}

// evidenceSpread returns the sd of the runs' log evidence.
func evidenceSpread(runs []*sampler.Draws) float64 {
	figures := make([]float64, len(runs))
	for k, d := range runs {
		figures[k], _ = d.LogEvidence()
	}
	return stat.StdDev(figures, nil)
}

// checkAgreement lowers the report's ESS to what the spread between independent runs shows. The particles of
// one run share ancestors, so only this measures their error.
func (r *run) checkAgreement(a *answer) error {
	runs := a.runs
	if runs == nil {
		return nil
	}
	if sd := evidenceSpread(runs); !(sd <= limits.evidenceSpread) {
		a.warn(RunsDisagree, "The log evidence of %d independent runs has sd %.2g, so some have missed part of the posterior. "+
			"Bring the priors closer to the data, or sum out discrete variables.", len(runs), sd)
	}
	variables := a.report.Variables[:min(len(a.draws.Latents()), len(a.report.Variables))]
	// The greatest of many noisy variances overstates them all by about this.
	selection := 1 + math.Sqrt(2/float64(len(runs)-1)*2*math.Log(float64(max(len(variables), 1))))
	ess, worst, offsets := math.Inf(1), "", make([]float64, len(runs))
	for _, v := range variables {
		if v.Constant || !(v.SD > 0) || math.IsInf(v.SD, 0) {
			continue
		}
		for k, d := range runs {
			// A run that lacks the variable leaves its mean where it is.
			offsets[k] = 0
			if own, err := d.Var(v.Name); err == nil && own.Presence() > 0 {
				offsets[k] = own.Presence() * (own.Mean() - v.Mean) / v.SD
			}
		}
		if found := selection * v.Presence * float64(len(runs)) / stat.Variance(offsets, nil); found < ess {
			ess, worst = found, v.Name
		}
	}
	a.report.ESS = min(a.report.ESS, ess)
	if ess < r.cfg.MinESS {
		a.warn(RunsDisagree, "Independent runs disagree about %s: together they are worth %.0f draws, and %.0f are needed.",
			worst, ess, r.cfg.MinESS)
	}
	return nil
}

// checkUnlisted applies where a Program's modes could not all be listed. Tempering from the prior, and chains from
// scattered starts, are then a search in themselves. Weighted draws are compared with a short run of one of those.
func (r *run) checkUnlisted(a *answer) error {
	if !r.facts.program || a.spared() {
		return nil
	}
	survey, err := r.search()
	if err != nil || r.listed() {
		return err
	}
	if survey != nil && survey.Incomplete {
		if _, temperable := r.priorSweepWork(); !temperable || a.draws.Chains() > 0 {
			a.warn(MissedMass, "The posterior has more modes than the search could list, so some may have been missed.")
			return nil
		}
	}
	if !a.weighed {
		return nil
	}
	sample, err := r.unlistedSample()
	if err != nil {
		return err
	}
	return r.compareWeights(a, sample)
}

// checkRareValues applies where there are no gradients to search by. It compares the draws with a sample from
// the widened prior. Chains have no evidence to scale that by, and start from it instead.
func (r *run) checkRareValues(a *answer) error {
	if r.facts.continuous || a.exact || a.draws.Chains() > 0 {
		return nil
	}
	sample, err := r.widenedSample()
	switch {
	case sample == nil:
		return err
	case a.weighed:
		return r.compareWeights(a, sample)
	}
	return r.compareRanges(a, sample)
}
