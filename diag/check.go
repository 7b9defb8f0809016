package diag

import (
	"cmp"
	"context"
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
	// minESS is per chain. Below it, R-hat and standard errors are themselves unreliable.
	minESS = 100
	// minPresence spares the variables of rare branches, which never have enough draws.
	minPresence = 0.25
	// longestSummarised is the length up to which a derived array is summarised, if
	// there are fewer latents than that. A longer one holds a value for each datum.
	longestSummarised = 100
)

// maxRHat returns the limit on the R-hat of each of so many variables. In sound
// chains R-hat exceeds 1 by a multiple of a chi-squared variable, and the greatest
// of many of those grows with the log of their number. The slope keeps the chance of
// a false alarm about level for four chains.
func maxRHat(variables int) float64 {
	const single, slope = 0.01, 0.00135
	return 1 + single + slope*math.Log(float64(max(variables, 1)))
}

// Check summarises the draws and looks for signs that they do not represent the
// posterior. Chains are judged by R-hat, effective sample sizes and divergences,
// and weighted draws by their effective sample size and Pareto k. The verdict rests
// on the latents: a fault in a derived variable is a note. No diagnostic can see a
// mode that the sampler never visited.
func Check(d *sampler.Draws) Report { return CheckContext(context.Background(), d) }

// CheckContext is Check for draws so large that time may run out. If ctx ends, the
// report lacks the later variables, and has an Unfinished warning.
func CheckContext(ctx context.Context, d *sampler.Draws) Report {
	r := Report{ESS: math.NaN(), RHat: math.NaN(), ParetoK: math.NaN()}
	if d == nil || d.Len() == 0 {
		r.warn(NoDraws, "There are no draws. Look at the error that the sampler returned.")
		return r
	}
	r.Draws, r.Chains = d.Len(), d.Chains()
	for _, message := range d.Warnings() {
		r.Warnings = append(r.Warnings, Warning{Unpredicted, message})
	}
	logWeights := d.LogWeights()
	if logWeights != nil {
		r.checkWeights(logWeights, d.Stats().Resamples == 0)
	}
	v := r.summarise(ctx, d, logWeights)
	if len(v.judged) == 0 {
		v.judged, v.derived = v.derived, nil
	}
	if r.Chains == 0 {
		r.checkIndependent(d, v.judged)
	} else {
		if len(v.judged) == 0 {
			v.stuck, v.constant = append(v.stuck, v.constant...), nil
		}
		r.checkChains(v.judged, v.stuck)
		r.noteUnmixed(v.derived)
	}
	r.checkCounts(d.Stats())
	r.cautionAboutTails()
	r.noteAbout(v.constant, "The draws of %s are constant.")
	r.noteAbout(v.infinite, "Some draws of %s are infinite, or too large to square. Look for an overflow or a division by zero.")
	r.noteAbout(v.rare, "Few runs have %s, so those draws were not judged. Look at their ESS before using them.")
	return r
}

// sorted holds the variables by what is to be said of them.
type sorted struct{ judged, derived, constant, stuck, infinite, rare []Summary }

// summarise fills in r.Variables. It overwrites logWeights, which is a copy of d's.
func (r *Report) summarise(ctx context.Context, d *sampler.Draws, logWeights []float64) (out sorted) {
	s := newSummariser(d, logWeights)
	defer s.release()
	latents, resampled := len(d.Latents()), r.Chains == 0 && d.Stats().Resamples > 0
	names, omitted := d.Outline(max(longestSummarised, latents))
	r.Variables = make([]Summary, 0, len(names))
	for i, name := range names {
		if ctx.Err() != nil {
			r.warn(Unfinished, "Time ran out before %d of the %d variables were checked.", len(names)-i, len(names))
			break
		}
		v, err := d.Var(name)
		if err != nil {
			r.note("%s could not be computed: %v. Fix that, or take it out of the model.", name, err)
			continue
		}
		summary, continuous := s.summarise(name, v, i < latents)
		r.Variables = append(r.Variables, summary)
		if math.IsInf(summary.SD, 0) {
			out.infinite = append(out.infinite, summary)
		}
		switch {
		case summary.Presence < minPresence:
			out.rare = append(out.rare, summary)
		case !summary.Constant && i >= latents:
			out.derived = append(out.derived, summary)
		case !summary.Constant, continuous && resampled:
			out.judged = append(out.judged, summary)
		case continuous && r.Chains == 1:
			// Several chains that start apart cannot stick at one value.
			out.stuck = append(out.stuck, summary)
		default:
			out.constant = append(out.constant, summary)
		}
	}
	if omitted != nil {
		r.note("The elements of %s are too many to summarise. Draws.Var computes them.",
			listOf(len(omitted), func(i int) string { return omitted[i] }))
	}
	return out
}

func (r *Report) warn(p Problem, format string, args ...any) {
	r.Warnings = append(r.Warnings, Warning{p, fmt.Sprintf(format, args...)})
}

func (r *Report) note(format string, args ...any) {
	r.Notes = append(r.Notes, fmt.Sprintf(format, args...))
}

func (r *Report) noteAbout(variables []Summary, format string) {
	if len(variables) > 0 {
		r.note(format, listOf(len(variables), func(i int) string { return variables[i].shown() }))
	}
}

func (r *Report) checkWeights(logWeights []float64, independent bool) {
	r.ParetoK = stats.ParetoK(logWeights)
	switch limit := stats.ParetoLimit(len(logWeights)); {
	case r.ParetoK <= limit:
	case independent && stats.AtBound(logWeights):
		r.ParetoK = math.Inf(-1)
	default:
		r.warn(HeavyWeights, "Pareto k is %.2f, above %.2f: a few draws carry the weight, or will in a longer run, "+
			"so the estimates and their errors are unreliable. "+
			"Use a proposal that is closer to the posterior and has heavier tails, or use SMC or NUTS.", r.ParetoK, limit)
	}
}

func (r *Report) checkIndependent(d *sampler.Draws, judged []Summary) {
	r.ESS = d.ESS()
	if r.ESS < minESS-1e-6 {
		r.warn(LowESS, "The effective sample size is %.0f, below %d. Take more draws, or use a better proposal, "+
			"SMC or NUTS.", r.ESS, minESS)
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
		r.warn(LowESS, "Resampling has left fewer than %d effective distinct values of %s. Use more particles, "+
			"or NUTS or MH.", minESS, low)
	}
}

func (r *Report) checkChains(judged, stuck []Summary) {
	if len(stuck) > 0 {
		r.warn(Unmoved, "The draws of %s are constant, so R-hat and ESS are undefined. If the model does not fix these values, "+
			"run several chains from different starts.", listOf(len(stuck), func(i int) string { return stuck[i].shown() }))
	}
	for i, v := range judged {
		if ess := v.BulkESS / v.Presence; i == 0 {
			r.ESS, r.RHat = ess, v.RHat
		} else {
			r.ESS, r.RHat = min(r.ESS, ess), max(r.RHat, v.RHat)
		}
	}
	limit := maxRHat(len(judged))
	if high := unmixed(judged, limit); high != "" {
		r.warn(HighRHat, "R-hat is above %.4g for %s: the chains have not mixed. Run them for longer. "+
			"If that does not help, look for several modes, or for parameters that the data cannot tell apart.", limit, high)
	}
	if low := scarce(judged, minESS*r.Chains); low != "" {
		r.warn(LowESS, "The bulk or tail ESS is below %d for %s. Take more draws, or rescale and centre the model's variables.",
			minESS*r.Chains, low)
	}
}

// noteUnmixed names the derived variables that would have failed as latents.
func (r *Report) noteUnmixed(derived []Summary) {
	if high := unmixed(derived, maxRHat(len(r.Variables))); high != "" {
		r.note("R-hat is high for the derived %s. Run the chains for longer before using those.", high)
	} else if low := scarce(derived, minESS*r.Chains); low != "" {
		r.note("The bulk or tail ESS is low for the derived %s. Take more draws before using those.", low)
	}
}

// unmixed lists the variables whose R-hat is above the limit.
func unmixed(variables []Summary, limit float64) string {
	return worst(variables, rHatFigures, func(v Summary) (float64, bool) { return v.RHat, v.RHat > limit })
}

// scarce lists the variables whose bulk or tail ESS is below what they need.
func scarce(variables []Summary, need int) string {
	return worst(variables, essFigures, func(v Summary) (float64, bool) {
		ess := v.BulkESS
		if v.TailESS < ess {
			ess = v.TailESS
		}
		return ess, !(ess >= float64(need)*v.Presence)
	})
}

func (r *Report) checkCounts(s sampler.Stats) {
	if s.Divergences > 0 {
		r.warn(Divergent, "%s after warm-up: part of the posterior may have been missed. Raise the target acceptance rate, "+
			"or write hierarchical variables as mu + tau * z with z ~ normal(0, 1).", count(s.Divergences, "divergent transition"))
	}
	if s.MaxDepthHits > 0 {
		r.note("%s stopped at the tree depth limit, which slows mixing. Raise the limit, "+
			"or rescale and centre the model's variables.",
			count(s.MaxDepthHits, "transition"))
	}
	if s.Invalid > 0 {
		r.note("%s got weight zero because a distribution's parameter was invalid, a drawn index out of range or an ODE's solver failed, "+
			"which truncates the prior. If that is not meant, give the parameter a prior on its valid range, "+
			"such as halfnormal for an sd.", count(s.Invalid, "run"))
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
			failures = append(failures, failure{v.shown(), figure})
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
