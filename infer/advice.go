package infer

import (
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/graph/noncentre"
	"github.com/metappl/metappl/sampler"
)

// advise puts before the warnings of the best draws that failed the likeliest cause, the variable that it
// concerns, and the change that would help.
func (r *run) advise(a *answer) {
	if a.modelAtFault() {
		return
	}
	causes := []func(*answer) bool{r.adviseOfReach, r.adviseOfTies, r.adviseOfModes, r.adviseOfFunnel, r.adviseOfRidge,
		r.adviseOfSplit}
	for _, cause := range causes {
		if cause(a) {
			return
		}
	}
}

// cureForImproper returns the change that would give a latent's posterior finite mass.
func (r *run) cureForImproper(latent string) string {
	n := r.graph.Find(func(n *ir.Node) bool { return n.Op == ir.Sample && n.Name.Base == ir.Base(latent) })
	if n == nil || !n.Family.Proper() {
		return "Give that variable a proper prior."
	}
	return "Its prior is proper, so the likelihood or a factor is unbounded. If it is a scale at which the data can be " +
		"fitted perfectly, keep it from zero, as lognormal does."
}

const modeAdvice = "If the modes are mirror images, order the variables that can swap or fix a sign. " +
	"Otherwise narrow the prior to the mode that you mean, or fit each in turn."

func (r *run) adviseOfReach(a *answer) bool {
	if !r.facts.unreached {
		return false
	}
	gap := r.survey.Unreached
	a.warnFirst(Wall, "About %.2g%% of the posterior lies where %s is too near a bound for floating point to follow. "+
		"Give it a prior that does not pile up there, such as halfnormal for a scale.", 100*gap.Mass, gap.Latent)
	return true
}

func (r *run) adviseOfTies(a *answer) bool {
	return r.survey != nil && warnNotIdentified(a, r.survey.Tied())
}

// warnNotIdentified reports whether there were latents enough to warn of.
func warnNotIdentified(a *answer, latents []string) bool {
	const mostNamed = 4
	if len(latents) < 2 {
		return false
	}
	if len(latents) > mostNamed {
		latents = append(latents[:mostNamed-1], "others")
	}
	last := len(latents) - 1
	a.warnFirst(NotIdentified, "%s and %s are not identified: the data pin down only a combination of them. "+
		"Fix one, give them narrower priors, or make that combination a variable of its own.",
		strings.Join(latents[:last], ", "), latents[last])
	return true
}

func (r *run) adviseOfModes(a *answer) bool {
	if r.survey == nil {
		return false
	}
	latent, first, second := r.survey.Apart(limits.significantMode)
	if latent != "" {
		a.warnFirst(SeveralModes, "The posterior has two modes or more: "+
			"%s is near %.4g in one and near %.4g in another. "+modeAdvice,
			latent, first, second)
	}
	return latent != ""
}

func (r *run) adviseOfFunnel(a *answer) bool {
	if !r.facts.funnel || r.chains == nil || r.chains.Stats().Divergences == 0 && r.facts.regular {
		return false
	}
	effect, scale := noncentre.Funnel(r.graph)
	a.warnFirst(Funnel, "The posterior is a funnel: %s narrows as %s nears zero, and the non-centred form did not pass either. "+
		"Give %[2]s a prior that keeps it from zero and from great values, such as gamma(2, rate) or lognormal.",
		effect.Name.Base, scale.Name.Base)
	return true
}

// adviseOfRidge looks for latents that the draws tie to each other, by the least principal component of their ranks.
func (r *run) adviseOfRidge(a *answer) bool {
	const points, mostLatents, tied, leastLoading, mostSlack = 400, 60, 0.01, 0.3, 4
	d := r.chains
	if d == nil {
		d = a.draws
	}
	names := d.Latents()
	columns, err := columnsOf(d, names[:min(len(names), mostLatents)])
	if err != nil || d.ESS() < points/4 {
		return false
	}
	var ranks []float64
	var kept []string
	for k, column := range gathered(columns, resampled(d, points)) {
		sorted := slices.Sorted(slices.Values(column))
		if !(sorted[0] < sorted[points-1]) {
			continue
		}
		for _, x := range column {
			rank, _ := slices.BinarySearch(sorted, x)
			ranks = append(ranks, float64(rank))
		}
		kept = append(kept, names[k])
	}
	if len(kept) < 2 {
		return false
	}
	var correlation mat.SymDense
	var eigen mat.EigenSym
	var vectors mat.Dense
	stat.CorrelationMatrix(&correlation, mat.NewDense(len(kept), points, ranks).T(), nil)
	// Ranks bend a straight ridge of three latents or more, which leaves it a few times the variance.
	if !eigen.Factorize(&correlation, true) || eigen.Values(nil)[0] > tied*float64(min(len(kept), mostSlack)) {
		return false
	}
	eigen.VectorsTo(&vectors)
	loadings := mat.Col(nil, 0, &vectors)
	greatest := max(slices.Max(loadings), -slices.Min(loadings))
	var named []string
	for k, loading := range loadings {
		if math.Abs(loading) > leastLoading*greatest {
			named = append(named, kept[k])
		}
	}
	return warnNotIdentified(a, named)
}

// adviseOfSplit looks for a latent on which chains, or runs of particles, have settled apart.
func (r *run) adviseOfSplit(a *answer) bool {
	const apart = 3 // in the sds within a chain
	d, parts := r.chains, r.chains.Chains()
	if a.runs != nil {
		d, parts = a.draws, len(a.runs)
	}
	name, lo, hi, gap := widestSplit(d, parts)
	if gap > apart {
		a.warnFirst(SeveralModes, "The posterior seems to have two modes or more: "+
			"%s stays near %.4g in one run and near %.4g in another. "+
			modeAdvice, name, lo, hi)
	}
	return gap > apart
}

// widestSplit returns the latent whose mean differs most between equal parts of some draws, its least and
// greatest mean, and their distance in the sds within a part.
func widestSplit(d *sampler.Draws, parts int) (name string, lo, hi, gap float64) {
	names := d.Latents()
	columns, _ := columnsOf(d, names)
	for k, column := range columns {
		least, greatest, within := math.Inf(1), math.Inf(-1), 0.0
		for part := range slices.Chunk(column, len(column)/parts) {
			mean, variance := stat.PopMeanVariance(part, nil)
			least, greatest, within = min(least, mean), max(greatest, mean), within+variance/float64(parts)
		}
		if own := (greatest - least) / math.Sqrt(within); own > gap {
			name, lo, hi, gap = names[k], least, greatest, own
		}
	}
	return name, lo, hi, gap
}
