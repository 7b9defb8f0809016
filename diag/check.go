package diag

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/method/stats"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/sampler"
)

const (
	maxRHat = 1.01
	// minESS is per chain. Below it, R-hat and standard errors are themselves unreliable.
	minESS = 100
	// minPresence spares the variables of rare branches, which never have enough draws.
	minPresence = 0.25
)

// Check summarises the draws and looks for signs that they do not represent the
// posterior. Chains are judged by R-hat, effective sample sizes and divergences,
// and weighted draws by their effective sample size and Pareto k. No diagnostic
// can see a mode that the sampler never visited.
func Check(d *sampler.Draws) Report {
	r := Report{ESS: math.NaN(), RHat: math.NaN(), ParetoK: math.NaN()}
	if d == nil || d.Len() == 0 {
		r.warn(NoDraws, "There are no draws. Look at the error that the sampler returned.")
		return r
	}
	r.Draws, r.Chains = d.Len(), d.Chains()
	logWeights := d.LogWeights()
	if logWeights != nil {
		r.checkWeights(logWeights, d.Stats().Resamples == 0)
	}
	s := newSummariser(d, logWeights)
	defer s.release()
	names, latents := d.Names(), len(d.Latents())
	r.Variables = make([]Summary, 0, len(names))
	var judged, constant, stuck, infinite, rare []Summary
	for i, name := range names {
		v, err := d.Var(name)
		if err != nil {
			r.warn(NoDraws, "%s could not be computed: %v. Fix that, or take it out of the model.", name, err)
			continue
		}
		summary, continuous := s.summarise(name, v, i < latents)
		r.Variables = append(r.Variables, summary)
		if math.IsInf(summary.SD, 0) {
			infinite = append(infinite, summary)
		}
		switch {
		case summary.Presence < minPresence:
			rare = append(rare, summary)
		case !summary.Constant, continuous && r.Chains == 0 && d.Stats().Resamples > 0:
			judged = append(judged, summary)
		case continuous && r.Chains == 1:
			// Several chains that start apart cannot stick at one value.
			stuck = append(stuck, summary)
		default:
			constant = append(constant, summary)
		}
	}
	if r.Chains == 0 {
		r.checkIndependent(d, judged)
	} else {
		if len(judged) == 0 {
			stuck, constant = append(stuck, constant...), nil
		}
		r.checkChains(judged, stuck)
	}
	r.checkCounts(d.Stats())
	r.noteAbout(constant, "The draws of %s are constant.")
	r.noteAbout(infinite, "Some draws of %s are infinite, or too large to square. Look for an overflow or a division by zero.")
	r.noteAbout(rare, "Few runs have %s, so those draws were not judged. Look at their ESS before using them.")
	return r
}

func (r *Report) warn(p Problem, format string, args ...any) {
	r.Warnings = append(r.Warnings, Warning{p, fmt.Sprintf(format, args...)})
}

func (r *Report) note(format string, args ...any) {
	r.Notes = append(r.Notes, fmt.Sprintf(format, args...))
}

func (r *Report) noteAbout(variables []Summary, format string) {
	if len(variables) > 0 {
		r.note(format, listOf(len(variables), func(i int) string { return variables[i].Name }))
	}
}

func (r *Report) checkWeights(logWeights []float64, independent bool) {
	r.ParetoK = stats.ParetoK(logWeights)
	switch limit := stats.ParetoLimit(len(logWeights)); {
	case r.ParetoK <= limit:
	case stats.Bounded(logWeights, independent):
		r.note("Pareto k is large, but harmless: the weights are nearly equal or have reached their bound.")
	default:
		r.warn(HeavyWeights, "Pareto k is %.2f, above %.2f: a few draws carry the weight, so the estimates and their errors are unreliable. "+
			"Use a proposal that is closer to the posterior and has heavier tails, or use SMC or NUTS.", r.ParetoK, limit)
	}
}

func (r *Report) checkIndependent(d *sampler.Draws, judged []Summary) {
	if r.ESS = d.ESS(); r.ESS < minESS-1e-6 {
		r.warn(LowESS, "The effective sample size is %.0f, below %d. Take more draws, or use a better proposal, SMC or NUTS.", r.ESS, minESS)
		return
	}
	if d.Stats().Resamples == 0 {
		return
	}
	bulk := func(v Summary) float64 { return v.BulkESS / v.Presence }
	for _, v := range judged {
		r.ESS = min(r.ESS, bulk(v))
	}
	if low := worst(judged, essFigures, func(v Summary) (float64, bool) { return v.BulkESS, bulk(v) < minESS }); low != "" {
		r.warn(LowESS, "Resampling has left fewer than %d effective distinct values of %s. Use more particles, or NUTS or MH.", minESS, low)
	}
}

func (r *Report) checkChains(judged, stuck []Summary) {
	if len(stuck) > 0 {
		r.warn(Unmoved, "The draws of %s are constant, so R-hat and ESS are undefined. If the model does not fix these values, "+
			"run several chains from different starts.", listOf(len(stuck), func(i int) string { return stuck[i].Name }))
	}
	for i, v := range judged {
		if ess := v.BulkESS / v.Presence; i == 0 {
			r.ESS, r.RHat = ess, v.RHat
		} else {
			r.ESS, r.RHat = min(r.ESS, ess), max(r.RHat, v.RHat)
		}
	}
	if high := worst(judged, rHatFigures, func(v Summary) (float64, bool) { return v.RHat, v.RHat > maxRHat }); high != "" {
		r.warn(HighRHat, "R-hat is above %v for %s: the chains have not mixed. Run them for longer. "+
			"If that does not help, look for several modes, or for parameters that the data cannot tell apart.", maxRHat, high)
	}
	need := minESS * r.Chains
	if low := worst(judged, essFigures, func(v Summary) (float64, bool) {
		ess := v.BulkESS
		if v.TailESS < ess {
			ess = v.TailESS
		}
		return ess, !(ess >= float64(need)*v.Presence)
	}); low != "" {
		r.warn(LowESS, "The bulk or tail ESS is below %d for %s. Take more draws, or rescale and centre the model's variables.", need, low)
	}
}

func (r *Report) checkCounts(s sampler.Stats) {
	if s.Divergences > 0 {
		r.warn(Divergent, "%s after warm-up: part of the posterior may have been missed. Raise the target acceptance rate, "+
			"or write hierarchical variables as mu + tau * z with z ~ normal(0, 1).", count(s.Divergences, "divergent transition"))
	}
	if s.MaxDepthHits > 0 {
		r.note("%s stopped at the tree depth limit, which slows mixing. Raise the limit, or rescale and centre the model's variables.",
			count(s.MaxDepthHits, "transition"))
	}
	if s.Invalid > 0 {
		r.note("%s got weight zero because a distribution's parameter was invalid, or a drawn index out of range, which truncates the prior. "+
			"If that is not meant, give the parameter a prior on its valid range, such as halfnormal for an sd.", count(s.Invalid, "run"))
	}
}

// figureKind says how to list a diagnostic's figures.
type figureKind struct {
	decimals   int
	largeIsBad bool
}

var essFigures, rHatFigures = figureKind{0, false}, figureKind{3, true}

// worst lists the variables that fail a test, worst first, or returns "".
func worst(variables []Summary, kind figureKind, test func(Summary) (figure float64, fails bool)) string {
	type failure struct {
		name   string
		figure float64
	}
	var failures []failure
	for _, v := range variables {
		if figure, fails := test(v); fails {
			failures = append(failures, failure{v.Name, figure})
		}
	}
	slices.SortStableFunc(failures, func(a, b failure) int { return cmp.Compare(a.figure, b.figure) })
	if kind.largeIsBad {
		slices.Reverse(failures)
	}
	return listOf(len(failures), func(i int) string {
		if math.IsNaN(failures[i].figure) {
			return failures[i].name + " (too few draws to tell)"
		}
		return fmt.Sprintf("%s (%s)", failures[i].name, fixed(failures[i].figure, kind.decimals))
	})
}

// listOf joins the first few of n items in words.
func listOf(n int, item func(i int) string) string {
	const most = 4
	var items []string
	for i := range min(n, most) {
		items = append(items, item(i))
	}
	if n > most {
		items[most-1] = fmt.Sprintf("%d more", n-most+1)
	}
	if last := len(items) - 1; last > 0 {
		return strings.Join(items[:last], ", ") + " and " + items[last]
	}
	return strings.Join(items, "")
}

// PSIS smooths importance weights by the method of Vehtari, Simpson, Gelman, Yao
// and Gabry, "Pareto Smoothed Importance Sampling". It returns log weights whose
// exponentials sum to 1, and Pareto k as Report describes it.
func PSIS(logWeights []float64) (smoothed []float64, k float64, err error) {
	switch top := vec.MaxOf(logWeights); {
	case math.IsInf(top, -1):
		return nil, 0, errors.WithStack(sampler.ErrZeroWeight)
	case math.IsNaN(top) || math.IsInf(top, 1):
		return nil, 0, errors.Errorf("a log weight is %v", top)
	}
	smoothed = slices.Clone(logWeights)
	return smoothed, stats.Smooth(smoothed), nil
}
